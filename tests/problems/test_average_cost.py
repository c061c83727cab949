import pickle

import control
import numpy as np
import pytest

import wlq
from tests.helpers import SPHERICAL, peak_gain, random_problem, relative_error, stacked_riccati

SCALAR = wlq.System.from_matrices(1.0, 1.0)


@pytest.mark.parametrize("penalty", [2.001, 3, 100])
def test_scalar_game_has_its_closed_form(penalty):
    mean, variance, phi = 0.1, 0.04, 1 - 1 / penalty
    P = 0.5 + np.sqrt(0.25 + 1 / phi)
    solution = wlq.AverageCostMinimax(SCALAR, 1, 1, [-0.1, 0.3]).solve(penalty=penalty)
    assert solution.P[0, 0] == pytest.approx(P, rel=1e-12)
    assert solution.controller.K[0, 0] == pytest.approx(P / (1 + phi * P), rel=1e-9)
    # At rest x = 0 and u = -w, so the mean costs max over w of w² - λ(w - mean)².
    assert solution.value == pytest.approx(variance * P / (1 - P / penalty) + mean**2 / phi)
    assert solution.controller.offset[0] == pytest.approx(-mean / phi)
    assert solution.mean_state[0] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("target", [{"penalty": np.inf}, {"radius": 0}])
@pytest.mark.parametrize("seed", range(4))
def test_infinite_penalty_is_python_controls_lqr(seed, target):
    problem = random_problem(seed)
    K, P, E = control.dlqr(problem.system.A, problem.system.B, problem.Q, problem.R, problem.N)
    solution = problem.solve(**target)
    assert relative_error(solution.controller.K, K) < 1e-10
    assert relative_error(solution.P, P) < 1e-10
    np.testing.assert_allclose(np.poly(solution.poles), np.poly(E), atol=1e-9)
    assert (solution.penalty, solution.radius, solution.guaranteed_cost) == (
        np.inf,
        0,
        solution.value,
    )


@pytest.mark.parametrize("method", ["auto", "doubling", "qz", "iteration"])
@pytest.mark.parametrize("seed", range(8))
def test_every_method_matches_scipy_on_the_stacked_game(seed, method):
    problem = random_problem(seed)
    solution = problem.solve(radius=0.2, method=method)
    assert relative_error(solution.P, stacked_riccati(problem, solution.penalty)) < 1e-9


@pytest.mark.parametrize("horizon", [None, 12])
@pytest.mark.parametrize("seed", range(6))
def test_solving_at_the_radius_spent_gives_the_penalty_back(seed, horizon):
    problem = random_problem(seed, horizon)
    for penalty in problem.critical_penalty * np.array([1.01, 2, 1e4]):
        first = problem.solve(penalty=penalty)
        second = problem.solve(radius=first.radius)
        assert second.penalty == pytest.approx(penalty, rel=1e-8)
        assert second.guaranteed_cost == pytest.approx(first.guaranteed_cost, rel=1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_mean_state_is_where_the_mean_comes_to_rest(seed):
    problem = random_problem(seed)
    plant, solution = problem.system, problem.solve(radius=0.1)
    x = np.zeros(plant.nstates)
    for _ in range(400):
        u = solution.controller(x)
        x = plant.A @ x + plant.B @ u + plant.Xi @ solution.adversary.atoms(x, u).mean(axis=0)
    np.testing.assert_allclose(solution.mean_state, x, atol=1e-8)


@pytest.mark.parametrize("seed", range(4))
def test_no_samples_is_h_infinity_at_the_boundary(seed):
    problem = random_problem(seed).with_samples(None)
    solution = problem.solve(radius=2)
    assert solution.at_boundary
    assert solution.penalty > problem.critical_penalty
    assert solution.guaranteed_cost == pytest.approx(4 * problem.critical_penalty, rel=1e-6)
    assert peak_gain(problem, solution.controller.K) == pytest.approx(solution.penalty, rel=1e-4)


@pytest.mark.parametrize("horizon", [None, 20])
@pytest.mark.parametrize("seed", [0, 1, 2, 3, 12, 28])
@pytest.mark.slow
def test_outcome_is_right_on_both_sides_of_the_critical_penalty(seed, horizon):
    critical = random_problem(seed, horizon).critical_penalty
    for gap in (1e-2, 1e-5, 1e-8):
        assert random_problem(seed, horizon).solve(penalty=critical * (1 + gap)).value > 0
    for gap in (0, 1e-8, 1e-5, 1e-2, 1, 2):
        with pytest.raises(wlq.PenaltyTooSmallError, match="radius=") as caught:
            random_problem(seed, horizon).solve(penalty=critical * (1 - gap))
        assert pickle.loads(pickle.dumps(caught.value)).critical_penalty == critical


def test_exact_critical_penalty_is_refused():
    with pytest.raises(wlq.PenaltyTooSmallError):
        wlq.AverageCostMinimax(SCALAR, 1, 1).solve(penalty=2)


def test_double_integrator_has_its_published_guarantee():
    solution = wlq.examples.double_integrator(None, SPHERICAL).solve(radius=0.3)
    assert solution.guaranteed_cost == pytest.approx(0.36291, abs=5e-6)
    assert not solution.at_boundary


def test_disturbance_that_costs_nothing_needs_no_penalty():
    problem = wlq.AverageCostMinimax(wlq.System.from_matrices(0.5, 1, 0), 1, 1, [1, 2])
    assert (problem.critical_penalty, problem.solve(radius=1).guaranteed_cost) == (0, 0)


def test_unstabilizable_plant_is_named_by_mode_and_state():
    plant = control.ss(np.diag([0.5, 1.25]), [[1], [0]], np.eye(2), 0, True, states=["ok", "stuck"])
    problem = wlq.AverageCostMinimax(plant, 1, 1)
    for ask in (lambda: problem.solve(radius=1), lambda: problem.critical_penalty):
        with pytest.raises(wlq.NotStabilizableError, match=r"z = 1.25 \(in stuck\)"):
            ask()
    assert not problem.assumptions(10).stabilizable


def test_assumptions_tell_the_papers_needs_from_ours():
    assert repr(wlq.AverageCostMinimax(SCALAR, 1, 1).assumptions(3)).endswith("all hold>")
    assert not wlq.AverageCostMinimax(SCALAR, 1, 1).assumptions(1.5).admissible
    outside = wlq.examples.double_integrator(None).assumptions(3)
    assert (outside.admissible, outside.phi_semidefinite, outside.observable) == (True, False, True)
    grid = wlq.examples.ieee39().assumptions(1.5)
    assert (grid.phi_stabilizable, grid.observable, grid.stationary) == (True, False, False)
    assert "Needed by wlq" in str(grid)


@pytest.mark.parametrize("horizon", [None, 5])
def test_problems_and_solutions_pickle_and_stay_immutable(horizon):
    problem = random_problem(1, horizon)
    solution = problem.solve(radius=0.1)
    problem2, solution2 = pickle.loads(pickle.dumps((problem, solution), protocol=4))
    assert problem2.solve(radius=0.1).guaranteed_cost == solution2.guaranteed_cost
    for array in (problem2.Q, problem2.samples, solution2.P, solution2.controller.K, solution.r):
        assert not array.flags.writeable
    with pytest.raises(AttributeError, match="immutable"):
        problem.Q = 2
