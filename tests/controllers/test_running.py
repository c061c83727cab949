"""Set points, no offset, other controls applied and readings lost, for each kind of design."""

from functools import cache

import control
import numpy as np
import pytest

import wlq
from tests.helpers import assert_mean_is, sampled, swell
from tests.rigs import oven, run_oven, run_plant

KINDS = ["state", "state, memory", "output", "output, memory"]


def room(gain=1.0):
    return sampled([[-0.5, 0.3], [0.05, -0.06]], [[0.5 * gain, 0.2], [0, 0.01]], 1.0, [[1, 0]])


@cache
def designed(kind, **options):
    noisy = {"measurement_covariance": 1e-3} if "output" in kind else {}
    memory, options = 2 * ("memory" in kind), {"R": 0.5} | options
    return wlq.design(
        room(), [10, 0], samples=swell(300), memory=memory, seed=0, **noisy, **options
    )


def reader(kind):
    return (lambda x: x[:1]) if "output" in kind else (lambda x: x)


@cache
def thermostat():
    return wlq.design(oven(), 1, 1e-2, seed=0)


@pytest.mark.parametrize("limits", [None, {"u[0]": (0, 12)}])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_no_offset_whatever_the_load_or_the_gain(kind, limits):
    solution = designed(kind, offset_free=True)
    controller = solution.with_limits(limits) if limits else solution.controller
    x, u = run_plant(room(1.25), controller, [0, 0], np.full(2500, 3), reader(kind), setpoint=20)
    assert x[-1, 0] == pytest.approx(20, abs=1e-3)
    assert not limits or (u.min() >= 0 and u.max() == 12 and x[:, 0].max() < 21.5)
    plain = designed(kind).controller
    x, _ = run_plant(room(1.25), plain, [0, 0], np.full(2500, 3), reader(kind), setpoint=20)
    assert abs(x[-1, 0] - 20) > 0.02


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("options", [{"offset_free": 20}, {"moves": 2, "R": 0}], ids=str)
@pytest.mark.slow
def test_the_guarantee_is_exact_for_the_whole_law(kind, options):
    solution = designed(kind, **options)
    runs = wlq.simulate(
        solution.problem, solution.controller, solution.adversary, runs=60, steps=4000, seed=0
    )
    u, weights = runs.inputs[0], {"R": 0.5, "moves": 0} | options
    by_hand = 10 * runs.states[0, :, :-1] ** 2 + weights["R"] * u**2
    by_hand += weights["moves"] * np.diff(u, prepend=0) ** 2
    assert runs.costs == pytest.approx(by_hand.mean(axis=1))
    assert_mean_is(runs.costs, solution.guaranteed_cost, bias=0.03)


def test_a_weight_on_moves_is_lq_on_the_last_control():
    plant = room()
    A, B = np.block([[plant.A, plant.B], [0, 0, 1]]), np.vstack([plant.B, 1])
    K = control.dlqr(A, B, np.diag([10, 0, 0.5]), 2.5, np.array([[0], [0], [0.5]]))[0]
    controller = (
        wlq.AverageCostMinimax(plant, [10, 0], 0.5, [-1, 1], moves=2).solve(radius=0).controller
    )
    x, u = run_plant(plant, controller, [1, 2], np.zeros(5))
    assert np.diff(u, axis=0) == pytest.approx(-np.hstack([x[1:], u[:-1]]) @ K.T)


@pytest.mark.parametrize("kind", KINDS)
def test_a_set_point_is_reached_much_as_lqr_reaches_it(kind):
    (xd, ud), plant = room().equilibrium([20.0]), room()
    P = control.dlqr(plant.A, plant.B, np.diag([10, 0]), 0.5)[1]
    x, u = run_plant(
        plant, designed(kind).controller, [0, 0], np.zeros(500), reader(kind), setpoint=20
    )
    assert 10 * ((x[:, 0] - 20) ** 2).sum() + 0.5 * ((u - ud) ** 2).sum() < 1.2 * xd @ P @ xd


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_taking_over_gives_no_bump(kind):
    controller = designed(kind, offset_free=True).controller
    x, u = room().equilibrium([20.0])
    held, y = u - 1.5, reader(kind)(x)  # A load that nobody knows of does the rest.
    first, _ = controller.step(None, y, setpoint=20, applied=held)
    state = None
    for _ in range(3000):
        later, state = controller.step(state, y, setpoint=20, applied=held)
    assert first == pytest.approx(held, abs=1e-3)
    assert later == pytest.approx(held, abs=1e-3)


@pytest.mark.parametrize("gain", [0.4, 0.5, 0.65])
@pytest.mark.slow
def test_a_thermostat_saturates_and_does_not_wind_up(gain):
    limited = thermostat().with_limits({"power": (0, 100)}, rates={"power": 20})
    y, u = run_oven(limited, np.repeat([90, 55, 30], 400), gain, room=4)
    assert (u.min(), u.max()) == (0, 100)
    assert abs(np.diff(u)).max() <= 20 + 1e-9
    assert y[399] == pytest.approx(20 + 100 * gain + 1.2)  # As near as the limit allows.
    assert y[[799, 1199]] == pytest.approx([55, 30], abs=1e-2)
    assert u[405] < 100


def test_a_set_point_past_a_limit_leads_to_the_limit():
    limited = thermostat().with_limits({"power": (0, 100), "heat": (None, 50)})
    (y, _), (other, _) = (run_oven(limited, np.full(600, 60), gain) for gain in (0.5, 0.55))
    assert 49.5 < min(y[-1], other[-1]) <= max(y[-1], other[-1]) <= 50
    assert y.max() < 50.5  # On the way there, the model's error of a per cent shows.


def test_a_measured_disturbance_is_met_at_once():
    rooms, setpoints = np.repeat([0, 10], 200), np.full(400, 40)
    told, untold = (
        abs(run_oven(thermostat().controller, setpoints, room=rooms, start=40, told=told)[0] - 40)
        for told in (True, False)
    )
    assert told[200:].sum() < untold[200:].sum() / 2


def test_lost_readings_are_predicted():
    controller, setpoints = thermostat().with_limits({"power": (0, 100)}), np.full(200, 45)
    whole, holed = (
        run_oven(controller, setpoints, told=True, lost=lost)[0]
        for lost in (None, lambda t: t % 3 == 2 or 20 < t < 40)
    )
    assert holed == pytest.approx(whole, abs=0.1)


@pytest.mark.parametrize("limits", [None, {"u[0]": (0, 12)}])
@pytest.mark.parametrize("kind", KINDS[:2])
def test_simulate_does_what_step_does(kind, limits):
    solution, plant, w = designed(kind, offset_free=True), room(), swell(60, 3)
    controller = solution.with_limits(limits) if limits else solution.controller
    r, t = np.repeat([20.0, 5.0], 30), np.arange(60)
    manual, lost = np.where((t > 10) & (t < 20), 4.0, np.nan), t % 7 == 3
    given = {"setpoint": r, "applied": manual, "missing": lost}
    runs = wlq.simulate(solution.problem, controller, w[None, None], **given)
    x, u, state = np.zeros(2), None, None
    for i in t:
        u, state = controller.step(state, None if lost[i] else x, setpoint=r[i], applied=u)
        u = u if np.isnan(manual[i]) else manual[[i]]
        assert runs.inputs[0, 0, i] == pytest.approx(u[0], abs=1e-7)
        x = plant.A @ x + plant.B @ u + plant.Xi[:, 0] * w[i]


def test_iosystem_does_what_step_does():
    limited = thermostat().with_limits({"power": (0, 100)})
    law = limited.iosystem(tracking=True)
    assert law.input_labels == ["setpoint_heat", "room", "heat"]
    y, u = run_oven(limited, np.full(30, 45), room=2, told=True)
    start = limited.start(y[0], setpoint=45, measured=2)
    response = control.input_output_response(law, 2 * np.arange(30), [45, 2, y], start)
    assert response.outputs.ravel() == pytest.approx(u, abs=1e-7)


@pytest.mark.slow
def test_the_risk_allows_for_the_error_of_estimation():
    plant, samples = room(), np.random.default_rng(0).normal(size=2000)
    problem = wlq.OutputFeedbackMinimax(plant, [1, 0], 1, samples, measurement_covariance=0.25)
    solution = problem.solve(radius=0.01)
    limited = solution.with_limits({"x[0]": (None, 0.2)}, risk=0.05)
    free, kept = (
        np.mean(wlq.simulate(problem, each, runs=10, steps=500, seed=0).states[0] > 0.2)
        for each in (solution.controller, limited)
    )
    assert 0 < kept <= 0.05 < free


def test_bad_set_points():
    controller = designed("state").controller
    with pytest.raises(wlq.InputError, match="setpoint"):
        controller.step(None, [0, 0], setpoint=[1, 2, 3])
    cart = wlq.Controller(sampled([[0, 1], [0, 0]], [[0, 0], [1, 1]], 0.1), [[1, 1]])
    with pytest.raises(wlq.InputError, match="no constant control holds"):
        cart.step(None, [0, 0], setpoint=[1, 1])
    with pytest.raises(wlq.InputError, match="NaN for one missing reading"):
        controller.step(None, [np.inf, 0])


@pytest.mark.parametrize("asked", [{}, {"settling_time": 60}, {"Q": 1, "R": 0.01}])
@pytest.mark.slow
def test_taking_over_below_the_set_point_does_not_first_cool_the_oven(asked):
    controller = wlq.design(oven(), seed=0, **asked).controller
    heat, state, powers = [40.0], None, []
    for t in range(100):
        applied = None if t else 40.0
        u, state = controller.step(state, heat[-1], setpoint=45, measured=0, applied=applied)
        powers.append(u[0])
        heat.append(heat[-1] + 0.1 * (20 + 0.5 * u[0] - heat[-1]))
    assert powers[0] == pytest.approx(40)
    assert min(heat) > 39.99
    assert heat[-1] == pytest.approx(45, abs=0.05)
