import control
import numpy as np
import pytest
import scipy.linalg

import wlq
from tests.helpers import peak_gain, random_problem


@pytest.mark.parametrize("horizon", [None, 15])
@pytest.mark.parametrize("seed", range(8))
@pytest.mark.slow
def test_no_controller_has_a_lower_worst_case_than_minimax(seed, horizon):
    problem, rng = random_problem(seed, horizon), np.random.default_rng(seed)
    solution = problem.solve(radius=0.3)
    ours = problem.worst_case(solution.controller, radius=0.3)
    assert ours.guaranteed_cost == pytest.approx(solution.guaranteed_cost, rel=1e-9)
    assert ours.penalty == pytest.approx(solution.penalty, rel=1e-6)

    K, offset = solution.controller.K, solution.controller.offset
    rivals = [problem.solve(radius=radius).controller for radius in (0, 0.2, 0.5)]
    rivals += [wlq.Controller(problem.system, K + 1e-3 * rng.normal(size=K.shape), offset), K]
    for rival in rivals:
        assert problem.worst_case(rival, radius=0.3).guaranteed_cost > solution.guaranteed_cost


@pytest.mark.parametrize("seed", range(4))
def test_expected_cost_matches_the_lyapunov_equation(seed):
    problem = random_problem(seed)
    plant, K = problem.system, problem.solve(radius=0.5).controller.K
    k, offset = plant.ndisturbances, np.ones(plant.ncontrols)
    mean, covariance, loop = np.arange(k) + 1.0, np.eye(k) + 0.5, plant.A - plant.B @ K
    x = np.linalg.solve(np.eye(len(loop)) - loop, plant.B @ offset + plant.Xi @ mean)
    X = scipy.linalg.solve_discrete_lyapunov(loop, plant.Xi @ covariance @ plant.Xi.T)
    both, centre = np.vstack([np.eye(len(loop)), -K]), np.append(x, offset - K @ x)
    W = np.block([[problem.Q, problem.N], [problem.N.T, problem.R]])
    cost = problem.expected_cost(wlq.Controller(plant, K, offset), mean=mean, covariance=covariance)
    assert cost == pytest.approx(np.vdot(W, both @ X @ both.T) + centre @ W @ centre)


def test_samples_and_their_moments_cost_the_same():
    problem, other = random_problem(1, 8), np.random.default_rng(0).normal(size=(8, 5, 2))
    controller = problem.solve(radius=0.1).controller
    moments = {"mean": other.mean(axis=1), "covariance": [np.cov(w.T, bias=True) for w in other]}
    assert problem.expected_cost(controller, other) == pytest.approx(
        problem.expected_cost(controller, **moments)
    )


@pytest.mark.parametrize("seed", range(4))
def test_a_controllers_critical_penalty_is_its_squared_h_infinity_norm(seed):
    problem = random_problem(seed)
    K = problem.solve(radius=0).controller.K
    with pytest.raises(wlq.PenaltyTooSmallError, match="controller's") as caught:
        problem.worst_case(K, penalty=problem.critical_penalty)
    assert caught.value.critical_penalty == pytest.approx(peak_gain(problem, K), rel=1e-4)


@pytest.mark.parametrize("horizon", [None, 10])
def test_every_form_of_one_controller_is_judged_alike(horizon):
    problem = random_problem(3, horizon)
    plant, K = problem.system, random_problem(3).solve(radius=0.1).controller.K
    idle_state = control.ss(0.5, np.ones((1, 5)), np.zeros((2, 1)), -K, 0.1)
    shuffled = control.ss([], [], [], -K[:, ::-1], inputs=plant.state_labels[::-1])
    forms = [
        K.tolist(),
        wlq.Controller(plant, K),
        shuffled,
        idle_state,
        wlq.DynamicController(plant, idle_state),
    ]
    costs = [problem.worst_case(form, radius=0.2).guaranteed_cost for form in forms]
    assert costs == pytest.approx([costs[0]] * len(forms), rel=1e-9)


@pytest.mark.parametrize("K", [[[0, 0]], [[-1, -1]], [[0, 1]], [[1e3, 1e3]]])
def test_unstable_loop_costs_infinity_and_has_no_worst_case(K):
    problem = wlq.examples.double_integrator(None)
    assert problem.expected_cost(K) == np.inf
    with pytest.raises(wlq.InputError, match="unbounded"):
        problem.worst_case(K, radius=0.1)


@pytest.mark.parametrize(
    ("controller", "message"),
    [
        (np.ones((1, 3)), "shape"),
        (np.ones((9, 1, 2)), "horizon of 10"),
        (control.ss([], [], [], np.ones((1, 2)), 0.2), "sampling time"),
        (control.ss(-1, [[1, 1]], 1, 0), "continuous"),
        (control.ss(0, [[1, 1, 1]], 1, 0, 0.1), "2 inputs"),
        (control.tf([1, 0], 1, 0.1), "proper"),
        (wlq.Controller(wlq.System.from_matrices(1, 1), 1), "2 signals"),
        ("LQR", "real numbers"),
    ],
)
def test_controller_that_does_not_fit_is_refused(controller, message):
    with pytest.raises(wlq.InputError, match=f"controller: .*{message}"):
        wlq.examples.double_integrator(10).expected_cost(controller)
