import control
import numpy as np
import pytest
import scipy.linalg
import scipy.stats

import wlq
from tests.helpers import cart, mast, stepped, swell

Q, R = np.diag([10.0, 1.0, 0.0]), 0.1


@pytest.fixture(scope="module")
def problem():
    return wlq.AverageCostMinimax(mast(), Q, R, swell(600, mean=0.5), memory=2)


@pytest.fixture(scope="module")
def solution(problem):
    return problem.solve(radius=0.05)


def with_lags(problem):
    """The same game by hand: the past values are states, and the errors are the samples."""
    plant, forecast = problem.system, problem.forecast
    n, Phi = plant.nstates, forecast.coefficients.ravel()
    A = scipy.linalg.block_diag(plant.A, np.eye(len(Phi), k=-1))
    Xi = np.vstack([plant.Xi, np.eye(len(Phi), 1)])
    A[:, n:] += Xi * Phi
    larger = wlq.System.from_matrices(A, np.vstack([plant.B, 0 * Xi[n:]]), Xi)
    weight = scipy.linalg.block_diag(problem.Q, 0 * A[n:, n:])
    return wlq.AverageCostMinimax(larger, weight, problem.R, forecast.errors + forecast.intercept)


def long_run(problem, controller, disturbance=None):
    """Return the mean cost after a settling time, and its standard error."""
    runs = wlq.simulate(problem, controller, disturbance, runs=300, steps=1500, seed=0)
    x, u = runs.states[..., 300:-1], runs.inputs[..., 300:]
    costs = (np.einsum("irt,ij,jrt->rt", x, problem.Q, x) + R * u[0] ** 2).mean(axis=1)
    return pytest.approx(costs.mean(), abs=4 * costs.std() / 300**0.5)


def test_undamped_it_is_the_game_on_the_past_values(problem):
    ours, theirs = problem.solve(radius=0.05, margin=0), with_lags(problem).solve(radius=0.05)
    assert ours.guaranteed_cost == pytest.approx(theirs.guaranteed_cost, rel=1e-9)
    assert problem.critical_penalty == pytest.approx(theirs.problem.critical_penalty, rel=1e-8)
    w = swell(30, seed=1)
    x, u = stepped(problem.system, ours.controller, w)
    assert u[-1] == pytest.approx(theirs.controller([*x[-1], w[-2], w[-3]]), rel=1e-6)


def test_a_plain_gain_is_judged_in_the_same_world(problem):
    K = control.dlqr(problem.system.A, problem.system.B, Q, R)[0]
    ours = problem.worst_case(K, radius=0.05)
    theirs = with_lags(problem).worst_case(np.hstack([K, [[0, 0]]]), radius=0.05)
    state, u = [1.0, -1.0, 0.5, 2.0, 1.0], [0.3]
    assert ours.guaranteed_cost == pytest.approx(theirs.guaranteed_cost, rel=1e-9)
    assert pytest.approx(theirs.P, rel=1e-6) == ours.P
    assert ours.r == pytest.approx(theirs.r, rel=1e-6)
    expected = theirs.adversary.atoms(state, u) + problem.forecast.coefficients.ravel() @ state[3:]
    assert ours.adversary.atoms(state, u) == pytest.approx(expected, abs=1e-7)


def test_the_guarantee_is_what_its_own_adversary_costs(problem, solution):
    assert solution.guaranteed_cost == long_run(problem, solution.controller, solution.adversary)
    assert problem.expected_cost(solution.controller) == long_run(problem, solution.controller)
    assert solution.guaranteed_cost > 1.3 * problem.expected_cost(solution.controller)


@pytest.mark.slow
def test_output_feedback_uses_the_memory_too():
    log, plant = swell(600, mean=0.5), cart(C=[[1, 0]])
    aware, plain = (
        wlq.OutputFeedbackMinimax(plant, [100, 1], R, log, measurement_covariance=1e-4, memory=p)
        for p in (2, 0)
    )
    found = aware.solve(radius=0.03, max_iterations=20)
    assert found.guaranteed_cost == long_run(aware, found.controller, found.adversary)
    forgetful = plain.solve(radius=0).controller
    assert aware.expected_cost(found.controller) < aware.expected_cost(forgetful)
    assert found.controller.start([5.0]) == pytest.approx([5, 0, 0, 0])
    assert list(wlq.compare(aware, radius=0.0)) == [
        "LQG",
        "LQG with forecast",
        "H-infinity",
        "H-infinity with offset",
        "DR-LQG",
        "minimax",
    ]


@pytest.mark.parametrize("margin", [0.4, 0.5, 0.65])
def test_damping_gives_the_margin_and_little_more(problem, margin):
    assert problem.solve(radius=0.05, margin=0).controller.margins().disk < 0.4
    assert (
        margin
        <= problem.solve(radius=0.05, margin=margin).controller.margins().disk
        < margin + 0.01
    )


def test_the_loop_survives_the_gains_that_its_margin_allows(problem, solution):
    def size(controller, gain):
        return abs(stepped(problem.system, controller, swell(400), gain=gain)[0]).max()

    assert max(size(solution.controller, gain) for gain in (0.6, 1.66)) < 100
    assert size(problem.solve(radius=0.05, margin=0).controller, 1.66) > 1e6


def test_a_margin_out_of_reach_is_said_so(problem):
    with pytest.warns(UserWarning, match="too little margin for margin=1.5"):
        found = problem.solve(radius=0, margin=1.5)
    lqr = wlq.Controller(problem.system, control.dlqr(problem.system.A, problem.system.B, Q, R)[0])
    assert found.controller.margins().disk == pytest.approx(0.9 * lqr.margins().disk, rel=0.02)


def test_a_plant_far_from_rest_gets_no_kick(problem):
    plant, x0 = problem.system, np.array([100.0, -50.0, 0.0])
    controller = problem.solve(radius=0).controller
    K = control.dlqr(plant.A, plant.B, Q, R)[0]
    far, near = (stepped(plant, controller, swell(20), x) for x in (x0, 0 * x0))
    assert far[1] - near[1] == pytest.approx(-(far[0] - near[0]) @ K.T, rel=1e-7)
    runs = wlq.simulate(problem, controller, swell(20)[None, None], x0=x0)
    assert pytest.approx(far[1]) == runs.inputs[:, 0].T


def test_python_control_runs_the_controller_and_its_adversary(problem, solution):
    parts = [part.iosystem() for part in (problem.system, solution.controller, solution.adversary)]
    w = problem.system.disturbance_labels[0]
    loop = control.interconnect(parts, inputs=f"nominal_{w}", outputs=[w])
    rng = np.random.default_rng(0)
    nominal = [rng.choice(problem.forecast.errors[:, 0], 1)[0] for _ in range(30)]
    response = control.input_output_response(loop, 0.3 * np.arange(30), nominal)
    runs = wlq.simulate(problem, solution.controller, solution.adversary, runs=1, steps=30, seed=0)
    assert response.outputs.ravel() == pytest.approx(runs.disturbances.ravel(), abs=1e-9)


def test_compare_shows_what_the_forecast_gains(problem, solution):
    table = wlq.compare(problem, radius=0.05, test_samples=swell(600, mean=0.5))
    plain = wlq.AverageCostMinimax(problem.system, Q, R, problem.samples).solve(radius=0)
    assert table["LQG"].controller.offset == pytest.approx(plain.controller.offset)
    assert table["LQG with forecast"].nominal_cost < table["LQG"].nominal_cost / 2
    assert table["minimax"].worst_case_cost == min(row.worst_case_cost for row in table.values())
    assert table["minimax"].test_cost == pytest.approx(table["minimax"].nominal_cost)
    assert "Disk margin" in str(table)
    assert "(gain 0.6 to 1.67, or 28 degrees)" in str(solution)
    assert solution.problem is problem
    assert solution.forecast is problem.forecast


def test_moments_stand_for_independent_disturbances(problem, solution):
    cost = problem.expected_cost(solution.controller, mean=1.0, covariance=0.25)
    assert cost == long_run(problem, solution.controller, scipy.stats.norm(1, 0.5))


@pytest.mark.slow
def test_reliability_draws_logs_like_a_long_one(problem):
    shares = wlq.reliability(problem, swell(20_000, 5, 0.5), [0.0, 0.1], trials=12, seed=0)
    assert 0 < shares[0] < 1 == shares[1]


def test_the_units_of_the_states_do_not_matter(problem, solution):
    plant, T = problem.system, np.array([1e5, 1e-3, 1.0])
    scaled = wlq.System.from_matrices(
        T[:, None] * plant.A / T, T[:, None] * plant.B, T[:, None] * plant.Xi
    )
    found = wlq.AverageCostMinimax(scaled, Q / T**2, R, problem.samples, memory=2).solve(
        radius=0.05
    )
    assert found.guaranteed_cost == pytest.approx(solution.guaranteed_cost, rel=1e-4)


def test_a_picture_of_the_adversary_shows_the_forecast(solution):
    samples = wlq.plot_adversary(solution).lines[1].get_xdata()
    assert samples.mean() == pytest.approx(solution.problem.samples.mean(), abs=0.05)


def test_disturbances_that_act_alike_are_refused():
    plant = wlq.System.from_matrices(cart().A, cart().B, np.hstack([cart().B, 2 * cart().B]))
    with pytest.raises(wlq.InputError, match=r"tell apart.*memory=0"):
        wlq.AverageCostMinimax(plant, 1, 1, swell(200, columns=2), memory=1).solve(radius=0.1)


@pytest.mark.parametrize("margin", [-0.1, 2.5, "half", None])
def test_a_bad_margin(problem, margin):
    with pytest.raises(wlq.InputError, match="margin: expected a disk margin"):
        problem.solve(radius=0.1, margin=margin)


def test_the_plants_state_alone_stands_for_the_first_step(problem, solution):
    x0 = [1.0, -1.0, 0.5]
    first = wlq.simulate(
        problem, solution.controller, solution.adversary, runs=1, steps=1, x0=x0, seed=4
    )
    drawn = solution.adversary.sample(x0, first.inputs.ravel(), seed=4)
    assert drawn == pytest.approx(first.disturbances.ravel())


def test_damping_raises_the_critical_penalty(problem):
    penalty = 1.01 * problem.critical_penalty
    with pytest.raises(wlq.PenaltyTooSmallError, match="margin=0"):
        problem.solve(penalty=penalty)
    assert problem.solve(penalty=penalty, margin=0).penalty == penalty
