"""Designs from specifications, judged on the true processes."""

from functools import cache

import control
import numpy as np
import pytest

import wlq
from benchmarks.processes import BATCH, designed
from tests.rigs import lag, noise, oven, run_oven, steps

# From benchmarks/processes.py, whose search owes nothing to wlq.
BEST_PID = {"mostly lag": 0.766, "four lags": 2.11, "integrating": 2.16, "resonant": 2.18}


@cache
def model(name):
    return BATCH[name].model(7)


@pytest.mark.parametrize("name", BEST_PID)
@pytest.mark.parametrize(("form", "most"), [("observer", 1.2), ("PID", 1.25)])
@pytest.mark.slow
def test_the_error_after_a_load_is_near_the_best_pids(name, form, most):
    solution = designed(model(name), form)
    error, peak, gain = BATCH[name].judged(solution.controller.statespace)
    assert error < most * BEST_PID[name]
    assert peak < 1.75
    assert gain < 12
    assert solution.controller.margins().sensitivity == pytest.approx(peak, rel=0.05)
    again = solution.problem.worst_case(solution.controller, radius=solution.radius)
    assert again.guaranteed_cost == pytest.approx(solution.guaranteed_cost, rel=1e-6)


def test_it_beats_the_best_pid_on_a_resonance():
    controller = designed(model("resonant"), "observer").controller
    assert BATCH["resonant"].judged(controller.statespace)[0] < 0.8 * BEST_PID["resonant"]


def setpoint_response(process, controller, count):
    (b, a), state, y, u = process[:2], None, np.zeros(count + 30), np.zeros(count + 30)
    for t in range(30, count + 30):
        y[t] = b[1:] @ u[t - 1 : t - len(b) : -1] - a[1:] @ y[t - 1 : t - len(a) : -1]
        u[t : t + 1], state = controller.step(state, y[t], setpoint=0.3, applied=u[t - 1])
    return y[30:] / 0.3


@pytest.mark.parametrize(
    ("name", "time"), [("mostly lag", 15), ("four lags", 12), ("resonant", 30)]
)
@pytest.mark.slow
def test_the_true_process_settles_when_it_was_asked_to(name, time):
    controller = wlq.design(model(name), settling_time=time, seed=0).controller
    y = setpoint_response(BATCH[name], controller, 400)
    assert (np.flatnonzero(abs(y - 1) > 0.05)[-1] + 1) * BATCH[name].dt == pytest.approx(
        time, rel=0.25
    )
    assert y.max() < 1.05


@pytest.mark.slow
def test_a_settling_time_inside_the_dead_time_is_refused_with_one_that_works():
    with pytest.raises(wlq.InputError, match="settling_time: expected at least") as caught:
        wlq.design(model("mostly delay"), settling_time=0.5, seed=0)
    best = float(str(caught.value).split("at least ")[1].split(",")[0])
    assert 1 < best < 4
    assert "settling time" in str(wlq.design(model("mostly delay"), settling_time=best, seed=0))


def test_a_system_needs_both_weights():
    with pytest.raises(wlq.InputError, match="Q"):
        wlq.design(wlq.System.from_matrices(0.5, 1), R=1, samples=noise(100))


@pytest.mark.slow
def test_the_set_points_path_is_the_same_under_limits_that_are_not_reached():
    solution, setpoints = wlq.design(oven(), settling_time=120, seed=0), np.repeat([40, 45], 150)
    free, limited = (
        run_oven(each, setpoints, start=40)
        for each in (solution.controller, solution.with_limits({"power": (0, 100)}))
    )
    assert limited == pytest.approx(free, abs=1e-8)
    assert 0.93 < (free[0, 210] - 40) / 5 < 0.97


def test_the_plot_shows_the_sensitivity_of_python_control():
    solution = wlq.design(model("four lags"), seed=0)
    loop = model("four lags").statespace * solution.controller.statespace
    curve = np.ravel(solution.plot())[-1].lines[0]
    expected = abs(control.feedback(1, -loop)(np.exp(0.2j * curve.get_xdata())))
    assert curve.get_ydata() == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("R", [(0.01, 0.01), (0.01, 0.04)])
@pytest.mark.slow
def test_spare_controls_share_the_steady_effort_by_their_weights(R):
    a, b = steps(1000, 1), steps(1000, 2)
    log = {"a": a, "b": b, "y": 3 * lag(a, 0.8) + lag(b, 0.9) + noise(1000)}
    found = wlq.identify(log, controls=["a", "b"], outputs="y")
    controller, state, x = wlq.design(found, 1, R, seed=0).controller, None, np.zeros(2)
    for _ in range(600):
        u, state = controller.step(state, x.sum(), setpoint=2)
        x += [0.2, 0.1] * ([3, 1] * u - x)
    least = np.divide([3, 1], R)
    start = np.array([a.mean(), b.mean()])  # R weighs the distance from the operating point.
    assert u == pytest.approx(start + (2 - start @ [3, 1]) * least / (least @ [3, 1]), abs=0.02)


@pytest.mark.slow
def test_an_output_with_no_weight_leaves_integral_action_on_the_other():
    u = steps(1000)
    log = {"u": u, "held": lag(u) + noise(1000), "other": lag(u, 0.5) + noise(1000, seed=3)}
    found = wlq.identify(log, controls="u", outputs=["held", "other"])
    controller, state, y = wlq.design(found, [1, 0], 0.1, seed=0).controller, None, np.zeros(2)
    for _ in range(2000):
        u, state = controller.step(state, y, setpoint={"held": 0.4})
        y += [0.1, 0.5] * (u - [0.2, 0] - y)
    assert y[0] == pytest.approx(0.4, abs=1e-3)


def test_a_set_point_far_outside_the_log_warns():
    with pytest.warns(UserWarning, match="outside"):
        wlq.design(oven(), seed=0).controller.step(None, 40, setpoint=200)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_set_point_past_a_limit_is_approached_quietly():
    limited = wlq.design(oven(), 1, 1e-3, seed=0).with_limits(
        {"power": (0, 100), "heat": (None, 45)}
    )
    y, u = run_oven(limited, np.full(400, 50.0))
    assert 44.5 < y[-1] <= y.max() <= 45
    assert np.ptp(u[-100:]) < 0.01
