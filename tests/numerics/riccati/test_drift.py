import control
import numpy as np
import pytest
import scipy.linalg

import wlq
from tests.helpers import drifts, relative_error

UNSEEN = {
    "integrator": [[1.0]],
    "alternating": [[-1.0]],
    "rounded": [[1 + 1e-6]],
    "oscillator": [[0.6, 0.8], [-0.8, 0.6]],
    "chain": [[1, 0.1, 0], [0, 1, 0.1], [0, 0, 1]],
}


@pytest.mark.parametrize("rotated", [False, True])
@pytest.mark.parametrize("block", UNSEEN)
def test_unseen_mode_changes_nothing_but_the_warning(block, rotated):
    rng, d = np.random.default_rng(1), len(UNSEEN[block])
    core = wlq.System.from_matrices([[1.1, 1], [0, 0.7]], [[0], [1]], [[0.3], [0.2]])
    samples = [0.1, 0.5, -0.2]
    expected = wlq.AverageCostMinimax(core, 1, 1, samples).solve(radius=0.2)

    A = np.block([[core.A, np.zeros((2, d))], [rng.normal(size=(d, 2)), np.array(UNSEEN[block])]])
    B, Xi = (np.vstack([X, rng.normal(size=(d, 1))]) for X in (core.B, core.Xi))
    U = np.linalg.qr(rng.normal(size=A.shape))[0] if rotated else np.eye(2 + d)
    plant = wlq.System.from_matrices(U @ A @ U.T, U @ B, U @ Xi)
    problem = wlq.AverageCostMinimax(plant, U[:, :2] @ U[:, :2].T, 1, samples)
    with pytest.warns(wlq.DriftWarning, match=r"x\[2\]") as caught:
        solution = problem.solve(radius=0.2)

    assert [warning.filename for warning in caught] == [__file__]
    tolerance = 1e-5 if block == "rounded" else 1e-8
    assert solution.guaranteed_cost == pytest.approx(expected.guaranteed_cost, rel=tolerance)
    assert relative_error(solution.controller.K, expected.controller.K @ U[:, :2].T) < tolerance
    assert np.isnan(solution.mean_state).tolist() == [rotated] * 2 + [True] * d
    with pytest.warns(wlq.DriftWarning):
        judged = problem.worst_case(solution.controller, radius=0.2)
    assert judged.guaranteed_cost == pytest.approx(expected.guaranteed_cost, rel=tolerance)


@drifts
def test_grid_with_rounded_data_has_the_value_that_long_horizons_see():
    grid = wlq.examples.ieee39(horizon=None)
    plant = wlq.System.from_matrices(grid.system.A.round(7), grid.system.B)
    average = wlq.AverageCostMinimax(plant, grid.Q, 1, grid.samples).solve(penalty=1.5)
    finite = wlq.FiniteHorizonMinimax(plant, grid.Q, 1, grid.samples, horizon=600).solve(
        penalty=1.5
    )
    growth = finite.cost_to_go(np.zeros(20), 0) - finite.cost_to_go(np.zeros(20), 1)
    assert average.value == pytest.approx(growth, rel=1e-3)
    np.testing.assert_allclose(average.controller.offset, finite.controller.offset[0], atol=1e-4)


@pytest.mark.parametrize("dt", [1e-3, 1e-5])
def test_fast_sampling_is_not_taken_for_drift(dt):
    modes = scipy.linalg.block_diag([[0, 1], [-1, -0.1]], [[0, 1], [-4, -0.1]])
    plant = control.ss(modes, [[0], [1], [0], [1]], [[1, 0, 1, 0]], 0)
    Q, sampled = plant.C.T @ plant.C, plant.sample(dt)
    P = wlq.dlqr(sampled, Q, 1)[1]
    assert relative_error(P * dt, control.lqr(plant, Q, 1)[1]) < 10 * dt


def test_faint_weight_is_a_small_unit_and_not_drift():
    P = wlq.dlqr(np.eye(2), np.diag([1, 1e10]), [1, 1e-20], 1)[1]
    np.testing.assert_allclose(P.diagonal(), np.array([1, 1e-20]) * (1 + np.sqrt(5)) / 2)


def test_cross_weight_can_hide_a_mode():
    # The cost is (u + x)², and u = -x leaves x⁺ = x.
    with pytest.warns(wlq.DriftWarning):
        K, P, _ = wlq.dlqr(2, 1, 1, 1, 1)
    assert (K[0, 0], P[0, 0]) == (1, 0)


@pytest.mark.parametrize("roundoff", [1e-17, -3e-17])
def test_rounding_where_a_zero_was_meant_still_drifts(roundoff):
    plant = wlq.System.from_matrices([[1, 0.1], [roundoff, 1]], [0, 1])
    with pytest.warns(wlq.DriftWarning, match=r"in x\[0\]"):
        solution = wlq.AverageCostMinimax(plant, [0, 1], 1).solve(radius=0)
    np.testing.assert_allclose(solution.P, np.diag([0, (1 + np.sqrt(5)) / 2]))


@drifts
@pytest.mark.parametrize("digits", [4, 5, 6])
def test_solving_and_judging_agree_on_a_mode_that_barely_drifts(digits):
    grid = wlq.examples.ieee39(horizon=None)
    plant = wlq.System.from_matrices(grid.system.A.round(digits), grid.system.B)
    problem = wlq.AverageCostMinimax(plant, grid.Q, 1, grid.samples)
    solution = problem.solve(radius=0.5)
    judged = problem.worst_case(solution.controller, radius=0.5)
    assert judged.guaranteed_cost == pytest.approx(solution.guaranteed_cost, rel=1e-5)
