"""A log gets a guarantee only if it can support one. Every log here is simulated."""

import re
import warnings

import control
import numpy as np
import pytest

import wlq
from benchmarks import bad_logs
from benchmarks.processes import BATCH
from tests.rigs import lag, noise, simple_log, steps
from wlq.identification.opinion import Alternative
from wlq.numerics.game.law import Law
from wlq.numerics.identification.alternatives import ProcessModel
from wlq.pipeline.alternatives import OpenLoop

pytestmark = [
    pytest.mark.filterwarnings("error::UserWarning"),
    pytest.mark.filterwarnings("ignore::wlq.PoorFitWarning", "ignore::wlq.OutlierWarning"),
]


def identify(u, y, **more):
    return wlq.identify({"u": u, "y": y}, controls="u", outputs="y", **more)


def bad_log(kind, process="balanced", seed=0):
    return bad_logs.KINDS[kind](BATCH[process], np.random.default_rng(seed))[:2]


def true_peak(process, solution):
    controller = control.ss(*control.ssdata(solution.controller.statespace), BATCH[process].dt)
    return BATCH[process].peak(controller)


def printed(thing, label):
    return re.search(rf"{label}\s\s+(.*)", str(thing))[1]


ROUTINE = [kind for kind in bad_logs.KINDS if kind.startswith("routine") and "off" not in kind]


@pytest.mark.parametrize("process", ["mostly lag", "four lags"])
@pytest.mark.parametrize("kind", [kind for kind in ROUTINE if "feedforward" not in kind])
@pytest.mark.slow
def test_routine_data_at_a_fixed_set_point_is_refused(kind, process):
    refusal = pytest.raises(wlq.InputError, match=r"u follows from.*setpoints=.*open_loop=")
    with warnings.catch_warnings(action="ignore"), refusal:
        identify(*bad_log(kind, process))


@pytest.mark.slow
def test_the_step_that_a_refusal_advises_gives_a_sound_design():
    with pytest.raises(wlq.InputError) as refusal:
        identify(*bad_log("routine PI"))
    step = float(re.search(r"steps of about (\S+) to the set point", str(refusal.value))[1])
    log = bad_logs.under_feedback(BATCH["balanced"], np.random.default_rng(1), step=step)
    assert true_peak("balanced", wlq.design(identify(*log), seed=0)) < 2


def ramped_set_point():
    """Return a log of a P controller, whose set point moves too smoothly to kick it."""
    r = lag(lag(3 * steps(2000, dwell=60), 0.95), 0.95)
    u, y, x = np.zeros(2000), noise(2000), 0.0
    for t in range(2000):
        y[t] += x
        u[t] = r[t] - y[t]
        x = 0.9 * x + 0.2 * u[t]
    return {"u": u, "y": y, "r": r, "fixed": np.full(2000, 5.0)}


@pytest.mark.slow
def test_a_set_point_that_moved_is_evidence_and_one_that_did_not_is_none():
    log = ramped_set_point()
    model = wlq.identify(log, controls="u", outputs="y", setpoints="r")
    assert model.statespace.dcgain() == pytest.approx(2, rel=0.02)
    assert list(model.operating_point) == ["u", "y"]
    for setpoints in None, "fixed":
        with pytest.raises(wlq.InputError, match="feedback") as refusal:
            wlq.identify(log, controls="u", outputs="y", setpoints=setpoints)
        assert ("setpoints=" in str(refusal.value)) == (setpoints is None)


def test_open_loop_settles_a_smooth_input_to_a_plant_that_is_faster_than_its_logger():
    u = lag(noise(1000, 1, 5), 0.9)
    y = 3 * lag(u, 0.05) + noise(1000)
    with pytest.raises(wlq.InputError, match="open_loop=True"):
        identify(u, y)
    assert identify(u, y, open_loop=True).statespace.dcgain() == pytest.approx(3, rel=0.02)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"open_loop": "yes"}, "open_loop: expected True or False"),
        ({"open_loop": True, "setpoints": "r"}, "an open loop has no set point"),
        ({"resample": 2.6}, "whole number.*resample=3"),
        ({"resample": 1e300}, "enough rows"),
        ({"resample": -1}, "resample: expected"),
    ],
)
def test_a_wrong_argument_is_named(arguments, message):
    with pytest.raises(wlq.InputError, match=message):
        identify(**simple_log(), **arguments)


def fast_log(dead_time, seed=0):
    u = np.repeat(steps(15, seed, dwell=2), 2000)
    return {"u": u, "y": 2 * lag(u, np.exp(-1 / 1000), dead_time) + noise(len(u), seed=seed + 1)}


@pytest.mark.slow
def test_a_dead_time_of_1000_rows_is_named_with_a_step_that_finds_it():
    with pytest.raises(
        wlq.InputError, match=r"dead time of u seems to be about (10|9\.9)"
    ) as refusal:
        identify(**fast_log(1000), dt=0.01)
    step = float(re.search(r"resample=([\d.]+),", str(refusal.value))[1])
    model = identify(**fast_log(1000), dt=0.01, resample=step)
    assert model.dt == pytest.approx(step)
    response = control.step_response(model.statespace, np.arange(0, 30, step))
    # The readings are means over the step before, and so are half a step old.
    exact = 2 * (1 - np.exp(-(response.time - 10 - step / 2).clip(0) / 10))
    assert response.outputs == pytest.approx(exact, abs=0.03)
    assert model.fit(fast_log(1000, seed=3))["y"] > 97


@pytest.mark.slow
def test_a_quick_plant_behind_a_long_dead_time_is_not_said_to_have_no_effect():
    u = steps(8000, dwell=30)
    with pytest.raises(wlq.InputError, match=r"dead time of u seems to be about 700\b.*resample="):
        identify(u, lag(u, 0.8, 700) + noise(8000))


@pytest.mark.slow
def test_a_needlessly_short_step_is_warned_of():
    with pytest.warns(wlq.OversamplingWarning, match="resample=10"):
        identify(**fast_log(0))


@pytest.mark.parametrize(
    ("kind", "message"),
    [
        ("set-point steps, deadband", "y was stored with a deadband of about 0.1,"),
        ("set-point steps, lines", "y is straight lines between"),
        ("a good test, deadband", "deadband of about 0.3"),
        ("a good test, lines", "straight lines"),
    ],
)
@pytest.mark.slow
def test_compression_is_named_and_the_design_is_still_sound(kind, message):
    with pytest.warns(wlq.CompressionWarning, match=message):
        model = identify(*bad_log(kind))
    assert not any(isinstance(each, wlq.LateReadingWarning) for each in model.warnings)
    assert true_peak("balanced", wlq.design(model, seed=0)) < 2.2


@pytest.mark.slow
def test_a_coarse_sensor_a_slow_one_and_an_integrator_are_not_taken_for_compression():
    u, y = simple_log().values()
    for reading in y.round(1), np.repeat(y[::4], 4), np.append(0, np.cumsum(u)[:-1]):
        assert not [w for w in identify(u, reading).warnings if type(w) is wlq.CompressionWarning]


def test_a_slow_load_is_printed_apart_from_the_plants_time_constant():
    u = steps(3000)
    model = identify(u, lag(u, np.exp(-1 / 5)) + lag(noise(3000, 1, 3), np.exp(-1 / 80)) / 2)
    assert float(printed(model, "time constants").removesuffix(" steps")) == pytest.approx(5, 0.02)
    assert 40 < float(printed(model, "of the disturbance").split()[0]) < 160


@pytest.mark.parametrize(
    ("disturbance", "advice"),
    [
        (noise(2000, 0.7), "small beside the sensor's noise.*larger steps"),
        (lag(noise(2000, 8, 3), 0.99), "not logged.*measured="),
    ],
)
@pytest.mark.slow
def test_a_poor_fit_is_warned_of_with_the_printed_figure_and_its_cause(disturbance, advice):
    u = steps(2000)
    with pytest.warns(wlq.PoorFitWarning, match=advice) as caught:
        model = identify(u, lag(u) + disturbance)
    assert printed(model, "fit of y").split(",")[0] in str(caught[0].message)
    assert "smaller steps" not in str(caught[0].message)


@pytest.mark.parametrize("process", ["two lags", "four lags", "mostly lag"])
@pytest.mark.slow
def test_one_small_step_gives_a_design_that_is_robust_on_the_truth(process):
    solution = wlq.design(identify(*bad_log("one step of 6 deviations", process)), seed=0)
    greatest = printed(solution, "on any plant that fits").removeprefix("at most ")
    assert true_peak(process, solution) < 2.5
    assert float(greatest) > solution.controller.margins().sensitivity


@pytest.mark.slow
def test_a_step_that_a_wandering_load_could_explain_gives_no_guarantee():
    model = identify(*bad_log("one step under a wandering load", "mostly lag"))
    assert model.statespace.dcgain() < 0  # The truth is 1.
    with pytest.raises(wlq.InputError, match="all the models that fit the log"):
        wlq.design(model, seed=0)


@pytest.mark.parametrize("gain", [0.2, 1.0, 2.0, 6.0])
@pytest.mark.parametrize("pole", [0.9, 1.02])
def test_the_peak_on_an_alternative_is_python_controls(pole, gain):
    plant = wlq.System.from_matrices(pole, 0.1)
    pi = Law(np.array([[-1.0, 1, 0], [-0.05, 1, 0]]), np.eye(1))
    process = ProcessModel(np.array([np.log(10), 6.0]), gain)
    peak = OpenLoop(pi, plant).peak_on(Alternative(0, 0, process, False, False, False))

    z, a = control.tf("z"), np.exp(-0.1)
    S = control.feedback(1, (1 + 0.05 / (z - 1)) * gain * (1 - a) / (z - a) / z**6)
    expected = abs(S(np.exp(1j * np.linspace(1e-4, np.pi, 10**4)))).max()
    assert peak == (pytest.approx(expected, 0.01) if abs(S.poles()).max() < 1 else np.inf)
