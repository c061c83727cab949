"""How many trials the searches take, which unlike their time is the same on any machine."""

import numpy as np
import pytest

import wlq
from wlq.numerics.game.finite import FiniteGame
from wlq.numerics.game.steady import SteadyGame


@pytest.fixture
def trials(monkeypatch):
    penalties = []

    def counted(method):
        return lambda game, penalty, *rest: (
            penalties.append(penalty) or method(game, penalty, *rest)
        )

    for game in (FiniteGame, SteadyGame):
        for name in ("solve", "require_admissible"):
            monkeypatch.setattr(game, name, counted(getattr(game, name)))
    return penalties


@pytest.mark.filterwarnings("ignore::wlq.DriftWarning")
@pytest.mark.parametrize("horizon", [20, 60, 150, None])
@pytest.mark.parametrize("example", ["ieee39", "cart_pole", "quadrotor"])
@pytest.mark.slow
def test_the_critical_penalty_and_the_boundary_take_few_trials(example, horizon, trials):
    given = getattr(wlq.examples, example)(horizon)
    critical, taken = given.critical_penalty, len(trials)
    parts = given.system, given.Q, given.R
    calm = (
        wlq.FiniteHorizonMinimax(*parts, horizon=horizon)
        if horizon
        else wlq.AverageCostMinimax(*parts)
    )
    solution = calm.solve(radius=1.0)
    assert solution.at_boundary
    assert len(trials) - taken <= taken <= 18
    assert critical < solution.penalty < critical * (1 + 1e-7)
    with pytest.raises(wlq.PenaltyTooSmallError):
        calm.solve(penalty=critical * (1 - 1e-9))


def test_a_critical_penalty_set_by_a_pole_on_the_circle(trials):
    # With no control, it is the squared peak of 1/(z − 0.9).
    problem = wlq.AverageCostMinimax(wlq.System.from_matrices(0.9, 0.0, 1.0), 1, 1)
    assert problem.critical_penalty == pytest.approx(100, rel=1e-9)
    assert np.isfinite(trials).sum() <= 25


def with_one_sample(seed, horizon):
    rng = np.random.default_rng(seed)
    A, B, Xi = rng.normal(size=(3, 3, 3))
    system = wlq.System.from_matrices(A / 2, B, Xi)
    return wlq.FiniteHorizonMinimax(system, 1, 1, rng.normal(size=(1, 3)), horizon=horizon)


@pytest.mark.parametrize("seed", [3, 12, 34, 69, 92])
@pytest.mark.parametrize("horizon", [8, 20])
def test_a_radius_that_cannot_be_spent_is_not_sought_past_the_boundary(seed, horizon, trials):
    problem = with_one_sample(seed, horizon)
    solution, taken = problem.solve(radius=30), len(trials)
    assert solution.at_boundary
    assert solution.penalty == pytest.approx(problem.critical_penalty, rel=1e-7)
    assert taken <= len(trials) - taken


@pytest.mark.parametrize("seed", [30, 78, 113])
def test_a_near_miss_does_not_fall_back_on_halving(seed, trials):
    problem = with_one_sample(seed, 20)
    critical = problem.critical_penalty
    assert len(trials) <= 15
    assert problem.solve(penalty=critical * (1 + 1e-7)).penalty > critical
    with pytest.raises(wlq.PenaltyTooSmallError):
        problem.solve(penalty=critical * (1 - 1e-9))
