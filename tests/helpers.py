"""Plants to test on, and reference answers that owe nothing to wlq."""

import control
import numpy as np
import pytest
import scipy.linalg
import scipy.signal

import wlq

drifts = pytest.mark.filterwarnings("ignore::wlq.DriftWarning")

SPHERICAL = np.sqrt(0.2) * np.array([[1, 0], [-1, 0], [0, 1], [0, -1]])
"""Samples of mean zero and covariance 0.1·I."""


def random_problem(seed, horizon=None, *, outputs=0):
    """A plant that is unstable for odd seeds, with a cross weight, a mean, and Xi outside B."""
    rng = np.random.default_rng(seed)
    n, m, k = 2 + seed % 4, 1 + seed % 2, 1 + seed % 3
    A = rng.normal(size=(n, n))
    A *= (1.2 if seed % 2 else 0.9) / abs(np.linalg.eigvals(A)).max()
    B, Xi = rng.normal(size=(n, m)), rng.normal(size=(n, k))
    root = rng.normal(size=(n + m + 2, n + m))
    W = root.T @ root
    samples, x0 = rng.normal(0.2, 0.5, (9, k)), rng.normal(size=n)
    C = rng.normal(size=(outputs, n)) if outputs else None
    data = wlq.System.from_matrices(A, B, Xi, C=C, dt=0.1), W[:n, :n], W[n:, n:], samples
    if outputs:
        return wlq.OutputFeedbackMinimax(*data, N=W[:n, n:], measurement_covariance=0.1)
    if horizon is None:
        return wlq.AverageCostMinimax(*data, N=W[:n, n:])
    return wlq.FiniteHorizonMinimax(*data, N=W[:n, n:], horizon=horizon, x0=x0)


def stacked_riccati(problem, penalty):
    """SciPy's solution of the game, as one LQ problem in the inputs [u; w]."""
    plant = problem.system
    R = scipy.linalg.block_diag(problem.R, -penalty * np.eye(plant.ndisturbances))
    N = np.hstack([problem.N, np.zeros_like(plant.Xi)])
    return scipy.linalg.solve_discrete_are(
        plant.A, np.hstack([plant.B, plant.Xi]), problem.Q, R, s=N
    )


def peak_gain(problem, K, points=4000):
    """The squared H∞ norm from w to z under u = -Kx, by a sweep over frequency."""
    plant = problem.system
    W = problem.Q + K.T @ problem.R @ K - problem.N @ K - K.T @ problem.N.T
    z = np.exp(1j * np.linspace(0, np.pi, points))[:, None, None]
    G = np.linalg.solve(z * np.eye(plant.nstates) - plant.A + plant.B @ K, plant.Xi[None] + 0 * z)
    return np.linalg.eigvalsh(G.conj().swapaxes(1, 2) @ W @ G).max()


def relative_error(X, expected):
    return np.linalg.norm(X - np.asarray(expected)) / np.linalg.norm(expected)


def assert_mean_is(costs, expected, bias=0.0):
    """Within four standard errors, and a stated allowance for a run's transient."""
    assert abs(costs.mean() - expected) < 4 * costs.std() / np.sqrt(len(costs)) + bias * expected


def sampled(A, inputs, dt, C=None):
    """Sample a plant whose last input is the disturbance."""
    named = {"outputs": [f"x[{i}]" for i in range(len(A))]} if C is None else {}
    model = control.ss(A, inputs, np.eye(len(A)) if C is None else C, 0, **named)
    return wlq.System(model, disturbances=len(inputs[0]) - 1, dt=dt)


def cart(C=None):
    return sampled([[0, 1], [0, 0]], [[0, 0], [1, 1]], 0.1, C)


def mast():
    return sampled([[0, 1, 0], [-1, -0.04, 1], [0, 0, -2]], [[0, 0], [0, 1], [2, 0]], 0.3)


def swell(rows, seed=0, mean=0.0, columns=None):
    """Return a log of w(t) = 1.5 w(t−1) − 0.7 w(t−2) + 0.3 e(t), about a mean."""
    shocks = np.random.default_rng(seed).normal(size=(rows + 100, columns or 1))
    log = mean + scipy.signal.lfilter([0.3], [1, -1.5, 0.7], shocks, axis=0)[100:]
    return log if columns else log[:, 0]


def stepped(plant, controller, log, x0=None, gain=1.0):
    """Step a controller along a log by hand, and return the states and controls as rows."""
    x, state, rows = np.zeros(plant.nstates) if x0 is None else np.array(x0, float), None, []
    for w in np.reshape(log, (len(log), -1)):
        u, state = controller.step(state, plant.C @ x)
        rows.append(np.append(x, u))
        x = plant.A @ x + gain * plant.B @ u + plant.Xi @ w
    return np.hsplit(np.array(rows), [plant.nstates])
