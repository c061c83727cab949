"""Plants in poor coordinates. The values in hard_plants.json were computed to 50 digits."""

import json
from contextlib import suppress
from pathlib import Path

import control
import numpy as np
import pytest
import scipy.linalg

import wlq

CASES = json.loads(Path(__file__).with_name("hard_plants.json").read_text())


def rotation(rng, n):
    return np.linalg.qr(rng.normal(size=(n, n)))[0]


def skewed(rng, n, condition):
    T = rotation(rng, n) * np.geomspace(1, condition, n) @ rotation(rng, n)
    return T, np.linalg.inv(T)


@pytest.mark.parametrize("units", range(3))
@pytest.mark.parametrize("name", CASES)
@pytest.mark.slow
def test_hard_plant_meets_its_tolerance_in_any_units(name, units):
    case = CASES[name]
    A, B, Xi, Q = (np.array(case[key]) for key in ("A", "B", "Xi", "Q"))
    s = 2.0 ** (np.random.default_rng(units).integers(-12, 13, (len(A), 1)) * (units > 0))
    C = case["C"] / s.T if "C" in case else None
    plant = wlq.System.from_matrices(s * A / s.T, s * B, s * Xi, C=C)
    data = plant, Q / s / s.T, case["R"], case["samples"]
    if C is None:
        problem = wlq.AverageCostMinimax(*data)
    else:
        V = case["measurement_covariance"]
        problem = wlq.OutputFeedbackMinimax(*data, measurement_covariance=V)
    expected = pytest.approx(case["expect"], rel=case["tolerance"])
    if case["ask"] == "solve":
        solution = problem.solve(radius=case["radius"])
        assert solution.guaranteed_cost == expected
        judged = problem.worst_case(solution.controller, radius=case["radius"])
        assert judged.guaranteed_cost == expected
    else:
        assert problem.critical_penalty == expected


@pytest.mark.parametrize("horizon", [None, 30])
@pytest.mark.parametrize("seed", range(12))
@pytest.mark.slow
def test_poor_coordinates_give_the_same_answer_or_a_solver_error(seed, horizon):
    rng, n, condition = np.random.default_rng(seed), 2 + seed % 4, 10 ** (2 + seed / 2)
    A, B, Xi, samples = (rng.normal(size=size) for size in ((n, n), (n, 1), (n, 2), (9, 2)))
    A *= rng.uniform(0.5, 1.3) / abs(np.linalg.eigvals(A)).max()
    K = control.dlqr(A, B, np.eye(n), 1)[0]

    def answers(T, E):
        data = wlq.System.from_matrices(T @ A @ E, T @ B, T @ Xi), E.T @ E, 1, samples
        problem = (
            wlq.FiniteHorizonMinimax(*data, horizon=horizon)
            if horizon
            else wlq.AverageCostMinimax(*data)
        )
        return (
            lambda: problem.solve(radius=0.3).guaranteed_cost,
            lambda: problem.worst_case(K @ E, radius=0.3).guaranteed_cost,
            lambda: problem.expected_cost(K @ E),
            lambda: problem.critical_penalty,
        )

    good, poor = answers(np.eye(n), np.eye(n)), answers(*skewed(rng, n, condition))
    for expected, answer in zip(good, poor, strict=True):
        # Q's condition is the square of T's, so past 1e4 its rounding starts to decide the cost.
        with suppress(*[wlq.SolverError] * (condition > 1e4)):
            assert answer() == pytest.approx(expected(), rel=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_unstable_loop_is_still_unbounded_in_poor_coordinates(seed):
    T, E = skewed(np.random.default_rng(seed), 3, 1e4)
    plant = wlq.System.from_matrices(T @ np.diag([1.2, 0.5, 0.3]) @ E, T @ np.ones((3, 1)))
    problem = wlq.AverageCostMinimax(plant, E.T @ E, 1, [-1, 1])
    assert problem.expected_cost(np.zeros((1, 3))) == np.inf


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.slow
def test_fast_barely_controllable_plant_is_judged_at_its_own_guarantee(seed):
    rng, n = np.random.default_rng(seed), 3 + seed % 3
    B = rng.normal(size=(n, 1)) * np.geomspace(1, 1e-3, n)[:, None]
    sys = control.ss(rng.normal(size=(n, n)), B, np.eye(n), 0)
    plant = wlq.System(sys, Xi=rng.normal(size=(n, 2)), dt=1e-4)
    problem = wlq.AverageCostMinimax(plant, 1, 1, rng.normal(size=(10, 2)))
    solution = problem.solve(radius=100)
    judged = problem.worst_case(solution.controller, radius=100)
    assert judged.guaranteed_cost == pytest.approx(solution.guaranteed_cost, rel=1e-6)
    assert problem.solve(penalty=problem.critical_penalty * (1 + 1e-6)).radius > solution.radius / 2


def test_free_control_with_a_zero_on_the_circle_has_the_least_cost():
    # The position is put back to zero at every step, so only the last push is paid for.
    plant = wlq.System.from_matrices([[1, 0.1], [0, 1]], [[0.005], [0.1]])
    with pytest.warns(wlq.DriftWarning, match="z = -1"):
        solution = wlq.AverageCostMinimax(plant, [1, 0], 0, [-2, 2]).solve(radius=1)
    assert solution.guaranteed_cost == pytest.approx((0.005 * (2 + 1)) ** 2)


@pytest.mark.parametrize("dt", [1e-2, 1e-3, 1e-4])
@pytest.mark.parametrize("n", [2, 3, 4])
def test_lqg_on_a_fast_chain_of_integrators_costs_what_the_separation_theorem_says(n, dt):
    plant = wlq.System(control.ss(np.eye(n, k=1), np.eye(n)[:, -1:], np.eye(n)[:1], 0), dt=dt)
    A, B, C, Q = plant.A, plant.B, plant.C, plant.C.T @ plant.C
    P = scipy.linalg.solve_discrete_are(A, B, Q, 1)
    X = scipy.linalg.solve_discrete_are(A.T, C.T, B @ B.T, 0.01)
    error = X - X @ C.T @ C @ X / (C @ X @ C.T + 0.01)
    expected = np.trace(B.T @ P @ B) + np.trace((A.T @ P @ A + Q - P) @ error)
    problem = wlq.OutputFeedbackMinimax(plant, Q, 1, [-1, 1], measurement_covariance=0.01)
    assert problem.solve(radius=0).guaranteed_cost == pytest.approx(expected, rel=1e-5)


def test_iteration_refuses_a_slow_loop_and_names_the_remedy():
    with pytest.raises(wlq.SolverError, match="Leave method out"):
        wlq.dlqr(1, 1e-6, 1, 1, method="iteration")
