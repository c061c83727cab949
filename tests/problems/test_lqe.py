"""The Kalman filter's drop-ins, and the white adversary under output feedback."""

import control
import numpy as np
import pytest
import scipy.linalg
import scipy.optimize

import wlq
from tests.helpers import relative_error, swell

A, G, C = np.array([[1, 0.1], [0, 1]]), 0.1 * np.eye(2), np.array([[1.0, 0]])
QN, RN = np.diag([0.1, 1e-4]), 0.01


def random_case(seed):
    rng = np.random.default_rng(seed)
    n, k, p = 2 + seed % 4, 1 + seed % 3, 1 + seed % 2
    W, V = (X @ X.T for X in (rng.normal(size=(k, k + 1)), rng.normal(size=(p, p + 2))))
    A, G, C = (rng.normal(size=shape) / 1.5 for shape in ((n, n), (n, k), (p, n)))
    # python-control refuses a G W Gᵀ that rounding has left asymmetric, so these are exact.
    return A, np.round(64 * G) / 64, C, np.round(1024 * W) / 1024, V


def error_of(name, L, A, G, C, W, V):
    """Return tr P for any gain, by SciPy."""
    noise = G @ W @ G.T + L @ V @ L.T
    if name == "lqe":
        return np.trace(scipy.linalg.solve_continuous_lyapunov(A - L @ C, -noise))
    return np.trace(scipy.linalg.solve_discrete_lyapunov(A - L @ C, noise))


@pytest.mark.parametrize("name", ["lqe", "dlqe"])
@pytest.mark.parametrize("seed", range(12))
def test_with_no_radius_it_agrees_with_python_control(name, seed):
    A, G, C, W, V = random_case(seed)
    plant = (control.ss(A, G, C, 0, name == "dlqe"),) if seed % 2 else (A, G, C)
    ours, theirs = (getattr(package, name)(*plant, W, V) for package in (wlq, control))
    assert max(map(relative_error, ours[:2], theirs[:2])) < 1e-7
    assert np.poly(ours[2]) == pytest.approx(np.poly(theirs[2]), rel=1e-4, abs=1e-6)


def test_a_cross_covariance_is_scipys():
    A, G, C, W, V = random_case(5)
    S = 0.4 * np.linalg.cholesky(W)[:, :2] @ np.linalg.cholesky(V).T
    for ours, theirs in ("lqe", "solve_continuous_are"), ("dlqe", "solve_discrete_are"):
        P = getattr(scipy.linalg, theirs)(A.T, C.T, G @ W @ G.T, V, s=G @ S)
        assert relative_error(getattr(wlq, ours)(A, G, C, W, V, S)[1], P) < 1e-9


def test_the_double_integrator_has_the_figures_of_a_semidefinite_program():
    L, P, _ = wlq.dlqe(A, G, C, QN, RN, radius=0.3, measurement_radius=0.05)
    assert L.ravel() == pytest.approx([0.3213191, 0.1462393], rel=1e-5)
    assert np.trace(P) == pytest.approx(0.03729999, rel=1e-6)


@pytest.mark.parametrize("name", ["lqe", "dlqe"])
@pytest.mark.parametrize("variance", [0.0, 4.0])
def test_a_scalar_noise_has_its_deviation_raised_by_the_radius(name, variance):
    ours = getattr(wlq, name)(A, G[:, 1:], C, variance, variance, radius=1, measurement_radius=0.5)
    theirs = getattr(control, name)(
        A, G[:, 1:], C, (variance**0.5 + 1) ** 2, (variance**0.5 + 0.5) ** 2
    )
    assert max(map(relative_error, ours[:2], theirs[:2])) < 1e-8


@pytest.mark.parametrize("name", ["lqe", "dlqe"])
@pytest.mark.parametrize(("seed", "rank"), [(1, 2), (5, 3), (5, 1), (2, 0)])
@pytest.mark.slow
def test_a_search_over_the_balls_finds_just_the_guaranteed_error(name, seed, rank):
    A, G, C, W, V = random_case(seed)
    roots = [np.linalg.cholesky(W) * (np.arange(len(W)) < rank), np.linalg.cholesky(V)]
    radii = 0.7, 0.3
    L, P, _ = getattr(wlq, name)(
        A, G, C, roots[0] @ roots[0].T, V, radius=0.7, measurement_radius=0.3
    )

    def covariances(z):
        parts = zip(roots, radii, np.split(z, [W.size]), strict=True)
        moved = [R + rho * Z.reshape(R.shape) / np.linalg.norm(Z) for R, rho, Z in parts]
        return [R @ R.T for R in moved]

    def most(error):
        start = np.append(np.linalg.cholesky(W), roots[1])
        return -scipy.optimize.minimize(lambda z: -error(*covariances(z)), start).fun

    worst = most(lambda W, V: error_of(name, L, A, G, C, W, V))
    assert worst == pytest.approx(np.trace(P), rel=1e-5)
    peer = getattr(control, name)
    least = most(lambda W, V: np.trace(peer(A, np.eye(len(A)), C, sym(G @ W @ G.T), sym(V))[1]))
    assert least == pytest.approx(np.trace(P), rel=1e-4)


def sym(X):
    return (X + X.T) / 2


def test_a_motor_in_si_units_gets_the_gain_of_one_in_its_own():
    motor = np.array([[0, 1, 0], [0, -1.086, 8487], [0, -9964, -1.455e6]])
    entry, angle, units = np.eye(3)[:, 1:2], np.eye(1, 3), np.array([1e5, 1, 1e-5])
    L = control.lqe(motor, entry, angle, 1e4, 1e-6)[0]
    scaled = units[:, None] * motor / units, units[:, None] * entry, angle / units
    assert wlq.lqe(*scaled, 1e4, 1e-6)[0] / units[:, None] == pytest.approx(L, rel=1e-6)


def test_a_discrete_system_goes_to_dlqe():
    L = control.dlqe(A, G, C, QN, RN)[0]
    for plant in control.ss(A, G, C, 0, 0.1), wlq.System.from_matrices(A, [0, 1], G, C=C):
        assert wlq.lqe(plant, QN, RN)[0] == pytest.approx(L)


@pytest.mark.parametrize("lqe", [wlq.lqe, wlq.dlqe])
def test_bad_input(lqe):
    with pytest.raises(control.ControlArgument, match="QN: expected a symmetric"):
        lqe(A, G, C, [[1, 0.5], [0, 1]], RN)
    with pytest.raises(wlq.InputError, match="RN: expected a positive semidefinite"):
        lqe(A, G, C, QN, -1)
    with pytest.raises(wlq.InputError, match="measurement_radius"):
        lqe(A, G, C, QN, RN, measurement_radius=-1)
    with pytest.raises(wlq.InputError, match="no cross covariance with a radius"):
        lqe(A, G, C, QN, RN, [[0.01], [0]], radius=1)
    with pytest.raises(control.ControlDimension, match="G is its B"):
        lqe(control.ss(A, [[0], [1]], C, 0, None), QN, RN)
    with pytest.raises(TypeError, match="unrecognized"):
        lqe(A, G, C, QN, RN, radii=1)
    for radius in 0, 1:
        with pytest.raises(wlq.NotStabilizableError, match=r"not detectable.* = 2 \(in x\[1\]\)"):
            lqe(np.diag([0.5, 2]), G, C, QN, RN, radius=radius)


def test_a_marginal_mode_that_no_noise_reaches_is_warned_of():
    with pytest.warns(wlq.DriftWarning, match=r"No noise reaches the mode at z = 1 \(in x\[1\]\)"):
        wlq.dlqe(np.diag([0.5, 1]), np.eye(2, 1), [[1, 1]], 1, 1)


def cart_problem(**options):
    plant = wlq.System.from_matrices(A, [0.005, 0.1], G, C=C)
    samples = np.sqrt(0.2) * np.array([[1, 0], [0, 1], [-1, 0], [0, -1]])
    return wlq.OutputFeedbackMinimax(plant, 1, 1, samples, measurement_covariance=RN, **options)


@pytest.mark.slow
def test_dr_lqg_has_the_published_worst_cases():
    problem = cart_problem(white=True)
    solution = problem.solve(radius=0.3)
    assert solution.guaranteed_cost == pytest.approx(0.2290796, rel=1e-6)
    lqg = problem.solve(radius=0).controller
    assert problem.worst_case(lqg, radius=0.3).guaranteed_cost == pytest.approx(0.2375103, rel=1e-6)

    table = wlq.compare(cart_problem(), radius=0.3)
    assert (
        pytest.approx(solution.controller.statespace.D) == table["DR-LQG"].controller.statespace.D
    )
    assert "0.22908 if the noises stay white" in str(solution)
    assert f"{table['DR-LQG'].worst_case_cost:.6g} against an adversary who sees" in str(solution)


@pytest.mark.slow
def test_the_white_adversary_spends_its_radius_and_attains_the_guarantee():
    problem = cart_problem(white=True, scale=[1, 3]).with_samples(swell(12, columns=2)[::2] + 0.3)
    solution = problem.solve(radius=0.2)
    moved = solution.adversary.atoms(np.ones(4), [1.0])
    assert moved.mean(axis=0) == pytest.approx(problem.samples.mean(axis=0))
    assert (((moved - problem.samples) / [1, 3]) ** 2).sum(axis=1).mean() == pytest.approx(0.04)
    runs = wlq.simulate(problem, solution.controller, solution.adversary, steps=3000, seed=0)
    assert runs.costs.mean() == pytest.approx(solution.guaranteed_cost, rel=0.03)


def test_a_radius_on_the_sensor_raises_its_deviation():
    wide = cart_problem(white=True, measurement_radius=0.05).solve(radius=0)
    problem = wide.problem
    same = wlq.OutputFeedbackMinimax(
        problem.system, 1, 1, problem.samples, measurement_covariance=0.15**2
    )
    assert wide.guaranteed_cost == pytest.approx(same.solve(radius=0).guaranteed_cost)


@pytest.mark.slow
def test_white_is_refused_or_warned_of_where_it_cannot_apply():
    problem = cart_problem(white=True)
    with pytest.raises(wlq.InputError, match="radius in its place"):
        problem.solve(penalty=5)
    with pytest.raises(wlq.InputError, match="white: expected a measurement_covariance"):
        wlq.design(problem.system, 1, 1, swell(99, columns=2), white=True)
    with pytest.warns(wlq.SamplesWarning, match="correlated in time"):
        problem.with_samples(swell(400, columns=2)).solve(radius=0.1)
