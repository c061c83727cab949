"""From a log of controls and outputs to C, and back to a check, by the commands alone."""

import numpy as np
import pytest

import wlq
from tests.rigs import lag, noise, simple_log
from wlq.cli import main


def write(path, **columns):
    np.savetxt(
        path,
        np.column_stack([*columns.values()]),
        "%.8g",
        ",",
        header=",".join(columns),
        comments="",
    )


@pytest.fixture
def designed(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    log = simple_log()
    write("test.csv", time=0.5 * np.arange(600), u=log["u"], y=log["y"] + lag(noise(600, 0.1, 4)))
    for command in (
        "identify test.csv --controls u --outputs y --output model.json --output model.png",
        "design model.json --Q 1 --R 0.1 --limit u -3 3 --output design.json --output law.c "
        "--output run.png",
    ):
        assert main(command.split()) == 0
    assert "delay margin" in capsys.readouterr().out
    return wlq.load("design.json")


@pytest.mark.slow
def test_the_files_are_those_of_the_functions(designed, tmp_path):
    model = wlq.identify("test.csv", controls="u", outputs="y")
    assert wlq.load("model.json").statespace(1j) == pytest.approx(model.statespace(1j), rel=1e-12)
    expected = wlq.design(model, 1, 0.1, seed=0).guaranteed_cost
    assert designed.guaranteed_cost == pytest.approx(expected, rel=0.03)
    assert "The limits and rates on u hold" in " ".join(
        (tmp_path / "law.h").read_text().replace("*", "").split()
    )
    assert all((tmp_path / name).read_bytes()[1:4] == b"PNG" for name in ("model.png", "run.png"))


@pytest.mark.parametrize(("rougher", "status"), [(1, 0), (5, 1)])
@pytest.mark.slow
def test_check_adds_up_what_the_running_loop_paid(designed, rougher, status, capsys):
    x, state, rows = 0.0, None, []
    for r, push in zip(
        np.repeat([1.0, -1.0], 500), rougher * (noise(1000) + lag(noise(1000, 0.1, 5))), strict=True
    ):
        u, state = designed.controller.step(state, x + push, setpoint=r)
        rows.append((r, u[0], x + push))
        x = 0.9 * x + 0.2 * u[0]
    r, u, y = np.transpose(rows)
    write("run.csv", time=0.5 * np.arange(1000), aim=r, u=u, y=y)
    assert main(["check", "design.json", "run.csv", "--setpoint", "aim"]) == status
    out = capsys.readouterr().out
    paid = ((y - r) ** 2 + 0.1 * (u - r / 2) ** 2).reshape(2, 500)[:, 100:].mean()
    assert float(out.split("logged cost")[1].split()[0]) == pytest.approx(paid, rel=0.2)
    assert "had settled" in out


@pytest.mark.slow
def test_check_says_when_another_controller_made_the_log(designed, capsys):
    assert main(["check", "design.json", "test.csv"]) == 1  # It is an open-loop test.
    assert "not this design's" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("design model.json --settling-time 0.01", "settling_time: expected at least"),
        ("design model.json --Q 1 --R 1 --limit v 0 1", "got 'v'"),
        ("identify test.csv --controls u --outputs z", "named 'z'"),
        ("identify test.csv --controls u --outputs y --output test.csv", "test.csv"),
        ("design test.csv", "identify"),
    ],
)
@pytest.mark.slow
def test_mistakes(designed, command, message, capsys):
    assert main(command.split()) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(("name", "words"), [("heater", "simulated by"), ("motor", "Lacerda")])
@pytest.mark.slow
def test_the_demos_say_where_their_logs_are_from(name, words, tmp_path, capsys):
    assert main(["demo", "--example", name, "--output", str(tmp_path)]) == 0
    assert words in capsys.readouterr().out
    assert (tmp_path / f"{name}-model.png").exists()
    assert (tmp_path / "heater.c").exists() == (name == "heater")


@pytest.mark.slow
def test_a_preview_and_a_sensors_range_reach_the_exports(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    wlq.save(
        wlq.identify(wlq.examples.HEATER_LOG, controls="power", outputs="temperature"), "m.json"
    )
    command = (
        "design m.json --preview 150 --sensor temperature -10 150 --output law.c --output law.m"
    )
    assert main(command.split()) == 0
    assert "No sensor has a range" not in capsys.readouterr().err
    assert "#define LAW_PREVIEW 150" in (tmp_path / "law.h").read_text()
    assert "valid from -10 to 150" in (tmp_path / "law.m").read_text()
