"""Warnings and specifications stay with what they belong to, and a user's text stays as typed."""

import pickle

import numpy as np
import pytest

import wlq
from tests.designs import trusted_designs
from tests.rigs import simple_log
from wlq.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::wlq.WlqWarning")


@pytest.mark.slow
def test_a_solution_has_its_models_warnings_and_prints_them():
    solution = trusted_designs()["compressed-solution"]
    (warning,) = solution.problem.model.warnings
    assert isinstance(warning, wlq.CompressionWarning)
    assert isinstance(warning, UserWarning)
    assert solution.warnings == pickle.loads(pickle.dumps(solution)).warnings == (warning,)
    for thing in solution, solution.problem.model:
        assert "Warning: y was stored with a deadband" in str(thing)


def test_every_warning_is_public():
    kinds = wlq.WlqWarning.__subclasses__()
    assert len(kinds) > 10
    assert all(getattr(wlq, kind.__name__) is kind for kind in kinds)


@pytest.mark.slow
def test_a_problem_solves_again_for_what_was_asked_of_its_design(tmp_path):
    model = wlq.identify(simple_log(late=2), controls="u", outputs="y")
    solution = wlq.design(model, 1, 1e-4, form="PI", max_sensitivity=1.2, seed=0)
    wlq.save(solution, tmp_path / "design.json")
    for each in solution, wlq.load(tmp_path / "design.json"):
        assert each.specifications["form"] == "PI"
        assert each.specifications["max_sensitivity"] == 1.2
        again = each.problem.solve(radius=each.radius).controller
        assert again.kp == pytest.approx(solution.controller.kp)


def test_an_error_carries_its_argument():
    with pytest.raises(wlq.InputError) as caught:
        wlq.identify(simple_log(), controls="u", outputs="y", order=0)
    assert caught.value.argument == "order"


def test_the_command_line_names_its_flags_and_leaves_a_files_name_alone(tmp_path, capsys):
    path = tmp_path / "dt=0.5 measured=x.csv"
    assert main(["identify", str(path), "--controls", "u", "--outputs", "y"]) == 2
    assert path.name in capsys.readouterr().err

    y = np.random.default_rng(0).normal(size=300).cumsum()
    np.savetxt(path, np.c_[-2 * y, y], delimiter=",", header="u,y", comments="")
    assert main(["identify", str(path), "--controls", "u", "--outputs", "y"]) == 2
    assert "--open-loop yes" in capsys.readouterr().err


@pytest.mark.slow
def test_the_command_line_takes_set_points_and_a_longer_step(tmp_path, capsys):
    u, y = simple_log(2000).values()
    path = tmp_path / "log.csv"
    np.savetxt(path, np.c_[u, 2 * u, y], delimiter=",", header="u,r,y", comments="")
    command = ["identify", str(path), "--controls", "u", "--outputs", "y", "--dt", "0.5"]
    assert main([*command, "--setpoints", "r", "--resample", "1"]) == 0
    assert "mean of 2 of the log's" in capsys.readouterr().out
    assert main([*command, "--open-loop"]) == 0


@pytest.mark.parametrize("columns", [None, ["MV", "PV"]])
def test_a_header_that_is_longer_than_the_rows_is_refused(tmp_path, columns):
    rows = "".join(f"{k},{40 + k},{20 + k / 2},7\n" for k in range(9))
    (tmp_path / "run.csv").write_text("t,MV,SP,PV,DV\n" + rows)
    with pytest.raises(wlq.InputError, match="names"):
        wlq.read_samples(tmp_path / "run.csv", columns=columns)
