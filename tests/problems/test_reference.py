import control
import numpy as np
import pytest
import scipy.linalg

import wlq
from tests.helpers import cart

T, n, m = 12, 3, 2


@pytest.fixture(scope="module")
def problem():
    rng = np.random.default_rng(0)
    plant = wlq.System.from_matrices(
        *(0.6 * rng.normal(size=(T, n, size)) for size in (n, m, 1)), dt=0.5
    )
    root = rng.normal(size=(T, n + m, n + m))
    W = root @ root.mT
    return wlq.FiniteHorizonMinimax(
        plant,
        W[:, :n, :n],
        W[:, n:, n:],
        rng.normal(0.2, 1, 30),
        N=W[:, :n, n:],
        x0=rng.normal(size=n),
        Qf=2.0,
        reference=(rng.normal(size=(n, T + 1)), rng.normal(size=(m, T))),
    )


def least_squares(problem):
    """Return the best controls and their cost per stage, over the whole horizon at once."""
    (xd, ud), plant, T = problem.reference, problem.system, problem.horizon
    m = plant.ncontrols
    one = np.eye(1, m * T + 1, m * T)
    x, rows = problem.x0[:, None] @ one, []
    Q, R, N = (np.broadcast_to(X, (T, *X.shape[-2:])) for X in (problem.Q, problem.R, problem.N))
    for t in range(T):
        u, now = np.eye(m, m * T + 1, m * t), plant.at(t)
        root = scipy.linalg.cholesky(np.block([[Q[t], N[t]], [N[t].T, R[t]]]))
        rows.append(root @ np.vstack([x - xd[:, [t]] @ one, u - ud[:, [t]] @ one]))
        x = now.A @ x + now.B @ u + now.offset[:, None] @ one
    M = np.vstack([*rows, scipy.linalg.cholesky(problem.Qf) @ (x - xd[:, [T]] @ one)])
    u, residual, *_ = np.linalg.lstsq(M[:, :-1], -M[:, -1])
    return u.reshape(T, m).T, residual[0] / T


def assert_is_least_squares(problem):
    calm = problem.with_samples(None)
    solution, (u, cost) = calm.solve(radius=0), least_squares(problem)
    run = wlq.simulate(calm, solution.controller, runs=1)
    assert run.inputs[:, 0] == pytest.approx(u, abs=1e-8)
    found = [solution.guaranteed_cost, run.costs[0], solution.cost_to_go(calm.x0) / calm.horizon]
    assert found == pytest.approx([cost] * 3, rel=1e-7)


def test_with_no_noise_the_controls_are_least_squares(problem):
    assert_is_least_squares(problem)


def test_a_constant_reference_on_a_constant_plant():
    assert_is_least_squares(
        wlq.FiniteHorizonMinimax(cart(), 1, 1, horizon=20, reference=([2, 0], 0))
    )


@pytest.mark.parametrize("given", [None, "gain", "dynamic"])
def test_the_guarantee_is_what_the_adversary_costs(problem, given):
    lag = control.ss(0.5, [[1, 0, 1]], [[0.1], [0.2]], np.full((m, n), 0.1), 0.5)
    if given is None:
        solution = problem.solve(radius=0.3)
    else:
        solution = problem.worst_case(lag if given == "dynamic" else lag.D, radius=0.3)
    costs = wlq.simulate(
        problem, solution.controller, solution.adversary, runs=40_000, seed=0
    ).costs
    assert solution.guaranteed_cost == pytest.approx(costs.mean(), abs=4 * costs.std() / 200)
    assert solution.guaranteed_cost > 1.02 * problem.expected_cost(solution.controller)


def test_the_analyses_take_it(problem):
    table = wlq.compare(problem, radius=0.3)
    assert min(table, key=lambda name: table[name].worst_case_cost) == "minimax"
    assert min(table, key=lambda name: table[name].nominal_cost) == "LQG"
    (xd, ud), lqr = problem.reference, table["LQR"].controller
    assert lqr(xd[:, 3], 3) == pytest.approx(ud[:, 3])
    radii = [wlq.choose_radius(problem, method=way, seed=0) for way in ("calibrate", "moments")]
    assert 0 < radii[0] <= radii[1]
    axes = wlq.simulate(problem, lqr, runs=5, seed=0).plot(["x[1]", "u[0]"])
    assert np.array_equal(axes[0].lines[1].get_ydata(), xd[1])
    assert np.array_equal(axes[1].lines[1].get_ydata(), ud[0])


def test_python_control_runs_the_loop(problem):
    solution, w = problem.solve(radius=0.3), np.linspace(-1, 1, T)
    expected = wlq.simulate(problem, solution.controller, w[None, None]).inputs[:, 0]
    xd, ud = problem.reference
    for tracking in (False, True):
        parts = [problem.system.iosystem(), solution.controller.iosystem(tracking=tracking)]
        names = ["w[0]", *(parts[1].input_labels[: n + m] if tracking else [])]
        loop = control.interconnect(parts, inputs=names, outputs=["u[0]", "u[1]"])
        inputs = np.vstack([w, xd[:, :T], ud])[: len(names)]
        response = control.input_output_response(loop, 0.5 * np.arange(T), inputs, problem.x0)
        assert response.outputs == pytest.approx(expected)


def test_a_stack_of_equal_stages_changes_nothing():
    flat = wlq.examples.double_integrator(horizon=T)
    A, B, Xi, Q, R = (
        np.tile(X, (T, 1, 1))
        for X in (flat.system.A, flat.system.B, flat.system.Xi, flat.Q, flat.R)
    )
    stacked = wlq.FiniteHorizonMinimax(
        wlq.System.from_matrices(A, B, Xi), Q, R, flat.samples, x0=flat.x0
    )
    ours, theirs = stacked.solve(radius=0.2), flat.solve(radius=0.2)
    assert ours.guaranteed_cost == pytest.approx(theirs.guaranteed_cost, rel=1e-12)
    assert pytest.approx(theirs.controller.K, rel=1e-9) == ours.controller.K
    assert stacked.assumptions(50).observable


def test_a_distant_path_costs_no_digits():
    def guarantee(place):
        problem = wlq.FiniteHorizonMinimax(
            cart(), 1, 1, [-1e-3, 2e-3], horizon=30, x0=[place, 0], reference=([place, 0], 0)
        )
        solution = problem.solve(radius=1e-3)
        judged = problem.worst_case(solution.controller, radius=1e-3)
        return solution.guaranteed_cost, judged.guaranteed_cost

    assert guarantee(6.4e6) == pytest.approx(guarantee(0), rel=1e-5)


def unicycle(t, x, u, params):
    return [u[0] * np.cos(x[2]), u[0] * np.sin(x[2]) + u[2], u[1]]


def test_along_a_path_that_the_plant_cannot_follow():
    car = control.nlsys(unicycle, None, states=3, inputs=["speed", "turn", "wind"])
    time = 0.2 * np.arange(16)
    xd, ud = np.array([time, np.sin(time), 0.5 + 0 * time]), np.array([1 + 0 * time, 0 * time])
    plant = wlq.System.along(car, xd, ud, dt=0.2, disturbances="wind")
    c, s = np.cos(0.5), np.sin(0.5)
    assert plant.A[4] == pytest.approx(
        np.array([[1, 0, -0.2 * s], [0, 1, 0.2 * c], [0, 0, 1]]), abs=1e-8
    )
    assert plant.Xi[4, :, 0] == pytest.approx([0, 0.2, 0], abs=1e-8)
    reached = plant.A[4] @ xd[:, 4] + plant.B[4] @ ud[:, 4] + plant.offset[4]
    assert reached == pytest.approx(xd[:, 4] + [0.2 * c, 0.2 * s, 0], abs=1e-9)
    assert_is_least_squares(wlq.FiniteHorizonMinimax(plant, 1, 1, reference=(xd, ud)))
    one_stage = wlq.AverageCostMinimax(plant.at(4), 1, 1)
    solution = one_stage.solve(radius=0)
    final = wlq.simulate(one_stage, solution.controller, runs=1, steps=500).states[:, 0, -1]
    assert solution.mean_state == pytest.approx(final, abs=1e-6)


def test_a_model_that_fails_names_the_stage():
    root = control.nlsys(lambda t, x, u, _: np.sqrt(x) + u, None, states=1, inputs=1, dt=1)
    with pytest.raises(wlq.InputError, match="stage 2"):
        wlq.System.along(root, [[1, 1, -1, 1]], [[0, 0, 0]])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizon": T + 1}, "the plant's 12 stages"),
        ({"reference": (np.zeros((n, T)), 0)}, r"xd: expected shape .*\(3, 13\)"),
        ({"reference": (0, np.zeros((m, T - 1)))}, "ud: expected shape"),
        ({"reference": np.zeros(n)}, "a pair"),
        ({"Q": np.ones((T - 1, n, n))}, "each of 12 stages"),
        ({"R": np.eye(m) * np.where(np.arange(T) == 7, -1, 1)[:, None, None]}, "stage 7"),
    ],
)
def test_bad_input(problem, options, message):
    with pytest.raises(wlq.InputError, match=message):
        wlq.FiniteHorizonMinimax(problem.system, **{"Q": 1, "R": 1} | options)


def test_what_needs_a_constant_plant(problem):
    with pytest.raises(wlq.InputError, match=r"does not vary.*FiniteHorizonMinimax"):
        wlq.AverageCostMinimax(problem.system, 1, 1)
    with pytest.raises(wlq.InputError, match="do not vary"):
        problem.assumptions(10)
    with pytest.raises(wlq.InputError, match="12 stages of the plant"):
        wlq.simulate(problem, np.zeros((m, n)), steps=T + 1)
