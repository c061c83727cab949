"""Four simulated rigs whose truth is known, and exact costs on them. Nothing here uses wlq.

Each is a continuous plant with a dead time, pushed by a load that wanders, and read with noise.
"""

from typing import NamedTuple

import control
import numpy as np
import scipy.linalg


class Rig(NamedTuple):
    """x⁺ = Ax + Bu + Gw and y = Cx + noise·v, for white w and v, with how it is tested."""

    A: np.ndarray
    B: np.ndarray
    G: np.ndarray
    C: np.ndarray
    dt: float
    noise: float
    R: float
    size: float
    dwell: float
    feedback: float = 0.0

    def test(self, rows, seed):
        """Return a log under a signal of ±size that switches about every `dwell` steps."""
        rng, settling = np.random.default_rng(seed), 300
        flips = rng.random(rows + settling) < 1 / self.dwell
        x, log = np.zeros(len(self.A)), []
        for level in self.size * (-1.0) ** flips.cumsum():
            y = self.C[0] @ x + self.noise * rng.normal()
            log.append((level - self.feedback * y, y))
            x = self.A @ x + self.B[:, 0] * log[-1][0] + self.G[:, 0] * rng.normal()
        return dict(zip("uy", np.transpose(log[settling:]), strict=True))

    def cost(self, law):
        """Return the mean of y² + Ru² under a `StateSpace` from y to u, with no offset."""
        n, q = len(self.A), law.nstates
        x, own, w, v = np.vsplit(np.eye(n + q + 2), [n, n + q, n + q + 1])
        y = self.C @ x + self.noise * v
        u = law.C @ own + law.D @ y
        onward = np.vstack([self.A @ x + self.B @ u + self.G @ w, law.A @ own + law.B @ y])
        F, shocks = np.hsplit(onward, [n + q])
        if abs(np.linalg.eigvals(F)).max() >= 1:
            return np.inf
        X = scipy.linalg.solve_discrete_lyapunov(F, shocks @ shocks.T, method="bilinear")
        X = scipy.linalg.block_diag(X, np.eye(2))
        return (y @ X @ y.T + self.R * u @ X @ u.T).item()

    def best(self):
        """Return the cost of LQG that knows the truth."""
        K = control.dlqr(self.A, self.B, self.C.T @ self.C, self.R, method="scipy")[0]
        P = scipy.linalg.solve_discrete_are(self.A.T, self.C.T, self.G @ self.G.T, self.noise**2)
        L = P @ self.C.T / (self.C @ P @ self.C.T + self.noise**2)
        loop, prior = self.A - self.B @ K, np.eye(len(L)) - L @ self.C
        return self.cost(control.ss(loop @ prior, loop @ L, -K @ prior, -K @ L, self.dt))

    def response(self, angles):
        """Return the frequency response from u to y."""
        return control.ss(self.A, self.B, self.C, 0, True)(np.exp(1j * angles))


def sampled(A, B, G, C, dt, delay, load, lag, *settings):
    """Build a rig whose states are the plant's, the load, and the past controls."""
    n, whole, part = len(A), int(delay), delay % 1
    flow = np.zeros((n + 2, n + 2))
    flow[:n] = np.column_stack([A, G, B])
    step, last = (scipy.linalg.expm(flow * dt * share)[:n] for share in (1, 1 - part))
    size, decay = n + whole + 2, np.exp(-1 / lag)
    # The columns are [x; load; u(t); u(t−1); …], so that each past control is one to the right.
    M = np.zeros((size, size + 1))
    M[:n, : n + 1], M[n, n], M[n + 1 :, n + 1 : -1] = step[:, :-1], decay, np.eye(whole + 1)
    M[:n, n + 1 + whole], M[:n, n + 2 + whole] = last[:, -1], step[:, -1] - last[:, -1]
    shock = np.eye(size, 1, -n) * load * np.sqrt(1 - decay**2)
    sensor = np.pad([C], ((0, 0), (0, size - n)))
    return Rig(np.delete(M, n + 1, axis=1), M[:, [n + 1]], shock, sensor, dt, *settings)


HEATER = [[-1 / 20, 0], [1 / 140, -1 / 140]], [0.7 / 20, 0], [0, 1 / 140], [0, 1]
MAST = [[0, 1, 0], [-1, -0.1, 1], [0, 0, -2]], [0, 0, 2], [0, 1, 0], [1, 0, 0]
SERVO = [[0, 1], [0, -1]], [0, 4], [0, 4], [1, 0]
RIGS = {
    "heater": sampled(*HEATER, 5, 1.4, 2, 60, 0.1, 2e-3, 25, 25),
    "pipe": sampled([[-1 / 6]], [1 / 6], [1 / 6], [1], 1, 6.5, 0.3, 40, 0.03, 0.02, 1, 10),
    "mast": sampled(*MAST, 0.3, 0.5, 0.2, 3, 0.02, 0.01, 0.5, 4),
    "servo": sampled(*SERVO, 0.05, 0.6, 0.15, 30, 0.003, 0.002, 0.5, 10, 0.8),
}
