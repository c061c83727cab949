"""The default design against PIDs, in one loop or several. Every log here is simulated."""

from functools import cache

import control
import numpy as np
import pytest

import wlq
from benchmarks.processes import BATCH
from tests.rigs import lag, noise, simple_log, steps

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::wlq.PoorFitWarning")]

GAINS = np.array([[1.0, 2.0], [1.5, 0.5]])
"""Its relative gains are −0.2 on the diagonal, and 1.2 off it."""


@cache
def crossed():
    u = np.array([steps(800, seed) for seed in (1, 2)])
    y = [lag(row, 0.85, 1) + noise(800, seed=i) for i, row in enumerate(GAINS @ u)]
    log = {"a": u[0], "b": u[1], "p": y[0], "q": y[1]}
    return wlq.identify(log, controls=["a", "b"], outputs=["p", "q"])


@cache
def crossed_pi():
    return wlq.design(crossed(), form="PI", seed=0)


def run_crossed(controller, setpoint, rows=600):
    y, last, state, found = np.zeros(2), np.zeros(2), None, []
    for t in range(rows):
        u, state = controller.step(state, y, setpoint=setpoint * (t > 0), applied=last)
        y, last = 0.85 * y + 0.15 * GAINS @ last, u
        found.append(y)
    return np.array(found)


def single(plant, solution, load=1.0, measured=None, rows=400):
    """Return the outputs under a load at the input, for a plant from all u to all y."""
    u, state = np.zeros(rows), None
    for t in range(rows):
        told = {} if measured is None else {"measured": measured[t]}
        move, state = solution.controller.step(state, plant(u + load)[t], setpoint=0, **told)
        u[t] = move[0]
    return plant(u + load)


def test_the_relative_gain_array_is_bristols():
    assert crossed().rga() == pytest.approx(np.array([[-0.2, 1.2], [1.2, -0.2]]), abs=0.01)


def test_each_loop_gets_a_pi_on_the_pairing_with_positive_relative_gains():
    solution = crossed_pi()
    loops = solution.controller.loops
    assert {y: pid.system.control_labels for y, pid in loops.items()} == {"p": ["b"], "q": ["a"]}
    assert "paired p with b, q with a" in str(solution)
    z = np.exp(0.3j)
    each = {y: -pid.kp * (1 + z / (z - 1) / pid.ti) for y, pid in loops.items()}
    expected = np.array([[0, each["q"]], [each["p"], 0]])
    assert solution.controller.statespace(z) == pytest.approx(expected)
    assert loops["p"].statespace(z) == pytest.approx(each["p"])

    circle = np.exp(1j * np.geomspace(1e-3, np.pi, 400))
    K = np.moveaxis(solution.controller.statespace(circle), 2, 0)
    P = GAINS * (0.15 / (circle - 0.85) / circle)[:, None, None]
    assert 1.55 < np.linalg.norm(np.linalg.inv(np.eye(2) - K @ P), 2, axis=(1, 2)).max() < 1.65


def test_a_pairing_with_a_negative_relative_gain_is_refused_with_the_better_one():
    with pytest.raises(wlq.InputError, match=r"pairing: .*-0.2.*\{'p': 'b', 'q': 'a'\}"):
        wlq.design(crossed(), form="PI", pairing={"p": "a", "q": "b"})
    with pytest.raises(wlq.InputError, match="a different one of a, b"):
        wlq.design(crossed(), form="PI", pairing=["a", "a"])
    given = wlq.design(crossed(), form="PI", pairing={"q": "a", "p": "b"}, seed=0)
    assert given.controller.loops["p"].kp == pytest.approx(crossed_pi().controller.loops["p"].kp)


@pytest.mark.parametrize("form", ["observer", "PI"])
def test_the_overshoot_counts_what_a_step_does_to_the_other_output(form):
    controller = wlq.design(crossed(), form=form, max_overshoot=3, seed=0).controller
    spreads = np.linalg.norm(GAINS, axis=1)
    for step in np.eye(2):
        y = run_crossed(controller, step)
        errors = np.where(step, y - 1, abs(y) * (spreads @ step) / spreads)
        assert errors.max() < 0.036
        assert y[-1] == pytest.approx(step, abs=1e-3)


@pytest.mark.parametrize("name", ["mostly lag", "resonant"])
def test_the_default_form_does_not_lose_to_the_pid(name):
    process = BATCH[name]
    model = wlq.identify(process.test(1, rows=250), controls="u", outputs="y", dt=process.dt)
    default, pid = (wlq.design(model, form=form, seed=0) for form in ("observer", "PID"))
    errors = [process.judged(each.controller.statespace)[0] for each in (default, pid)]
    assert errors[0] < 1.06 * errors[1]
    assert isinstance(default.controller, wlq.PID) == ("a PID was chosen" in str(default))


def with_disturbance(d, effect):
    u = steps(len(d), dwell=30)
    log = {"u": u, "d": d, "y": 2 * lag(u, 0.95, 3) + effect(d) + noise(len(d))}
    return wlq.identify(log, controls="u", outputs="y", measured="d")


@pytest.mark.parametrize("form", ["observer", "PID"])
def test_a_late_measured_disturbance_is_all_but_cancelled(form):
    def effect(d):
        return 1.5 * lag(d, 0.9, 20)

    model = with_disturbance(steps(1200, 5, dwell=40), effect)
    response = control.step_response(model.statespace, 40).outputs[0, 1]
    assert response == pytest.approx(effect(np.ones(41)), abs=0.02)
    step = 1.0 * (np.arange(400) >= 50)
    solution = wlq.design(model, form=form, seed=0)
    fed, unfed = (
        abs(single(lambda u: 2 * lag(u, 0.95, 3) + effect(step), solution, 0, told)[50:]).sum()
        for told in (step, 0 * step)
    )
    assert fed < unfed / 5


def test_a_measured_disturbance_that_hardly_moved_leaves_the_feedback_whole():
    model = with_disturbance(0.002 * (np.arange(1200) > 800), lambda d: lag(d))
    with pytest.warns(wlq.FeedforwardWarning, match="effect of d in doubt"):
        solution = wlq.design(model, seed=0)
    log = {"u": steps(1200, dwell=30)}
    log["y"] = 2 * lag(log["u"], 0.95, 3) + noise(1200)
    plain = wlq.design(wlq.identify(log, controls="u", outputs="y"), seed=0)
    with_it = single(lambda u: 2 * lag(u, 0.95, 3), solution, measured=np.zeros(400))
    assert abs(with_it).sum() < 1.1 * abs(single(lambda u: 2 * lag(u, 0.95, 3), plain)).sum()


@pytest.mark.parametrize("period", [25, 80])
def test_a_sine_is_reported_and_costs_the_design_nothing(period):
    log = simple_log(1500, late=3)
    wave = 0.3 * np.sin(2 * np.pi * np.arange(1500) / period)
    with pytest.warns(wlq.PeriodicWarning, match=rf"period of {period} steps.*amplitude of 0.3\."):
        model = wlq.identify(log | {"y": log["y"] + wave}, controls="u", outputs="y")
    clean = wlq.identify(log, controls="u", outputs="y")
    solution, plain = (wlq.design(each, seed=0) for each in (model, clean))
    errors = [abs(single(lambda u: 2 * lag(u, late=3), each)).sum() for each in (solution, plain)]
    assert errors[0] < 1.1 * errors[1]
    y = single(lambda u: 2 * lag(u, late=3) + wave[:400], solution, load=0)
    assert y[100:].std() < solution.worst_rms()["y"]


def test_with_an_inner_measurement_the_first_output_is_held():
    u = steps(800)
    flow = lag(u + lag(noise(800, 1, 4), 0.98), 0.6)
    log = {"u": u, "level": lag(flow, 0.95) + noise(800), "flow": flow + noise(800, seed=3)}
    model = wlq.identify(log, controls="u", outputs=["level", "flow"])
    with pytest.warns(wlq.CascadeWarning, match="holds only level.*reads flow"):
        assert wlq.design(model, seed=0).offset_free
