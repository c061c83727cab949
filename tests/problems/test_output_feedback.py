import pickle
from operator import attrgetter

import control
import numpy as np
import pytest

import wlq
from tests.helpers import SPHERICAL, assert_mean_is, drifts, random_problem
from wlq.pipeline.evaluation import feedback_of
from wlq.problems.problem import plant_of

FULL = wlq.examples.double_integrator(None, SPHERICAL)
POSITION = wlq.OutputFeedbackMinimax(FULL.system, 1, 1, SPHERICAL, measurement_covariance=0.01)


@pytest.mark.slow
def test_double_integrator_has_its_published_worst_cases():
    table = wlq.compare(POSITION, radius=0.3)
    assert list(table) == ["LQG", "H-infinity", "H-infinity with offset", "DR-LQG", "minimax"]
    assert table["LQG"].worst_case_cost == pytest.approx(1.6227, abs=5e-5)
    assert (
        0.36291 < table["minimax"].worst_case_cost <= 0.9445 < table["H-infinity"].worst_case_cost
    )


@pytest.mark.parametrize("seed", range(4))
def test_radius_zero_is_python_controls_lqg(seed):
    problem = random_problem(seed, outputs=2)
    (A, B, Xi, C), V = (
        attrgetter("A", "B", "Xi", "C")(problem.system),
        problem.measurement_covariance,
    )
    Q, R, N = problem.Q, problem.R, problem.N
    W = Xi @ np.atleast_2d(np.cov(problem.samples.T, bias=True)) @ Xi.T
    K, error = control.dlqr(A, B, Q, R, N)[0], control.dare(A.T, C.T, (W + W.T) / 2, V)[0]
    L = error @ C.T @ np.linalg.inv(C @ error @ C.T + V)
    kept = np.eye(len(A)) - L @ C
    lqg = control.ss((A - B @ K) @ kept, (A - B @ K) @ L, -K @ kept, -K @ L, 0.1)
    ours = problem.solve(radius=0).controller.statespace
    for z in np.exp(1j * np.array([0.1, 1, 3])):
        np.testing.assert_allclose(ours(z), lqg(z), rtol=1e-7)


@pytest.mark.slow
def test_exact_measurements_approach_state_feedback():
    full = random_problem(1)
    bound = full.solve(radius=0.3).guaranteed_cost
    problems = (
        wlq.OutputFeedbackMinimax(
            full.system, full.Q, full.R, full.samples, N=full.N, measurement_covariance=V
        )
        for V in (1e-2, 1e-8, 0)
    )
    noisy, faint, exact = (
        problem.solve(radius=0.3).guaranteed_cost / bound - 1 for problem in problems
    )
    assert -1e-9 < faint < 1e-5 < noisy
    assert abs(exact) < 1e-6


@pytest.mark.parametrize("target", [(None, 0.3), (1e4, None), (None, 0.0)])
def test_gradient_matches_finite_differences(target):
    problem, rng = random_problem(1, outputs=2), np.random.default_rng(0)
    plant = plant_of(problem)
    law = feedback_of(plant, problem.solve(radius=0).controller)
    law = law._replace(Theta=law.Theta + 1e-2 * rng.normal(size=law.Theta.shape))
    objective = plant.filters.objective(plant.samples.moments, *target)
    gradient = objective.derivatives(objective.judge(law))[0]
    for direction in 1e-6 * rng.normal(size=(4, *gradient.shape)):
        up, down = (objective.judge(law._replace(Theta=law.Theta + s * direction)) for s in (1, -1))
        assert (up.cost - down.cost) / 2 == pytest.approx(np.vdot(gradient, direction), rel=1e-4)


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.slow
def test_simulating_the_adversary_attains_the_certificate(seed):
    problem = random_problem(seed, outputs=1 + seed)
    solution = problem.solve(radius=0.15)
    options = {"runs": 300, "steps": 2000, "seed": 0}
    attacked = wlq.simulate(problem, solution.controller, solution.adversary, **options)
    assert_mean_is(attacked.costs, solution.guaranteed_cost, bias=0.005)
    calm = wlq.simulate(problem, solution.controller, **options)
    assert_mean_is(calm.costs, problem.expected_cost(solution.controller), bias=0.005)


@pytest.mark.slow
def test_stopping_early_costs_optimality_and_not_truth():
    problem = random_problem(2, outputs=1)
    costs = [problem.worst_case(problem.solve(radius=0).controller, radius=0.3).guaranteed_cost]
    for iterations in (0, 2, 600):
        solution = pickle.loads(pickle.dumps(problem.solve(radius=0.3, max_iterations=iterations)))
        judged = problem.worst_case(solution.controller, radius=0.3)
        assert judged.guaranteed_cost == pytest.approx(solution.guaranteed_cost, rel=1e-9)
        costs.append(solution.guaranteed_cost)
    assert costs == sorted(costs, reverse=True)


def test_critical_penalty_parts_the_penalties_that_solve():
    critical = POSITION.critical_penalty
    assert critical > FULL.critical_penalty
    assert POSITION.solve(penalty=1.01 * critical, max_iterations=5).penalty == 1.01 * critical
    with pytest.raises(wlq.PenaltyTooSmallError):
        POSITION.solve(penalty=0.99 * critical)
    seen = wlq.System.from_matrices(FULL.system.A, FULL.system.B, FULL.system.Xi)
    whole = wlq.OutputFeedbackMinimax(seen, 1, 1, measurement_covariance=1)
    assert whole.critical_penalty == pytest.approx(FULL.critical_penalty, rel=1e-3)


def test_without_samples_there_is_no_lqg_but_still_a_controller():
    table = wlq.compare(POSITION.with_samples(None), radius=0.3)
    assert list(table) == ["H-infinity", "H-infinity with offset", "DR-LQG", "minimax"]
    assert table["minimax"].worst_case_cost < table["H-infinity"].worst_case_cost
    assert "LQG is left out" in str(table)


def test_undetectable_mode_is_named():
    plant = control.ss(np.diag([0.5, 1.5]), [[1], [1]], [[1, 0]], 0, True, states=["seen", "dark"])
    with pytest.raises(wlq.NotStabilizableError, match=r"y does not show .*1.5 \(in dark\)"):
        wlq.OutputFeedbackMinimax(plant, 1, 1, measurement_covariance=1).solve(radius=1)


@drifts
@pytest.mark.parametrize("C", [[[0, 1]], [[1, 0]]])
@pytest.mark.slow
def test_position_may_drift_whether_or_not_it_is_measured(C):
    plant = wlq.System.from_matrices(FULL.system.A, FULL.system.B, FULL.system.Xi, C=C)
    problem = wlq.OutputFeedbackMinimax(
        plant, [0, 1], 1, SPHERICAL + 0.1, measurement_covariance=0.01
    )
    with pytest.warns(wlq.DriftWarning, match=r"x\[0\]"):
        solution = problem.solve(radius=0.3)
    assert solution.guaranteed_cost < problem.solve(radius=0.3, max_iterations=0).guaranteed_cost
    runs = wlq.simulate(
        problem, solution.controller, solution.adversary, runs=100, steps=5000, seed=0
    )
    assert_mean_is(runs.costs, solution.guaranteed_cost, bias=0.01)


@drifts
def test_grid_from_its_frequencies_beats_lqg():
    grid = wlq.examples.ieee39(None)
    problem = wlq.OutputFeedbackMinimax(
        grid.system, grid.Q, 1, grid.samples, measurement_covariance=1e-4
    )
    ours = problem.solve(radius=0.5, max_iterations=5).guaranteed_cost
    lqg = problem.worst_case(problem.solve(radius=0).controller, radius=0.5).guaranteed_cost
    assert grid.solve(radius=0.5).guaranteed_cost < ours < lqg


@pytest.mark.parametrize("covariance", [np.eye(2), -1, np.nan])
def test_bad_measurement_covariance_is_refused(covariance):
    with pytest.raises(wlq.InputError, match="measurement_covariance"):
        wlq.OutputFeedbackMinimax(FULL.system, 1, 1, measurement_covariance=covariance)


def test_a_disturbance_may_reach_the_output_at_once():
    """With y = x + w + v, LQG is python-control's, on the state [x; w]."""
    sys = control.ss(0.8, [[1, 0.5]], 1, [[0, 1]], True)
    plant = wlq.System(sys, disturbances=1)
    problem = wlq.OutputFeedbackMinimax(plant, 1, 1, [-1, 1], measurement_covariance=0.5)
    A, B, C = np.array([[0.8, 0.5], [0, 0]]), np.array([[1.0], [0]]), np.array([[1.0, 1]])
    K, P, _ = control.dlqr(A, B, np.diag([1.0, 0]), 1)
    X = control.dare(A.T, C.T, np.diag([0, 1.0]), 0.5)[0]
    left = X - X @ C.T @ C @ X / (C @ X @ C.T + 0.5)
    best = P[1, 1] + np.trace(left @ K.T @ (1 + B.T @ P @ B) @ K)
    assert problem.solve(radius=0).guaranteed_cost == pytest.approx(best, rel=1e-6)


def test_state_feedback_is_refused():
    with pytest.raises(wlq.InputError, match="state feedback"):
        POSITION.expected_cost(FULL.solve(radius=0).controller)


@pytest.mark.slow
def test_a_radius_on_the_noise_covers_a_sensor_that_is_noisier_than_declared():
    def problem(variance, **more):
        return wlq.OutputFeedbackMinimax(
            FULL.system,
            1,
            1,
            wlq.examples.double_integrator(None).samples,
            measurement_covariance=variance,
            **more,
        )

    plain, wary = (
        problem(0.1**2, **more).solve(radius=0.1) for more in ({}, {"measurement_radius": 0.2})
    )
    noisier = problem(0.3**2)
    assert noisier.expected_cost(plain.controller.statespace) > plain.guaranteed_cost
    assert noisier.expected_cost(wary.controller) < min(0.2, wary.guaranteed_cost)


@pytest.mark.slow
def test_an_integrator_that_no_disturbance_reaches_is_still_watched():
    plant = wlq.System.from_matrices(np.diag([1.0, 0.5]), [1, 1], [0, 1], C=[[1, 1]])
    problem = wlq.OutputFeedbackMinimax(plant, 1, 1, [-1.0, 1.0], measurement_covariance=0.1)
    table = wlq.compare(problem, radius=0.3)
    assert list(table) == ["LQG", "H-infinity", "H-infinity with offset", "DR-LQG", "minimax"]
    assert all(abs(row.controller.closed_loop().poles()).max() < 1 for row in table.values())
