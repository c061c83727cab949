"""A predictor of given order, by the method of prediction errors.

::

    x⁺ = F x + G [inputs; y]        ŷ = C x + c

It starts from the states that a long regression implies, and is refined by Levenberg and
Marquardt on the log determinant of the errors' covariance. Each segment has a free first state.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import scipy.signal

from wlq.numerics.linalg.dense import (
    TINY,
    Array,
    diagonal_scale,
    identity,
    padded,
    solve_semidefinite,
)
from wlq.numerics.linalg.stein import Dynamics

_FORGETTING = 30
"""The predictor forgets this many times over in a log. A slower one soaks up the load in its first
state, and the loop that is designed on it is often unstable."""

_WALL = 10.0
"""The residual that a predictor is charged for a pole on the unit circle, to keep it inside."""

_PROGRESS = 0.15
"""A step that gains less in twice the log likelihood is the last."""

_FLOOR = 1e-14
"""A direction with less of the largest variance is rounding, and is not scaled up."""

_FAINT = 1e-10
"""This ridge keeps the Gramian definite if a state is all but unexcited."""

_NEGLIGIBLE = 1e-13
"""A free response is followed until it has fallen to this, which is rounding."""


class Predictor(NamedTuple):
    """The matrices above."""

    F: Array
    G: Array
    C: Array
    c: Array

    @property
    def parameters(self) -> int:
        """The number that can be told apart."""
        return self.G.size + self.C.size + len(self.c)

    def normalized(self) -> Predictor:
        """Return the same predictor in a state whose observability Gramian is the identity."""
        gramian = Dynamics(self.F).cost(self.C.T @ self.C)
        T = np.linalg.cholesky(gramian + _FAINT * np.diag(gramian.diagonal())).T
        E = np.linalg.inv(T)
        return Predictor(T @ self.F @ E, T @ self.G, self.C @ E, self.c)

    def moved(self, step: Array) -> Predictor:
        """Apply a change in the columns of `Errors.jacobian`."""
        n, width = self.G.shape
        p = len(self.C)
        gains, mixing, c = np.split(step, [n * (width + p), len(step) - p])
        G, L = np.hsplit(gains.reshape(n, -1), [width])
        C = self.C + mixing.reshape(p, p) @ self.C if p > 1 else self.C
        return Predictor(self.F + L @ self.C, self.G + G, C, self.c + c)


def slowest_pole(rows: int) -> float:
    """Return the largest modulus that the predictor's poles should have."""
    return max(1 - _FORGETTING / rows, 0.6)


def starts(coefficients: Array, rows: Array, slowest: float) -> Callable[[int], Predictor | None]:
    """Return, by order, the predictor whose states best span a regression's futures."""
    p, h, width = coefficients.shape
    blocks = np.zeros((h, p, h, width))
    for j in range(h):
        blocks[j, :, : h - j] = coefficients[:, j:]
    ahead = blocks.reshape(h * p, -1)
    centre = rows[:, 0].mean(axis=0)
    pasts = rows[:, 1:], rows[:, :-1]
    now, then = ((past - centre).reshape(len(rows), -1) @ ahead.T for past in pasts)
    sizes, directions = np.linalg.eigh(now.T @ now / len(now))

    def start(n: int) -> Predictor | None:
        if n > len(sizes):
            return None
        basis = directions[:, -n:] / np.sqrt(sizes[-n:].clip(_FLOOR * sizes[-1] + TINY))
        x = now @ basis
        z = rows[:, 0] - centre
        F, G = np.hsplit(np.linalg.lstsq(np.hstack([x, z]), then @ basis)[0].T, [n])
        poles, V = np.linalg.eig(F)
        F = (V * (poles / np.maximum(abs(poles) / slowest, 1.0)) @ np.linalg.pinv(V)).real
        C = np.linalg.lstsq(x, z[:, -p:])[0].T
        return Predictor(F, G, C, centre[-p:] - C @ np.linalg.solve(identity(n) - F, G @ centre))

    return start


def free_response(F: Array, C: Array, steps: int) -> Array:
    """Return CFᵗ by (t, output, state), for so many steps or until it has died out."""
    seen = C[None]
    power = F
    while len(seen) < steps and np.vdot(power, power) > _NEGLIGIBLE**2:
        seen = np.concatenate([seen, seen @ power])
        power = power @ power
    return seen[:steps]


class Errors:
    """A predictor's errors on a log, whitened, and with the best first states."""

    def __init__(
        self, predictor: Predictor, log: list[Array], white: Array | None, rows: int = 0
    ) -> None:
        self.predictor = predictor
        F, G, C, c = predictor
        self._log = np.vstack(log)
        self._edges = np.cumsum([0, *map(len, log)])
        self._poles, self._V = np.linalg.eig(F)
        self._inverse = np.linalg.inv(self._V)
        self._slowest = slowest_pole(rows or len(self._log))
        if abs(self._poles).max() > (1 + self._slowest) / 2:
            raise np.linalg.LinAlgError
        modes = self._filtered((self._inverse @ G @ self._log.T)[:, None])[:, 0]
        guess = (C @ self._V @ modes).real.T
        y = self._log[:, -len(C) :]
        self._free = free_response(F, C, max(map(len, log)))
        white = identity(len(C)) if white is None else white
        errors = self._past_start((y - guess - c)[..., None], white)[..., 0]
        self._guess = y - c - errors
        covariance = errors.T @ errors / len(errors) + _FLOOR * identity(len(C))
        self.white = np.linalg.inv(np.linalg.cholesky(covariance))
        self.errors = errors @ self.white.T
        self._beyond = _WALL * (abs(self._poles) - self._slowest).clip(0) / (1 - self._slowest)
        self.loss = float(len(y) * np.linalg.slogdet(covariance)[1] + self._beyond @ self._beyond)

    def _filtered(self, signals: Array) -> Array:
        """Pass each mode's signals, by (mode, signal, time), through that mode."""
        pairs = zip(self._poles, signals, strict=True)
        return np.array([scipy.signal.lfilter([0, 1], [1, -pole], X) for pole, X in pairs])

    def _past_start(self, columns: Array, white: Array) -> Array:
        """Take out, in place, whatever the first state of each segment can explain."""
        n = self._free.shape[2]
        for first, end in pairwise(self._edges):
            free = self._free[: end - first]
            head = columns[first : first + len(free)]
            basis = (white @ free).reshape(-1, n)
            H = basis.T @ basis + _FLOOR * np.vdot(basis, basis) * identity(n)
            state = solve_semidefinite(H, basis.T @ (white @ head).reshape(len(basis), -1))
            head -= (free.reshape(-1, n) @ state).reshape(head.shape)
        return columns

    def jacobian(self) -> Array:
        """Return the whitened predictions' slope in G, L of F + LC, M of C + MC, and c."""
        N, p = self.errors.shape
        C = self.predictor.C
        n = len(self._poles)
        signals = np.vstack([self._log.T, self._guess.T])
        modes = self._filtered(np.broadcast_to(signals, (n, *signals.shape))).reshape(n, -1)
        residues = ((C @ self._V)[:, None, :] * self._inverse.T).reshape(-1, n)
        real = np.hstack([residues.real, -residues.imag]) @ np.vstack([modes.real, modes.imag])
        gains = real.reshape(p, -1, N).transpose(2, 0, 1)
        mixing = np.kron(identity(p), self._guess[:, None, :]) if p > 1 else np.zeros((N, 1, 0))
        J = np.concatenate([gains, mixing, np.broadcast_to(identity(p), (N, p, p))], axis=2)
        return (self.white @ self._past_start(J, self.white)).reshape(N * p, -1)

    def wall(self, count: int) -> tuple[Array, Array]:
        """Return the residuals that keep the poles inside their circle, and their Jacobian."""
        n, width = self.predictor.G.shape
        C = self.predictor.C
        out = self._beyond > 0
        turn = self._poles[out].conj() / abs(self._poles[out]) * _WALL / (1 - self._slowest)
        slopes = turn[:, None, None] * self._inverse[out, :, None] * (C @ self._V).T[out, None]
        J = np.pad(slopes.real, ((0, 0), (0, 0), (width, 0))).reshape(
            len(turn), n * (width + len(C))
        )
        return -self._beyond[out], padded(J, 0, count - J.shape[1])


def errors_of(
    predictor: Predictor, log: list[Array], white: Any = None, rows: int = 0
) -> Errors | None:
    """Return a predictor's errors, or None if it is no use."""
    with suppress(np.linalg.LinAlgError):
        found = Errors(predictor, log, white, rows)
        if np.isfinite(found.loss):
            return found
    return None


def refined(start: Predictor, log: list[Array], iterations: int) -> Errors | None:
    """Return the errors of the best predictor near a start, or None if that start is no use."""
    best = errors_of(start, log)
    if best is None:
        return None
    damping = 1e-6
    for _ in range(iterations):
        J = best.jacobian()
        beyond, slopes = best.wall(J.shape[1])
        H = J.T @ J + slopes.T @ slopes
        g = J.T @ best.errors.ravel() + slopes.T @ beyond
        unit = diagonal_scale(H)
        sizes, directions = np.linalg.eigh(H / unit / unit[:, None])
        along = directions.T @ (g / unit)
        found = None
        while damping < 1e3 and not (found and found.loss < best.loss):
            step = directions @ (along / (sizes.clip(0) + damping)) / unit
            found = errors_of(best.predictor.moved(step), log, best.white)
            damping = damping * 8
        if not (found and found.loss < best.loss):
            break
        best, gain, damping = found, best.loss - found.loss, max(damping / 50, 1e-13)
        if gain < _PROGRESS:
            break
    return best
