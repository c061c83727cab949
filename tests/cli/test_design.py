import os

import numpy as np
import pytest
import scipy.io

import wlq
from tests.helpers import cart, swell
from wlq.cli import main

PLANT = """\
# A cart, in m and m/s²
A = [[0, 1], [0, 0]]
B = [0, 1]
Q = [100, 1]
R = 0.1
dt = 0.1
discrete = false
states = ["position", "speed"]
disturbances = ["wind"]
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "plant.toml").write_text(PLANT, "utf-8")
    write("log.csv", swell(700))
    return tmp_path


def write(name, log, title="wind"):
    np.savetxt(
        name,
        np.column_stack([0.1 * np.arange(len(log)), log]),
        delimiter=",",
        header=f"time (s),{title}",
        comments="",
    )


def designed(plant="plant.toml", *flags):
    assert main(["design", plant, "log.csv", "--output", "d.json", *flags]) == 0
    return wlq.load("d.json")


@pytest.mark.slow
def test_design_writes_each_output_and_check_judges_a_new_log(folder, capsys):
    outputs = [word for name in ("law.c", "law.mat", "test.png") for word in ("--output", name)]
    solution = designed("plant.toml", "--confidence", "0.9", *outputs)
    expected = wlq.design(cart(), [100, 1], 0.1, swell(700), confidence=0.9, seed=0)
    assert solution.guaranteed_cost == pytest.approx(expected.guaranteed_cost)
    printed = capsys.readouterr().out
    assert all(
        words in printed
        for words in ("guaranteed cost", "2 past steps", "disk margin", "2 windows")
    )
    assert all((folder / name).stat().st_size for name in ("law.c", "law.h", "law.mat", "test.png"))

    write("calm.csv", swell(700, seed=1))
    write("storm.csv", 3 * swell(700, seed=1))
    assert main(["check", "d.json", "calm.csv"]) == 0
    assert "guarantee held" in capsys.readouterr().out
    assert main(["check", "d.json", "storm.csv"]) == 1
    assert "was broken" in capsys.readouterr().out
    wlq.save(solution.controller, "c.json")
    assert main(["check", "c.json", "calm.csv"]) == 2


def test_a_short_log_has_no_back_test(capsys):
    write("log.csv", swell(100))
    assert designed("plant.toml", "--memory", "1", "--output", "a.svg").forecast.order == 1
    assert "no back-test" in capsys.readouterr().out


@pytest.mark.slow
def test_the_flags_that_an_error_suggests_work(capsys):
    log = np.column_stack([swell(200), swell(200, seed=1)])
    log[50, 1] = -9999
    write("log.csv", log, "Ux,Uy")
    assert main(["design", "plant.toml", "log.csv"]) == 2
    assert "--missing -9999" in capsys.readouterr().err
    assert main(["design", "plant.toml", "log.csv", "--missing", "-9999"]) == 2
    assert "--columns" in capsys.readouterr().err
    found = designed(
        "plant.toml",
        "--missing",
        "-9999",
        "--columns",
        "Uy",
        "--header",
        "1",
        "--lines",
        "2",
        "101",
    )
    assert np.array_equal(found.problem.samples[:, 0], np.delete(log[:100, 1], 50))


@pytest.mark.slow
def test_other_ways_to_save_the_plant(folder):
    write("log.csv", swell(100))
    expected = designed().guaranteed_cost
    (folder / "a.toml").write_text(
        PLANT.replace('"wind"', "\u201cwind\u201d"), "utf-16", newline="\r\n"
    )
    (folder / "b.toml").write_text(PLANT, "cp1252")
    names = np.array(["position", "speed"], object)
    variables = {"A": cart().A, "B": cart().B, "Q": [100, 1], "R": 0.1, "dt": 0.1, "discrete": True}
    scipy.io.savemat("c.mat", variables | {"states": names, "disturbances": "wind", "mass": 3.0})
    for name in ("a.toml", "b.toml", "c.mat"):
        solution = designed(name)
        assert solution.guaranteed_cost == pytest.approx(expected)
        assert solution.problem.system.state_labels == ["position", "speed"]


@pytest.mark.slow
def test_a_sensor_in_the_plant_file_gives_output_feedback(folder):
    write("log.csv", swell(100))
    (folder / "a.toml").write_text(
        PLANT + 'C = [1, 0]\nmeasurement_covariance = 0.01\noutputs = "gap"'
    )
    assert designed("a.toml").controller.statespace.input_labels == ["gap"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("discrete", "discret", "Did you mean 'discrete'"),
        ("Q =", "q =", "Did you mean 'Q'"),
        ("R = 0.1", "", "R is missing"),
        ("false", '"no"', "discrete: expected true or false"),
        ("false", "False", "at or after discrete"),
        ("B = [0, 1]", "B = [0; 1]", "at or after B"),
        ("B = [0, 1]", "B = [0, 1, 2]", "B: expected shape"),
        ("[100, 1]", "[-100, 1]", "Q: expected a positive semidefinite"),
        ("dt = 0.1", "dt = 0", "dt: expected"),
        (', "speed"', "", "states: expected 2 different names"),
    ],
)
def test_a_faulty_plant_file_names_its_key(old, new, message, folder, capsys):
    (folder / "plant.toml").write_text(PLANT.replace(old, new), "utf-8")
    assert main(["design", "plant.toml", "log.csv"]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("wlq: error: plant.toml: ")
    assert message in line


@pytest.mark.parametrize(
    "output", ["log.mat", "./link.json", "law.c", "notes.txt", "absent/d.json"]
)
def test_no_input_is_written_over(output, folder, capsys):
    scipy.io.savemat("log.mat", {"wind": swell(100)})
    os.link("plant.toml", "link.json")
    os.link("plant.toml", "law.h")
    before = {path: path.read_bytes() for path in folder.iterdir()}
    assert main(["design", "plant.toml", "log.mat", "--output", output]) == 2
    assert "--output" in capsys.readouterr().err
    assert {path: path.read_bytes() for path in folder.iterdir()} == before
