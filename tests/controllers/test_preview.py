"""A set point that is known in advance."""

import control
import numpy as np
import pytest

import wlq
from benchmarks import preview, processes
from tests.helpers import cart, swell
from tests.rigs import oven, oven_design, two_loops

pytestmark = pytest.mark.slow
PROFILE = np.interp(np.arange(260), [40, 100, 160, 220], [40, 52, 52, 35])


def followed(controller, profile=PROFILE, *, ahead=True):
    """Return the true oven's temperatures and powers."""
    y, state, rows = profile[0], None, []
    for t in range(len(profile)):
        setpoint = profile[t:] if ahead else profile[t]
        u, state = controller.step(state, y, setpoint=setpoint, measured=0)
        rows.append((y, u[0]))
        y += 0.1 * (20 + 0.5 * u[0] - y)
    return np.transpose(rows)


@pytest.mark.parametrize("name", ["balanced", "two lags", "inverse response"])
def test_the_error_on_ramps_falls_tenfold_for_little_more_control(name):
    error, peak = preview.gains(processes.BATCH[name], 100).T
    assert error.max() < 0.1
    assert peak.max() < 1.5


@pytest.mark.parametrize("form", ["observer", "PID"])
def test_the_feedback_and_the_guarantee_are_as_they_were(form):
    plain, ahead = oven_design(form, 0), oven_design(form)
    assert ahead.guaranteed_cost == plain.guaranteed_cost
    assert followed(ahead.controller, ahead=False) == pytest.approx(
        followed(plain.controller, ahead=False)
    )


@pytest.mark.parametrize("form", ["observer", "PID"])
def test_a_ramp_is_followed_with_no_steady_lag(form):
    ramp = 30 + 0.1 * np.arange(300)
    lags = [
        (ramp - followed(oven_design(form, time).controller, ramp, ahead=time > 0)[0])[200] / 0.1
        for time in (0, 50)
    ]
    assert lags[0] > 3
    assert abs(lags[1]) < 0.02 * lags[0]  # The model's gain is not quite the oven's.


def test_a_gain_on_a_known_plant_follows_a_ramp_exactly():
    plant = wlq.System.from_matrices(cart().A, cart().B, C=[[1, 0]], dt=0.1)
    controller = wlq.design(
        plant, 1, 0.1, swell(50) - swell(50).mean(), preview=4, memory=0, seed=0
    ).controller
    ramp = 0.01 * np.arange(400.0)
    x, state = np.zeros(2), None
    for t in range(300):
        u, state = controller.step(state, x, setpoint=ramp[t:])
        x = plant.A @ x + plant.B @ u
    assert x == pytest.approx([ramp[300], 0.1], abs=1e-6)


def test_limits_hold_and_the_plan_sees_the_profile():
    limits = {"power": (0, 66), "heat": (None, 50)}
    errors = []
    for time in (0, 50):
        limited = oven_design("observer", time).with_limits(limits)
        y, u = followed(limited, ahead=time > 0)
        assert 0 <= u.min() <= u.max() <= 66
        assert y.max() < 50.05
        errors.append(abs(y - PROFILE.clip(max=50)).sum())
    assert errors[1] < errors[0] / 2


def test_simulate_iosystem_and_a_stored_file_give_the_controls_of_step(tmp_path):
    solution = oven_design("observer")
    limited = solution.with_limits({"power": (0, 66)})
    wlq.save(limited, tmp_path / "law.json")
    y, u = followed(limited)
    assert np.array_equal(followed(wlq.load(tmp_path / "law.json"))[1], u)

    block = limited.iosystem(tracking=True)
    assert block.input_labels[:2] == ["setpoint_heat", "setpoint_heat_in_1"]
    rows = [PROFILE.take(np.arange(len(y)) + k, mode="clip") for k in range(25)]
    start = limited.start(y[0], setpoint=PROFILE, measured=0)
    times = 2.0 * np.arange(len(y))
    response = control.input_output_response(block, times, [*rows, 0 * y, y], start)
    assert response.outputs.ravel() == pytest.approx(u)

    runs = wlq.simulate(solution.problem, limited, setpoint=PROFILE[None], runs=1, seed=0)
    late = wlq.simulate(
        solution.problem,
        oven_design("observer", 0).controller,
        setpoint=PROFILE[None],
        runs=1,
        seed=0,
    )
    assert runs.costs.mean() < late.costs.mean()


def test_more_rows_are_ignored_and_the_last_one_holds():
    controller = oven_design("observer").controller

    def first(setpoint):
        return controller.step(None, 40, setpoint=setpoint)[0]

    assert first(PROFILE[30:]) == first(PROFILE[30:55]) == first({"heat": PROFILE[30:]})
    assert first(PROFILE[30:]) != first(PROFILE[30:54])
    assert first([40, 41]) == first([40] + [41] * 30)


def test_bad_input():
    controller = wlq.design(two_loops(), form="PI", preview=12, seed=0).controller
    with pytest.raises(wlq.InputError, match="2 columns"):
        controller.step(None, [0, 0], setpoint=np.zeros((12, 3)))
    with pytest.raises(wlq.InputError, match="finite"):
        controller.step(None, [0, 0], setpoint=[[0, 0], [0, np.nan]])
    with pytest.raises(wlq.InputError, match="need a design with a preview"):
        oven_design("observer", 0).controller.step(None, 40, setpoint=PROFILE)
    with pytest.raises(wlq.InputError, match="only the present set point"):
        wlq.design(oven(), form="simple-pid", preview=50)
    for time in -1, 0.5, 1e9:
        with pytest.raises(wlq.InputError, match="preview"):
            wlq.design(oven(), preview=time)


def test_a_preview_that_is_too_short_says_so():
    with pytest.warns(wlq.OvershootWarning, match="preview is short"):
        wlq.design(oven(), settling_time=60, preview=4, seed=0)
