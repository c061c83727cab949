"""A test that runs itself. Every rig here is simulated."""

import random
import subprocess

import numpy as np
import pytest
import tclab

import wlq
from benchmarks.autotuning import LiveProcess
from benchmarks.processes import BATCH
from tests.files.test_export import COMPILER, FLAGS, needs_compiler
from wlq.cli import main


def experiment(name="balanced", **more):
    options = {"dt": BATCH[name].dt, "start": 0, "seed": 0} | more
    return wlq.Experiment({"u": (-2, 2)}, {"y": (-0.5, 0.5)}, **options)


class Watched:
    """A rig that remembers its controls, and whose readings pass through a fault from row 80."""

    def __init__(self, rig, fault=None):
        self.rig, self.fault, self.controls, self.last = rig, fault, [], None

    def __call__(self, u):
        self.controls.append(u.copy())
        if self.fault and len(self.controls) > 80:
            return self.fault(self.last)
        self.last = self.rig(u)
        return self.last


class TwoTanks:
    """Each pump fills the other's tank more than its own. One of them drains."""

    def __init__(self):
        self.levels, self.rng = np.array([1.0, 2.0]), np.random.default_rng(0)

    def __call__(self, u):
        steady = [1, 2] + np.array([[0.1, -0.4], [0.5, 0.2]]) @ (u - [4, 6])
        self.levels += [0.05, 0.1] * (steady - self.levels)
        return self.levels + self.rng.normal(0, 0.004, 2)


def two_tanks():
    outputs = {"left": (0.8, 1.2), 'right, "law_1" é': (1.8, 2.2)}
    return wlq.Experiment({"a": (0, 10), "b": (0, 10)}, outputs, dt=2, start=[4, 6], seed=1)


@pytest.mark.parametrize("name", BATCH)
def test_it_keeps_to_its_ranges_and_leaves_the_start_behind(name):
    rig = Watched(LiveProcess(BATCH[name], 0))
    log = experiment(name).run(rig)
    assert abs(log["y"]).max() < 0.6
    assert abs(np.array(rig.controls)).max() <= 2
    assert rig.controls[-1] == 0
    assert len(log) < 1000


@pytest.mark.slow
@pytest.mark.parametrize("name", ["mostly delay", "two lags", "integrating"])
def test_its_file_gives_a_sound_design(name, tmp_path):
    log = experiment(name).run(LiveProcess(BATCH[name], 1), output=tmp_path / "log.csv")
    assert np.array_equal(wlq.read_samples(tmp_path / "log.csv"), log)
    model = wlq.identify(tmp_path / "log.csv", controls="u", outputs="y")
    assert model.dt == pytest.approx(BATCH[name].dt)
    assert BATCH[name].peak(wlq.design(model, seed=0).controller.statespace) < 1.8


def test_two_controls_are_tested_in_turn():
    test = two_tanks()
    log = test.run(TwoTanks())
    model = wlq.identify(log, controls=["a", "b"], outputs=list(test.outputs))
    assert model.statespace.dcgain() == pytest.approx(np.array([[0.1, -0.4], [0.5, 0.2]]), abs=0.02)
    assert abs(np.asarray(log)[:, 2:] - [1, 2]).max() < 0.24


@pytest.mark.parametrize("seed", [0, 117, 146])  # With the last two, one early reading flickers.
@pytest.mark.slow
def test_a_cold_heater_is_first_brought_into_its_range(seed):
    random.seed(seed)
    lab, clock = tclab.TCLabModel(synced=False), iter(range(1, 9999))

    def heater(u):
        lab.Q1(u[0])
        lab.update(next(clock))
        return lab.T1

    test = wlq.Experiment({"power": (0, 100)}, {"heat": (40, 50)}, dt=1, start=0, seed=0)
    log = test.run(heater)
    assert len(log) < 1500
    assert 44 < log["heat"].max() < 52
    model = wlq.identify(log, controls="power", outputs="heat")
    assert model.statespace.dcgain() == pytest.approx(0.6, rel=0.15)  # The simulator's own.


def interrupted(_last):
    raise KeyboardInterrupt


@pytest.mark.parametrize(
    ("fault", "kind", "message"),
    [
        (lambda last: None, wlq.ExperimentError, "stayed missing"),
        (lambda last: np.nan, wlq.ExperimentError, "stayed missing"),
        (lambda last: last, wlq.ExperimentError, "reading of y is frozen"),
        (lambda last: 9.0, wlq.ExperimentError, "y stayed out of its range"),
        (lambda last: 1 / 0, ZeroDivisionError, "division"),
        (lambda last: [1, 2], wlq.InputError, "a number for each of y"),
        (interrupted, KeyboardInterrupt, None),
    ],
)
def test_any_failure_applies_the_start_and_keeps_the_rows(fault, kind, message, tmp_path):
    rig = Watched(LiveProcess(BATCH["balanced"], 0), fault)
    with pytest.raises(kind, match=message):
        experiment(start=0.01).run(rig, output=tmp_path / "log.csv")
    assert rig.controls[-1] == 0.01
    assert 80 < len((tmp_path / "log.csv").read_text().splitlines()) < 130


@pytest.mark.parametrize(
    ("size", "message", "most"), [(0.01, "u had no effect", 1200), (0.2, "too narrow", 25)]
)
def test_a_dead_control_or_a_narrow_range_ends_it_soon(size, message, most):
    rng = np.random.default_rng(0)
    rig = Watched(lambda u: rng.normal(0, size))
    with pytest.raises(wlq.ExperimentError, match=message):
        experiment().run(rig)
    assert len(rig.controls) < most


def test_stepping_by_hand_gives_the_same_log_and_changes_no_state():
    test, rig = experiment(), LiveProcess(BATCH["balanced"], 0)
    u, state, rows = test.start, None, []
    while not test.finished(state):
        y = rig(u)
        test.step(state, 100.0)
        u, state = test.step(state, y)
        rows.append([*u, *y])
    assert np.array_equal(rows, test.run(LiveProcess(BATCH["balanced"], 0)))


@pytest.mark.parametrize(
    "wrong", [{"start": 3}, {"start": {"v": 0}}, {"dt": 0}, {"rows": 5}, {"start": [0, 0]}]
)
def test_a_wrong_argument_is_named(wrong):
    with pytest.raises(wlq.InputError, match=next(iter(wrong))):
        experiment(**wrong)


REPLAY = r"""
#include <stdio.h>
#include "relay.h"
int main(void)
{
    relay_state state;
    double y[RELAY_NY], u[RELAY_NU];
    relay_reset(&state);
    puts(RELAY_HEADER);
    while (fread(y, sizeof y, 1, stdin)) {
        const int phase = relay_step(&state, y, u);
        printf("%d,%.17g,%.17g\n", phase >= RELAY_ENOUGH, u[0], u[1]);
    }
    return 0;
}
"""


@needs_compiler
def test_the_c_gives_the_same_controls(tmp_path):
    test = two_tanks()
    log = np.asarray(test.run(TwoTanks()))
    wlq.export(test, tmp_path / "relay.c")
    (tmp_path / "main.c").write_text(REPLAY)
    subprocess.run([COMPILER, *FLAGS, "main.c", "relay.c", "-o", "run"], check=True, cwd=tmp_path)
    text = subprocess.check_output(tmp_path / "run", input=log[:, 2:].tobytes()).decode()
    header, *lines = text.splitlines()
    assert header == 'time (s),a,b,left,"right, ""law_1"" é"'
    rows = np.loadtxt(lines, delimiter=",")
    assert rows[:, 1:] == pytest.approx(log[:, :2], abs=1e-9)
    assert np.flatnonzero(rows[:, 0]).tolist() == [len(log) - 1]


def test_the_command_writes_the_c(tmp_path, capsys):
    ranges = "--controls power 0 100 --outputs heat -5 5 --dt 1 --start 0 --target avr"
    assert main(["experiment", *ranges.split(), "--output", str(tmp_path / "test.c")]) == 0
    assert "int test_step(test_state *state, const float *y" in (tmp_path / "test.h").read_text()
    assert main(["experiment", *ranges.replace("-5 ", "").split(), "--output", "test.c"]) == 2
    assert "NAME LOW HIGH" in capsys.readouterr().err
