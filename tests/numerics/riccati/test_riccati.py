import numpy as np
import pytest
import scipy.linalg

import wlq
from tests.helpers import random_problem, relative_error, stacked_riccati
from wlq.numerics.linalg.stein import Dynamics
from wlq.numerics.riccati import methods
from wlq.numerics.riccati.certify import certify
from wlq.numerics.riccati.data import Game, Inadmissible
from wlq.problems.problem import plant_of


@pytest.mark.parametrize("seed", range(8))
def test_each_method_is_right_before_any_refinement(seed):
    problem = random_problem(seed)
    game, penalty = plant_of(problem).game.linear(), 1.5 * problem.critical_penalty
    for P in (
        methods.doubling(game, penalty, 0 * game.A),
        methods.qz(game, penalty),
        methods.iteration(game, penalty, 0 * game.A),
    ):
        assert relative_error(P, stacked_riccati(problem, penalty)) < 1e-9


def scalar_game(a, q):
    return Game(*(np.array([[x]], float) for x in (a, 1, 1, q, 1, 0)))


def test_newton_mends_a_rough_solution():
    P = certify(scalar_game(1, 1), np.array([[1.5]]), np.inf).P
    assert P[0, 0] == pytest.approx((1 + np.sqrt(5)) / 2, rel=1e-13)


def test_solution_that_does_not_stabilize_is_refused():
    with pytest.raises(wlq.SolverError, match="stabilize"):
        certify(scalar_game(2, 0), np.zeros((1, 1)), np.inf)


def test_stabilizing_solution_below_the_critical_penalty_is_refused():
    # At λ = 1.5 the equation is P² - P - 3 = 0, whose stabilizing root leaves λ - P negative.
    with pytest.raises(Inadmissible):
        certify(scalar_game(1, 1), np.array([[(1 + np.sqrt(13)) / 2]]), 1.5)


def test_negative_solution_is_refused():
    # At λ = 0.5 the equation is P² + 4P + 1 = 0 for a = 2, and both roots are negative.
    with pytest.raises(wlq.SolverError, match="unstable without the adversary"):
        certify(scalar_game(2, 1), np.array([[-1 - np.sqrt(2)]]) * 1.2, 0.5)


def test_auto_falls_back_when_doubling_is_wrong_and_raises_when_all_are(monkeypatch):
    def rubbish(game, *_):
        return np.full_like(game.A, np.nan)

    monkeypatch.setattr(methods, "doubling", rubbish)
    assert wlq.dlqr(1, 1, 1, 1)[1][0, 0] == pytest.approx((1 + np.sqrt(5)) / 2)
    monkeypatch.setattr(methods, "qz", rubbish)
    with pytest.raises(wlq.SolverError, match="No result passed"):
        wlq.dlqr(1, 1, 1, 1)


@pytest.mark.parametrize("radius", [0.5, 1 - 1e-6])
def test_stein_equations_match_scipy_for_fast_and_slow_loops(radius):
    rng = np.random.default_rng(0)
    F, root = rng.normal(size=(2, 5, 5))
    F, W = F * radius / abs(np.linalg.eigvals(F)).max(), root @ root.T
    dynamics = Dynamics(F)
    assert dynamics.stable
    assert relative_error(dynamics.covariance(W), scipy.linalg.solve_discrete_lyapunov(F, W)) < 1e-7
    assert relative_error(dynamics.cost(W), scipy.linalg.solve_discrete_lyapunov(F.T, W)) < 1e-7


@pytest.mark.parametrize("F", [[[1, 1], [0, 1]], [[0.6, 0.8], [-0.8, 0.6]], [[-1.0]], [[np.nan]]])
def test_marginal_loop_is_not_stable(F):
    assert not Dynamics(np.array(F, float)).stable
