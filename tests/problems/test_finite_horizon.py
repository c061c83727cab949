import numpy as np
import pytest
import scipy.optimize

import wlq
from tests.helpers import random_problem, relative_error


@pytest.mark.slow
def test_one_stage_game_matches_brute_force():
    problem, penalty = random_problem(4, horizon=1), 60.0
    plant, x = problem.system, problem.x0

    def best_move(u, sample):
        def loss(w):
            after = plant.A @ x + plant.B @ u + plant.Xi @ w
            return penalty * (w - sample) @ (w - sample) - after @ problem.Qf @ after

        return scipy.optimize.minimize(loss, sample, jac="3-point", tol=1e-11)

    def cost(u):
        u = np.array([u])
        stage = x @ problem.Q @ x + u @ problem.R @ u + 2 * x @ problem.N @ u
        return stage - np.mean([best_move(u, sample).fun for sample in problem.samples])

    brute, solution = scipy.optimize.minimize_scalar(cost), problem.solve(penalty=penalty)
    atoms = np.array([best_move(np.array([brute.x]), w).x for w in problem.samples])
    assert solution.value == pytest.approx(brute.fun, rel=1e-9)
    assert solution.controller(x)[0] == pytest.approx(brute.x, abs=1e-6)
    np.testing.assert_allclose(solution.adversary.atoms(x, [brute.x]), atoms, atol=1e-6)
    assert solution.radius**2 == pytest.approx(((atoms - problem.samples) ** 2).sum(1).mean())
    assert problem.critical_penalty == pytest.approx(
        np.linalg.eigvalsh(plant.Xi.T @ problem.Qf @ plant.Xi)[-1]
    )


@pytest.mark.parametrize("seed", range(4))
def test_long_horizon_approaches_the_average_cost(seed):
    average = random_problem(seed).solve(radius=0.1)
    finite = random_problem(seed, 1000).solve(penalty=average.penalty)
    assert finite.value == pytest.approx(average.value, rel=0.03)
    assert relative_error(finite.controller.K[0], average.controller.K) < 1e-9
    assert relative_error(finite.controller.offset[0], average.controller.offset) < 1e-9
    assert relative_error(finite.r[0], average.r) < 1e-9


def test_stages_of_different_lengths_follow_the_papers_recursion():
    rng, penalty = np.random.default_rng(0), 40.0
    plant = random_problem(1).system
    A, B, Xi, eye = plant.A, plant.B, plant.Xi, np.eye(3)
    stages = [rng.normal(t, 1, (2 + t, 2)) for t in range(4)]
    problem = wlq.FiniteHorizonMinimax(plant, 1, 1, stages, horizon=4, Qf=2, x0=[1, 0, 1])
    solution = problem.solve(penalty=penalty)

    Phi, P, r, z = B @ B.T - Xi @ Xi.T / penalty, 2 * eye, np.zeros(3), 0.0
    for w in reversed(stages):
        push, inner = Xi @ w.mean(axis=0), np.linalg.inv(eye + P @ Phi)
        stretch = np.linalg.inv(np.eye(2) - Xi.T @ P @ Xi / penalty)
        z += np.trace(stretch @ Xi.T @ P @ Xi @ w.T @ w) / len(w)
        z += push @ (inner - np.linalg.inv(eye - P @ Xi @ Xi.T / penalty)) @ P @ push
        z += (2 * push - Phi @ r) @ inner @ r
        P, r = eye + A.T @ inner @ P @ A, A.T @ inner @ (P @ push + r)
    x = problem.x0
    assert solution.cost_to_go(x) == pytest.approx(x @ P @ x + 2 * r @ x + z)
    assert solution.value == pytest.approx(solution.cost_to_go(x) / 4)
    assert (solution.P.shape, solution.r.shape, solution.poles) == ((5, 3, 3), (5, 3), None)
    assert solution.adversary.atoms(x, [0, 0], 3).shape == (5, 2)


def test_optimum_at_the_boundary_is_flagged_and_bounded():
    # From rest with no samples, only the adversary's own push costs anything: q·θ².
    problem = wlq.FiniteHorizonMinimax(wlq.System.from_matrices(1, 1), 3, 1, horizon=1)
    solution = problem.solve(radius=0.5)
    assert solution.at_boundary
    assert 0.75 < solution.guaranteed_cost < 0.75 * (1 + 1e-6)


def test_control_with_neither_cost_nor_effect_is_left_at_zero():
    plant = wlq.System.from_matrices([[2, -1], [1, 0]], [1, 0])
    solution = wlq.FiniteHorizonMinimax(plant, [0, 1], 0, horizon=3, x0=[1, 1]).solve(radius=0)
    assert solution.value == pytest.approx(2 / 3)
    assert not solution.controller.K[-1].any()


def test_unstable_state_that_costs_nothing_does_not_overflow():
    plant = wlq.System.from_matrices(np.diag([0.0, 10.0]), [1, 0], [1, 1])
    solution = wlq.FiniteHorizonMinimax(plant, [1, 0], 1, [-1, 1], horizon=400).solve(radius=0.5)
    assert solution.guaranteed_cost == pytest.approx(1.5**2)


def test_cost_that_overflows_is_an_error():
    problem = wlq.FiniteHorizonMinimax(wlq.System.from_matrices(10, 0, 1), 1, 1, horizon=400)
    with pytest.raises(wlq.SolverError, match="shorten the horizon"):
        problem.solve(radius=1)
