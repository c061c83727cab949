"""Controllers run on a finely stepped continuous plant whose control really is late."""

import control
import numpy as np
import pytest

import wlq
from tests.helpers import assert_mean_is, swell

PARTS, DT = 40, 0.1
CART = control.ss([[0, 1], [0, -0.3]], [[0, 0], [1, 1]], [[1, 0]], 0)
FINE = CART.sample(DT / PARTS)


def late(delay):
    return wlq.System(CART, disturbances=1, dt=DT, delay=delay)


def run_late(controller, delay, pushes, x0=(0, 0), reads=2):
    """Return the states and controls at each step. Nothing here knows how wlq treats a delay."""
    x, state, rows = np.array(x0, float), None, []
    queue = [0.0] * round(delay / DT * PARTS)
    pulses = np.hstack([np.linalg.matrix_power(FINE.A, k) @ FINE.B[:, :1] for k in range(PARTS)])
    whole = CART.sample(DT)
    for w in pushes:
        u, state = controller.step(state, x[:reads])
        rows.append([*x, *u])
        queue += [u[0]] * PARTS
        acting, queue = queue[:PARTS], queue[PARTS:]
        x = whole.A @ x + pulses @ acting[::-1] + whole.B[:, 1] * w
    return np.array(rows)


def problem(kind, plant):
    log = swell(400) if "memory" in kind else np.random.default_rng(0).normal(0.2, 1, 400)
    if kind == "finite":
        return wlq.FiniteHorizonMinimax(plant, [100, 1], 0.1, log, horizon=40, x0=[1, 0])
    options = {"memory": 2 * ("memory" in kind)}
    if "output" in kind:
        return wlq.OutputFeedbackMinimax(
            plant, [100, 1], 0.1, log, measurement_covariance=1e-12, **options
        )
    return wlq.AverageCostMinimax(plant, [100, 1], 0.1, log, **options)


@pytest.mark.parametrize("delay", [0.03, 0.1, 0.25])
@pytest.mark.parametrize("kind", ["state", "memory", "output", "finite"])
@pytest.mark.slow
def test_the_guarantee_is_what_the_late_plant_pays_under_the_worst_pushes(kind, delay, tmp_path):
    wlq.save(problem(kind, late(delay)).solve(radius=0.2), tmp_path / "late.json")
    solution = wlq.load(tmp_path / "late.json")
    steps, x0 = (40, [1, 0]) if kind == "finite" else (1500, [0, 0])
    runs = wlq.simulate(
        solution.problem, solution.controller, solution.adversary, runs=100, steps=steps, seed=0
    )
    assert_mean_is(runs.costs, solution.guaranteed_cost, bias=0.02)
    rows = run_late(solution.controller, delay, runs.disturbances[0, 0], x0, 1 + (kind != "output"))
    assert runs.states.shape[0] == 2
    assert pytest.approx(runs.states[:, 0, :-1], abs=1e-3) == rows[:, :2].T


@pytest.mark.parametrize("declared", [0, 0.05])
@pytest.mark.parametrize("kind", ["state", "memory", "output"])
@pytest.mark.slow
def test_the_loop_is_lost_just_past_its_delay_margin(kind, declared):
    options = {"margin": 0.5} if kind == "output" else {}
    controller = problem(kind, late(declared)).solve(radius=0.2, **options).controller
    edge, reads = declared + controller.margins().delay, 1 + (kind != "output")
    for change, settles in ((-1.5 * DT / PARTS, True), (1.5 * DT / PARTS, False)):
        u = run_late(controller, edge + change, np.zeros(600), [0.01, 0], reads)[:, 2]
        assert (np.ptp(u[-100:]) < np.ptp(u[100:200])) == settles


@pytest.mark.parametrize("kind", ["state", "memory", "output", "output, memory"])
@pytest.mark.slow
def test_margins_are_met_when_asked_for(kind):
    given = problem(kind, late(0))
    solution = given.solve(radius=0.1, margin=0.6, delay_margin=0.25)
    margins = solution.controller.margins()
    assert given.solve(radius=0.1).controller.margins().delay < 0.25 <= margins.delay < 0.4
    assert kind == "state" or margins.disk >= 0.6
    u = run_late(solution.controller, 0.24, np.zeros(900), [1, 0], 1 + ("output" not in kind))[:, 2]
    assert np.ptp(u[-100:]) < np.ptp(u[:100]) / 10
    judged = given.worst_case(solution.controller, radius=0.1)
    assert judged.guaranteed_cost == pytest.approx(solution.guaranteed_cost)


def test_limits_look_past_the_delay():
    solution = problem("state", late(0.35)).with_samples([-0.01, 0.01]).solve(radius=0.001)
    limited = solution.with_limits({"u[0]": 2, "x[0]": (None, 0.01)})
    free, kept = (run_late(c, 0.35, np.zeros(100), [-2, 0]) for c in (solution.controller, limited))
    assert abs(kept[:, 2]).max() == 2
    assert kept[:, 0].max() <= 0.01 < free[:, 0].max()


def test_each_control_has_a_delay_of_its_own():
    plant = wlq.System(control.ss(0, [[1, 1]], 1, 0), dt=1, delay=[0.25, 2])
    step = wlq.Controller(plant, [[0], [0]], offset=[1, 10])
    runs = wlq.simulate(wlq.AverageCostMinimax(plant, 1, 1), step, steps=4, runs=1)
    assert runs.states[0, 0] == pytest.approx([0, 0.75, 1.75, 12.75, 23.75])


@pytest.mark.slow
def test_design_warns_of_a_loop_that_a_quarter_step_would_break():
    plant, log = wlq.System(control.ss(0, 1, 1, 0), dt=1), swell(500)
    with pytest.warns(UserWarning, match=r"quarter of a step.*delay_margin=0\.05"):
        wlq.design(late(0), [1e4, 0], 1e-6, log, margin=0, seed=0)
    assert (
        wlq.design(plant, 1, 1e-6, log, margin=0, delay_margin=0.5).controller.margins().delay
        >= 0.5
    )


@pytest.mark.slow
def test_a_margin_out_of_reach_is_named():
    plant = wlq.System(control.ss(1, 1, 1, 0), dt=0.1)  # No loop survives a delay of 2 / pole.
    with pytest.warns(UserWarning, match=r"delay margin is [\d.]+, less than the 3 asked"):
        wlq.AverageCostMinimax(plant, 1, 1, [-1, 1]).solve(radius=0.1, delay_margin=3)


@pytest.mark.parametrize(
    ("model", "delay", "message"),
    [(CART, -0.1, "delay"), (CART.sample(DT), 0.05, "whole"), (CART, 100, "300")],
)
def test_bad_delays(model, delay, message):
    with pytest.raises(wlq.InputError, match=message):
        wlq.System(model, disturbances=1, dt=DT, delay=delay)
