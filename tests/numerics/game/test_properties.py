import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import wlq
from tests.helpers import drifts, random_problem

quick = settings(max_examples=25, derandomize=True, deadline=None, database=None)
seeds, horizons, radii = st.integers(0, 10_000), st.sampled_from([None, 6]), st.floats(0.01, 2)


def rebuilt(problem, T, cost=1.0, unit=1.0):
    """The same problem in the state Tx, with the cost and the disturbance rescaled."""
    old, E = problem.system, np.linalg.inv(T)
    plant = wlq.System.from_matrices(T @ old.A @ E, T @ old.B, T @ old.Xi / unit)
    data = plant, cost * E.T @ problem.Q @ E, cost * problem.R, unit * problem.samples
    N = cost * E.T @ problem.N
    if problem.horizon is None:
        return wlq.AverageCostMinimax(*data, N=N)
    return wlq.FiniteHorizonMinimax(*data, N=N, horizon=problem.horizon, x0=T @ problem.x0)


@quick
@given(seeds, horizons, radii, st.sampled_from([1e-9, 1, 1e9]), st.sampled_from([1e-6, 1, 1e6]))
def test_guarantee_is_the_same_in_any_coordinates_and_units(seed, horizon, radius, cost, unit):
    problem, rng = random_problem(seed, horizon), np.random.default_rng(seed)
    n = problem.system.nstates
    T = 10 ** rng.uniform(-4, 4, (n, 1)) * np.linalg.qr(rng.normal(size=(n, n)))[0]
    first = problem.solve(radius=radius)
    second = rebuilt(problem, T, cost, unit).solve(radius=radius * unit)
    assert second.guaranteed_cost / cost == pytest.approx(first.guaranteed_cost, rel=1e-7)
    np.testing.assert_allclose(second.controller.K @ T, first.controller.K, rtol=1e-5, atol=1e-6)


@quick
@given(seeds, horizons, radii, st.floats(1.01, 5))
def test_guarantee_rises_with_the_radius(seed, horizon, radius, factor):
    solve = random_problem(seed, horizon).solve
    costs = [solve(radius=r).guaranteed_cost for r in (0, radius, factor * radius)]
    assert costs[0] < costs[1] < costs[2]


@quick
@given(seeds, horizons, st.floats(1.001, 10), st.floats(1.01, 10))
def test_value_falls_with_the_penalty(seed, horizon, above, factor):
    problem = random_problem(seed, horizon)
    low = above * problem.critical_penalty
    values = [problem.solve(penalty=penalty).value for penalty in (low, factor * low, np.inf)]
    assert values[0] > values[1] > values[2]


@quick
@given(seeds, horizons, st.floats(1.05, 10))
def test_neither_player_gains_by_leaving_the_saddle_point(seed, horizon, above):
    problem, rng = random_problem(seed, horizon), np.random.default_rng(seed)
    plant, penalty = problem.system, above * problem.critical_penalty
    solution = problem.solve(penalty=penalty)
    x = rng.normal(size=plant.nstates)

    def payoff(u, atoms):
        stage = x @ problem.Q @ x + u @ problem.R @ u + 2 * x @ problem.N @ u
        later = [solution.cost_to_go(plant.A @ x + plant.B @ u + plant.Xi @ w, 1) for w in atoms]
        return stage + np.mean(later) - penalty * ((atoms - problem.samples) ** 2).sum(1).mean()

    u = solution.controller(x)
    atoms, other = solution.adversary.atoms(x, u), u + 0.1 * rng.normal(size=u.shape)
    saddle = payoff(u, atoms)
    assert saddle == pytest.approx(solution.cost_to_go(x) + (0 if horizon else solution.value))
    assert payoff(u, atoms + 0.1 * rng.normal(size=atoms.shape)) < saddle
    assert payoff(other, solution.adversary.atoms(x, other)) > saddle


entries = st.one_of(
    st.sampled_from([0.0, 1.0, -1.0, 0.5, 2.0]),
    st.floats(-3, 3),
    st.sampled_from([1e-300, 1e-12, 1e12, 1e200]),
)


@drifts
@settings(quick, max_examples=200)
@given(st.data(), st.integers(1, 3), st.integers(1, 2), horizons)
@pytest.mark.slow
def test_arbitrary_arrays_give_a_checked_result_or_a_wlq_error(data, n, m, horizon):
    A, B, Xi, C, D, w = (
        data.draw(arrays(float, shape, elements=entries))
        for shape in [(n, n), (n, m), (n, 1), (n, n), (m, m), (3, 1)]
    )
    target = {data.draw(st.sampled_from(["penalty", "radius"])): abs(data.draw(entries))}
    with np.errstate(all="ignore"):
        args = wlq.System.from_matrices(A, B, Xi), C.T @ C, D.T @ D, w
    try:
        if horizon:
            solution = wlq.FiniteHorizonMinimax(*args, horizon=horizon).solve(**target)
        else:
            solution = wlq.AverageCostMinimax(*args).solve(**target)
    except wlq.WlqError:
        return
    results = solution.P, solution.r, solution.controller.K, solution.controller.offset
    assert all(np.isfinite(X).all() for X in results)
    assert 0 <= solution.value <= solution.guaranteed_cost < np.inf
    if horizon is None:
        assert abs(solution.poles).max() < 1 + 1e-3
