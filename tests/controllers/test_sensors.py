"""Readings that are wild, or missing for one sensor alone."""

import numpy as np
import pytest

import wlq
from tests.rigs import oven_design, two_loops

pytestmark = pytest.mark.slow


def heated(controller, faults):
    """Return the oven's temperatures and powers, when some readings are replaced."""
    y, state, rows = 20.0, None, []
    for t in range(600):
        u, state = controller.step(state, faults.get(t, y + 0.02 * (-1) ** t), setpoint=50)
        rows.append((y, u[0]))
        y += 0.1 * (20 + 0.5 * u[0] - y)
    return np.transpose(rows)


@pytest.mark.parametrize("form", ["observer", "PID"])
@pytest.mark.parametrize("wild", [65535, -127, np.inf])
def test_a_reading_out_of_range_is_a_missing_one(form, wild):
    solution = oven_design(form, 0)
    limited = solution.with_limits({"power": (0, 100)}, sensors={"heat": (-10, 150)})
    clean, hit, lost = (heated(limited, faults)[1] for faults in ({}, {200: wild}, {200: None}))
    assert np.array_equal(hit, lost)
    assert abs(hit - clean).max() < 1
    assert limited.missing(wild, measured=0) == ["heat"]
    assert limited.sensors == {"heat": (-10, 150)}


def test_with_no_range_a_wild_reading_is_believed():
    limited = oven_design("observer", 0).with_limits({"power": (0, 100)})
    assert abs(heated(limited, {200: 65535})[1] - heated(limited, {})[1]).max() > 30


def test_a_pi_whose_sensor_dies_holds_its_control():
    dead = dict.fromkeys(range(8, 600), np.nan)  # It dies while the error is still large.
    u = heated(oven_design("PI", 0).controller, dead)[1]
    assert np.ptp(u[100:]) < 1e-3
    assert 40 < u[-1] < 100  # The oven needs 60.


@pytest.mark.parametrize("form", ["observer", "PI"])
def test_the_loop_that_keeps_its_sensor_goes_on_working(form):
    controller = wlq.design(two_loops(), form=form, seed=0).controller
    y, state = np.zeros(2), None
    for t in range(1000):
        reading = np.array([y[0], np.nan if t > 100 else y[1]])
        u, state = controller.step(state, reading, setpoint=[0, 0])
        y += 0.1 * (u + np.array([t > 200, 0]) - y)
    assert abs(y[0]) < 0.01
    assert abs(y[1]) < 0.1
    assert controller.missing(reading) == ["y1"]


def test_simulate_loses_one_sensor():
    solution = wlq.design(two_loops(), seed=0)
    lost = np.zeros((3, 2, 300), bool)
    lost[1, 1] = lost[2] = True
    loop = solution.problem, solution.controller
    runs = [wlq.simulate(*loop, steps=300, runs=2, missing=each, seed=0) for each in lost]
    none, one, both = (abs(each.inputs).max() for each in runs)
    assert len({none, one, both}) == 3


@pytest.mark.parametrize(
    ("sensors", "message"),
    [({"power": (0, 1)}, "power"), ({"heat": (5, 5)}, "range"), ({"heat": (9, 1)}, "heat")],
)
def test_bad_ranges(sensors, message):
    with pytest.raises(wlq.InputError, match=message):
        oven_design("observer", 0).with_limits(sensors=sensors)


def test_a_range_that_cuts_the_log_is_warned_of():
    with pytest.warns(wlq.SensorWarning, match="The log of heat ran"):
        oven_design("observer", 0).with_limits(sensors={"heat": (0, 41)})


@pytest.mark.filterwarnings("error")
def test_export_says_once_that_no_range_was_given(tmp_path):
    designs = [oven_design(form, 0) for form in ("observer", "PID")]
    with pytest.warns(wlq.SensorWarning, match="sensors=") as heard:
        wlq.export(wlq.schedule(designs, at=[30, 50]), tmp_path / "law.c")
    assert len(heard) == 1
    wlq.export(designs[0].with_limits(sensors={"heat": (-10, 150)}), tmp_path / "law.c")
