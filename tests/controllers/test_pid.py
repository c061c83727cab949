import re
from functools import cache

import numpy as np
import pytest

import wlq
from tests.rigs import lag, noise, simple_log, steps


@cache
def design(form, sign=1):
    log = simple_log(late=3)
    log = {"u": 10 + log["u"], "y": 50 + sign * lag(log["y"], 0.7) + noise(600, seed=9)}
    return wlq.design(wlq.identify(log, controls="u", outputs="y", dt=0.5), form=form, seed=0)


def textbook(printed, y, u):
    """Return a PID in the standard form with back-calculation, from the printed table alone."""
    g = {name: float(x) for name, x in re.findall(r"^(\w+) +(-?[\d.e+-]+) ", printed, re.M)}
    kp, b, h = g["kp"], g["setpoint_weight"], g["dt"]
    integral, filtered, r = u + kp * (1 - b) * y, y, y
    pole = np.exp(-h / g["setpoint_time"]) if "setpoint_time" in g else 0

    def step(setpoint, y, low, high):
        nonlocal integral, filtered, r
        r += (setpoint - r) * (1 - pole)
        before, filtered = filtered, (g["filter_time"] * filtered + h * y) / (g["filter_time"] + h)
        integral += kp * h / g["ti"] * (r - filtered)
        wanted = kp * (b * r - filtered - g["td"] * (filtered - before) / h) + integral
        integral += (np.clip(wanted, low, high) - wanted) * h / g["tracking_time"]
        return wanted

    return step


@pytest.mark.parametrize(("form", "sign"), [("PID", 1), ("PI", 1), ("PID", -1)])
@pytest.mark.slow
def test_a_textbook_pid_with_the_printed_gains_gives_the_same_controls(form, sign):
    pid, state, applied = design(form, sign).controller, None, 10.3
    assert np.sign(pid.kp) == sign
    assert (pid.td > 0) == (form == "PID")
    assert (pid.ki, pid.kd) == pytest.approx((pid.kp / pid.ti, pid.kp * pid.td))
    theirs, clipped = textbook(str(pid), 50, applied), 0
    for t, y in enumerate(50 + 0.5 * np.sin(np.arange(150) / 9)):
        u, state = pid.step(state, y, setpoint=50 + t // 50, applied=applied)
        assert u[0] == pytest.approx(theirs(50 + t // 50, y, 9, 11), abs=1e-3)
        applied = u.clip(9, 11)
        clipped += applied[0] != u[0]
    assert clipped > 10


@pytest.mark.slow
def test_taking_over_is_bumpless():
    assert design("PID").controller.step(None, 51, setpoint=51, applied=12)[0] == pytest.approx(12)


@pytest.mark.slow
def test_compare_shows_the_gains_and_the_error_after_a_load():
    solution = design("observer")
    table = wlq.compare(solution.problem, radius=solution.radius)
    assert f"PID has kp={table['PID'].controller.kp:.4g}" in str(table)
    assert "IAE after a load" in str(table)
    assert max(table[name].controller.margins().sensitivity for name in ("PI", "PID")) <= 1.6


def test_several_controls_are_refused():
    a, b = steps(600, 1), steps(600, 2)
    model = wlq.identify(
        {"a": a, "b": b, "y": lag(a + b) + noise(600)}, controls=["a", "b"], outputs="y"
    )
    with pytest.raises(wlq.InputError, match="one control"):
        wlq.design(model, form="PID")
