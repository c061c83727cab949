"""The game in continuous time, for white noise of a given intensity.

::

    AᵀP + PA − P (B R⁻¹ Bᵀ − Ξ Ξᵀ / λ) P + Q = 0        K = R⁻¹ Bᵀ P        V = tr(Ξᵀ P Ξ S)

Let ξ = (γx − ẋ)/√(2γ) and ξ⁺ = (γx + ẋ)/√(2γ), which is Cayley's transform. Then ξ⁺ᵀPξ⁺ − ξᵀPξ is
the rate of xᵀPx, so a discrete problem has the same P, and the discrete solver finds it.
"""

from __future__ import annotations

from contextlib import suppress
from functools import cached_property

import numpy as np

from wlq.errors import FailedCheck
from wlq.numerics.game.penalty import FAILURES, saddle_point
from wlq.numerics.game.saddle import Headroom, Saddle
from wlq.numerics.game.steady import SteadyGame
from wlq.numerics.linalg.dense import (
    EPS,
    TINY,
    Array,
    identity,
    largest_eigenvalue,
    square_root,
    symmetric,
    without_rounding,
)
from wlq.numerics.linalg.stein import Dynamics, is_stable
from wlq.numerics.riccati.data import Game, Inadmissible
from wlq.numerics.riccati.methods import doubled
from wlq.numerics.riccati.modes import Modes
from wlq.numerics.statistics.moments import Moments

_RESIDUAL = 1e-8
"""A solution with a larger relative residual is refused."""

_GOOD = 1e-13
"""One with a smaller residual, for each state, is at rounding, and is not refined."""

_NEWTON_STEPS = 8
"""Newton's method doubles the digits in each, so more would mean that it is not converging."""

_DOUBLINGS = 50
"""These reach 10¹⁵ steps, which is past the slowest pole that counts as stable."""

_SHIFTS = (1.0, 1.37, 0.61, 2.3)
"""Multiples of γ, of which the first is taken that is no eigenvalue of the plant."""


class ContinuousGame:
    """A game whose A, B and Ξ give ẋ, and whose R is definite. Its saddles are not affine."""

    reconditioned = None

    def __init__(self, game: Game) -> None:
        A, B, Xi, Q, R, N = game
        self._steering, self._free = np.hsplit(np.linalg.solve(R, np.hstack([B.T, N.T])), 2)
        self._A = A - B @ self._free
        self._G = symmetric(B @ self._steering)
        self._Q = without_rounding(symmetric(Q - N @ self._free), abs(Q))
        self._Xi = Xi
        # The geometric mean of the optimal loop's speeds, or else of the plant's own.
        sign, size = np.linalg.slogdet(np.block([[self._A, self._G], [self._Q, -self._A.T]]))
        usual = np.linalg.norm(A) / len(A) + np.sqrt(abs(np.vdot(self._G, self._Q)) / len(A)) or 1.0
        speed = np.exp(size / len(A) / 2) if sign else usual
        self.shift, M = _resolvent(self._A, speed if speed > 1e-6 * usual / len(A) else usual)
        x = np.sqrt(2 * self.shift) * M
        u = M @ B
        root = square_root(self._Q)
        F = 2 * self.shift * M - identity(len(A))
        costed = Game(F, np.sqrt(2 * self.shift) * u, x @ Xi, Q, R, N).costing(root @ x, root @ u)
        self.discrete = costed._replace(R=costed.R + R)
        self._steady = SteadyGame(self.discrete.affine())

    def poles(self, modes: Modes) -> Modes:
        """Return modes of the discrete problem as the plant's own."""
        values = self.shift * (modes.values - 1) / (modes.values + 1)
        return modes._replace(values=np.where(abs(values) < 1e-7 * self.shift, 0, values))

    @property
    def drift(self) -> Modes:
        """The modes on the imaginary axis that the cost does not see."""
        return self.poles(self._steady.coordinates.drift)

    @cached_property
    def _balanced(self) -> tuple[Array, ...]:
        """A, BR⁻¹Bᵀ, Q, Ξ and the LQ solution, in coordinates that are even and have no drift."""
        P = saddle_point(self._steady, np.inf, Moments.zero(self._Xi.shape[1])).P[:-1, :-1]
        T, E = (X[:-1, :-1] for X in self._steady.coordinates[:2])
        return T @ self._A @ E, T @ self._G @ T.T, E.T @ self._Q @ E, T @ self._Xi, E.T @ P @ E

    def _riccati(self, penalty: float) -> tuple[Array, Array]:
        """Return the checked solution, and the loop under both players."""
        A, G, Q, Xi, P = self._balanced
        Phi = G - Xi @ Xi.T / penalty

        def residual(P: Array) -> tuple[Array, float]:
            AP = A.T @ P
            quadratic = P @ Phi @ P
            left = symmetric(2 * AP - quadratic + Q)
            terms = 2 * np.linalg.norm(AP) + np.linalg.norm(quadratic) + np.linalg.norm(Q)
            return left, float(np.linalg.norm(left) / (terms + TINY))

        if penalty < np.inf:
            P = P + _doubling(A - Phi @ P, Phi, residual(P)[0], self.shift)
        left, error = residual(P)
        for _ in range(_NEWTON_STEPS if error > _GOOD * len(A) else 0):
            better = P + self._lyapunov((A - Phi @ P).T, left)
            found = residual(better)
            if not found[1] < error / 2:
                break
            P = better
            left, error = found
        if penalty < np.inf and not all(is_stable(self._cayley(A - X @ P)[0]) for X in (Phi, G)):
            raise Inadmissible
        rounding = len(A) * EPS * np.linalg.norm(Phi) * np.vdot(P, P)  # Of PΦP, whose terms cancel.
        if not (error < _RESIDUAL or np.linalg.norm(left) < rounding):
            raise FailedCheck(f"the solution's relative residual is {error:.1e}")
        return P, A - Phi @ P

    def _cayley(self, F: Array) -> tuple[Array, Array]:
        M = np.linalg.inv(self.shift * identity(len(F)) - F)
        return 2 * self.shift * M - identity(len(F)), M

    def _lyapunov(self, F: Array, W: Array) -> Array:
        """Solve FX + XFᵀ + W = 0."""
        discrete, M = self._cayley(F)
        return Dynamics(discrete).covariance(2 * self.shift * M @ W @ M.T)

    def require_admissible(self, penalty: float) -> Headroom:
        """Raise unless the penalty is admissible."""
        self._riccati(penalty)
        return tuple

    def lower_bound(self, saddle: Saddle) -> float:
        """Return a penalty that is not admissible, or 0 if all are."""
        Xi = self._balanced[3]
        penalty = largest_eigenvalue(Xi.T @ saddle.P @ Xi) / self.shift
        with suppress(*FAILURES):
            while penalty > TINY:
                penalty = penalty / 4
                self._riccati(penalty)
        return penalty

    def solve(self, penalty: float, moments: Moments, method: str | None = None) -> Saddle:
        """Solve at one penalty. The moments' covariance is the noise's intensity."""
        P, F = self._riccati(penalty)
        Xi = self._balanced[3]
        L = Xi.T @ P
        W = Xi @ moments.covariance @ Xi.T
        X = self._lyapunov(F, W) if W.any() else W
        shadow_price = abs(float(np.vdot(L @ X, L))) ** 0.5
        return Saddle(penalty, float(np.vdot(P, W)), P, L, L, X, shadow_price)

    def certified(self, saddle: Saddle, moments: Moments) -> Saddle:
        """Return a result of `solve`, which has been checked, in the user's coordinates."""
        T = self._steady.coordinates.T[:-1, :-1]
        P = symmetric(T.T @ saddle.P @ T)
        return saddle._replace(P=P, K=self._steering @ P + self._free)


def _resolvent(A: Array, shift: float) -> tuple[float, Array]:
    """Return a γ near a shift, and (γI − A)⁻¹."""
    for multiple in _SHIFTS:
        with suppress(np.linalg.LinAlgError):
            M = np.linalg.inv(multiple * shift * identity(len(A)) - A)
            if abs(np.vdot(M, M.T)) * shift**2 < 1e3 * len(A):  # Its squared eigenvalues' sum.
                return multiple * shift, M
    raise FailedCheck("no shift is clear of the plant's eigenvalues")


def _doubling(A: Array, Phi: Array, Q: Array, shift: float) -> Array:
    """Solve AᵀX + XA − XΦX + Q = 0, by Chu, Fan and Lin's transform of it for doubling."""
    shift, M = _resolvent(A, shift)
    W = np.linalg.inv(shift * identity(len(A)) - A + Phi @ M.T @ Q)
    F = 2 * shift * W - identity(len(A))
    G = 2 * shift * W @ Phi @ M.T
    X = 2 * shift * W.T @ Q @ M
    with suppress(np.linalg.LinAlgError):
        for _ in range(_DOUBLINGS):
            F, G, rise = doubled(F, G, X)
            X = X + rise
            size = np.vdot(F, F)
            if not EPS**2 < size < np.inf:
                break
        if size <= EPS**2:
            return symmetric(X)
    raise Inadmissible
