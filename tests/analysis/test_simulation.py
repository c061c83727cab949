import control
import numpy as np
import pytest
import scipy.stats

import wlq
from tests.helpers import assert_mean_is, random_problem


@pytest.mark.parametrize("seed", range(4))
def test_adversary_attains_the_guarantee_of_the_controller_it_was_made_for(seed):
    problem = random_problem(seed, 12)
    lqg = problem.worst_case(problem.solve(radius=0).controller, radius=0.2)
    for solution in (problem.solve(radius=0.2), lqg):
        result = wlq.simulate(problem, solution.controller, solution.adversary, runs=20_000, seed=0)
        assert_mean_is(result.costs, solution.guaranteed_cost)


def test_adversary_attains_the_average_cost():
    problem = random_problem(1)
    solution = problem.solve(radius=0.2)
    result = wlq.simulate(
        problem, solution.controller, solution.adversary, runs=200, steps=2000, seed=0
    )
    assert_mean_is(result.costs, solution.guaranteed_cost, bias=0.005)


@pytest.mark.parametrize(
    ("disturbance", "moments"),
    [
        (None, {}),
        (scipy.stats.expon(), {"mean": [1, 1], "covariance": 1}),
        (scipy.stats.norm([0, 1], [1, 2]), {"mean": [0, 1], "covariance": [1, 4]}),
        (scipy.stats.multivariate_normal(cov=[[2, 1], [1, 1]]), {"covariance": [[2, 1], [1, 1]]}),
        (
            lambda rng, runs, t: rng.normal(t, 1, (runs, 2)),
            {"mean": np.outer(range(8), [1, 1]), "covariance": 1},
        ),
    ],
)
def test_simulation_agrees_with_expected_cost(disturbance, moments):
    problem = random_problem(1, 8)
    controller = problem.solve(radius=0.2).controller
    result = wlq.simulate(problem, controller, disturbance, runs=20_000, seed=0)
    assert_mean_is(result.costs, problem.expected_cost(controller, **moments))


def test_replay_matches_python_control_and_repeats_a_run():
    problem = random_problem(1)
    controller = wlq.Controller(problem.system, problem.solve(radius=0.2).controller.K)
    first = wlq.simulate(problem, controller, runs=3, steps=20, x0=[1, 2, 3], seed=0)
    again = wlq.simulate(problem, controller, first.disturbances, x0=[1, 2, 3])
    np.testing.assert_allclose(again.costs, first.costs)
    theirs = control.forced_response(
        controller.closed_loop(), first.time[:-1], first.disturbances[:, 2], [1, 2, 3]
    )
    np.testing.assert_allclose(
        theirs.outputs, np.vstack([first.states[:, 2, :-1], first.inputs[:, 2]])
    )
    response = first.response()
    assert response.outputs.shape == (3, 3, 21)
    assert response.plot().axes.shape == (3, 3)


def test_settling_time_of_a_geometric_decay():
    problem = wlq.AverageCostMinimax(wlq.System.from_matrices(1, 1, dt=0.1), 1, 1)
    decay, swing = (wlq.simulate(problem, K, runs=1, steps=60, x0=1) for K in (0.5, 2))
    assert decay.settling_time("x[0]", 0.03) == pytest.approx(0.6)  # 2⁻⁶ is the first within.
    assert swing.settling_time(0, 0.03) == np.inf


def test_divergence_gives_infinity_and_never_nan():
    result = wlq.simulate(wlq.examples.double_integrator(None), [[1e3, 1e3]], runs=5, seed=0)
    assert (result.costs == np.inf).all()
    assert not np.isnan(result.states).any()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"runs": 10**9}, "4 GiB"),
        ({"runs": 0}, "runs"),
        ({"steps": 11}, "steps"),
        ({"x0": [1, 2, 3]}, "x0"),
        ({"seed": "x"}, "seed"),
        ({"disturbance": np.ones((3, 4, 10))}, "disturbance"),
        ({"disturbance": np.ones((2, 4, 10)), "runs": 5}, "disturbance"),
        ({"disturbance": lambda rng, runs, t: np.ones((2, runs))}, "disturbance"),
        ({"disturbance": scipy.stats.multivariate_normal(np.zeros(3))}, "disturbance"),
        ({"disturbance": random_problem(1).solve(radius=1).adversary}, "adversary"),
    ],
)
def test_bad_request_is_refused(options, message):
    problem = wlq.examples.double_integrator(10)
    with pytest.raises(wlq.InputError, match=message):
        wlq.simulate(problem, problem.solve(radius=0).controller, **options)
