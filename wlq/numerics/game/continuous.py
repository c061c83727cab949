"""The game in continuous time, for white noise of a given intensity.

::

    AᵀP + PA − P (B R⁻¹ Bᵀ − Ξ Ξᵀ / λ) P + Q = 0        K = R⁻¹ Bᵀ P        V = tr(Ξᵀ P Ξ S)

Let ξ = (γx − ẋ)/√(2γ) and ξ⁺ = (γx + ẋ)/√(2γ), which is Cayley's transform. Then ξ⁺ᵀPξ⁺ − ξᵀPξ is
the rate of xᵀPx, so a discrete problem has the same P. Doubling solves that at once. If a mode may
drift or be stuck, the discrete solver does, as it knows how to tell.
"""

from __future__ import annotations

from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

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
    inverted,
    largest_eigenvalue,
    solve,
    square_root,
    symmetric,
    without_rounding,
)
from wlq.numerics.linalg.stein import Dynamics, is_stable
from wlq.numerics.riccati.data import Game, Inadmissible
from wlq.numerics.riccati.methods import doubled
from wlq.numerics.riccati.modes import JORDAN_SPREAD, RANK_TOLERANCE, Modes, unstabilizable_modes
from wlq.numerics.riccati.scaling import hamiltonian, hamiltonian_scale
from wlq.numerics.statistics.moments import Moments

_RESIDUAL = 1e-8
"""A solution with a larger relative residual is refused."""

_DIRECT_RESIDUAL = 1e-11
"""If doubling alone leaves more, the problem is ill conditioned, and the discrete solver has it."""

_QUICK = 12
"""A loop that converges in so few doublings is far from the imaginary axis, so nothing drifts."""

_STALLED = 1e-6
"""A mean speed that is this far below the plant's has been pulled down by a pole at zero."""

_AT_REST = 1e-7
"""A pole that is slower, beside the shift, is zero but for rounding."""

_GOOD = 1e-15
"""One with a smaller residual, for each state, is at rounding, and is not refined."""

_NEWTON_STEPS = 8
"""Newton's method doubles the digits in each, so more would mean that it is not converging."""

_DOUBLINGS = 50
"""These reach 10¹⁵ steps, which is past the slowest pole that counts as stable."""

_SHIFTS = (1.0, 1.37, 0.61, 2.3)
"""Multiples of γ, of which the first is taken that is no eigenvalue of the plant."""


class _Working(NamedTuple):
    """The problem in the state ξ = Tx, which is balanced and has no drift, and its LQ solution."""

    A: Array
    G: Array
    """BR⁻¹Bᵀ."""
    Q: Array
    Xi: Array
    P: Array
    T: Array
    E: Array
    """x = Eξ, up to the drift."""
    drift: Modes


class ContinuousGame:
    """A game whose A, B and Ξ give ẋ, and whose R is definite. Its saddles are not affine."""

    reconditioned = None

    def __init__(self, game: Game) -> None:
        A, B, Xi, Q, R, N = game
        self._steering = solve(R, B.T)
        self._free = np.zeros(B.T.shape)
        if N.any():
            self._free = solve(R, N.T)
            A = A - B @ self._free
            Q = without_rounding(symmetric(Q - N @ self._free), abs(Q))
        G = symmetric(B.dot(self._steering))

        # The shift and the norms below mean nothing until the states have like units.
        self._scale = scale = hamiltonian_scale(A, G, Q)
        rows = scale[:, None]
        self._game = Game(rows * A / scale, rows * B, rows * Xi, Q / rows / scale, R, 0 * N)
        self._G = rows * G * scale
        speed = _typical_speed(self._game.A, self._G, self._game.Q)
        self.shift, self._resolvent = _resolvent(self._game.A, speed)

    @cached_property
    def _discrete(self) -> Game:
        """The Cayley transform of the balanced problem."""
        A, B, _, Q, R, _ = self._game
        x = np.sqrt(2 * self.shift) * self._resolvent
        u = self._resolvent @ B
        root = square_root(Q)
        F = 2 * self.shift * self._resolvent - identity(len(A))
        plant = self._game._replace(A=F, B=np.sqrt(2 * self.shift) * u, Xi=0 * A[:, :1])
        costed = plant.costing(root @ x, root @ u)
        return costed._replace(R=costed.R + R)

    def _poles(self, modes: Modes) -> Modes:
        """Return modes of the discrete problem as the plant's own."""
        values = self.shift * (modes.values - 1) / (modes.values + 1)
        values = np.where(abs(values) < _AT_REST * self.shift, 0, values)
        return Modes(values, modes.basis, modes.scale * self._scale)

    @property
    def drift(self) -> Modes:
        """The modes on the imaginary axis that the cost does not see."""
        return self._working.drift

    @property
    def stuck(self) -> Modes:
        """The modes that are not stable, and that no control moves."""
        return self._poles(unstabilizable_modes(self._discrete.A, self._discrete.B))

    @cached_property
    def _working(self) -> _Working:
        """Solve by doubling if nothing is marginal, and else by the discrete solver."""
        A, _, Xi, Q, _, _ = self._game
        G = self._G
        T = np.diag(self._scale)
        E = np.diag(1 / self._scale)
        with suppress(*FAILURES):
            P, doublings = _doubling(A, G, Q, self.shift, self._resolvent)
            if doublings <= _QUICK or not _may_be_marginal(A):
                P = self._refined(A, G, Q, P, _DIRECT_RESIDUAL)
                return _Working(A, G, Q, Xi, P, T, E, Modes.none(self._scale))

        steady = SteadyGame(self._discrete.affine())
        P = saddle_point(steady, np.inf, Moments.zero(1)).P[:-1, :-1]
        to, back = (X[:-1, :-1] for X in steady.coordinates[:2])
        A, G, Q = to @ A @ back, to @ G @ to.T, back.T @ Q @ back
        P = self._refined(A, G, Q, back.T @ P @ back)
        drift = self._poles(steady.coordinates.drift)
        return _Working(A, G, Q, to @ Xi, P, to @ T, E @ back, drift)

    def _refined(
        self, A: Array, Phi: Array, Q: Array, P: Array, tolerance: float = _RESIDUAL
    ) -> Array:
        """Refine a solution by Newton's method as far as its residual asks, and check it."""
        left, error = _residual(A, Phi, Q, P)
        for _ in range(_NEWTON_STEPS if error > _GOOD * len(A) else 0):
            better = P + self._lyapunov((A - Phi @ P).T, left)
            found = _residual(A, Phi, Q, better)
            if not found[1] < error / 2:
                break
            P = better
            left, error = found
        if error < tolerance:
            return P
        rounding = len(A) * EPS * np.linalg.norm(Phi) * np.vdot(P, P)  # Of PΦP, whose terms cancel.
        if tolerance < _RESIDUAL or not np.linalg.norm(left) < rounding:
            raise FailedCheck(f"the solution's relative residual is {error:.1e}")
        return P

    def _riccati(self, penalty: float) -> tuple[Array, Array]:
        """Return the checked solution, and the loop under both players."""
        A, G, Q, Xi, P, *_ = self._working
        if penalty == np.inf:
            return P, A - G.dot(P)
        Phi = G - Xi @ Xi.T / penalty
        F = A - Phi @ P
        left = _residual(A, Phi, Q, P)[0]
        P = P + _doubling(F, Phi, left, *_resolvent(F, self.shift))[0]
        if not all(is_stable(self._cayley(A - X @ P)[0]) for X in (Phi, G)):
            raise Inadmissible
        P = self._refined(A, Phi, Q, P)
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
        Xi = self._working.Xi
        penalty = largest_eigenvalue(Xi.T @ saddle.P @ Xi) / self.shift
        with suppress(*FAILURES):
            while penalty > TINY:
                penalty = penalty / 4
                self._riccati(penalty)
        return penalty

    def solve(self, penalty: float, moments: Moments, method: str | None = None) -> Saddle:
        """Solve at one penalty. The moments' covariance is the noise's intensity."""
        P, F = self._riccati(penalty)
        Xi = self._working.Xi
        L = Xi.T @ P
        W = Xi @ moments.covariance @ Xi.T
        X = self._lyapunov(F, W) if W.any() else W
        shadow_price = abs(float(np.vdot(L @ X, L))) ** 0.5
        return Saddle(penalty, float(np.vdot(P, W)), P, L, L, X, shadow_price)

    def certified(self, saddle: Saddle, moments: Moments) -> Saddle:
        """Return a result of `solve`, which has been checked, in the user's coordinates."""
        T = self._working.T
        E = self._working.E
        P = symmetric(T.T.dot(saddle.P).dot(T))
        X = E @ saddle.X @ E.T if saddle.X.any() else np.zeros(P.shape)
        return saddle._replace(P=P, K=self._steering.dot(P) + self._free, X=X)


def _typical_speed(A: Array, G: Array, Q: Array) -> float:
    """Return the geometric mean of the optimal loop's speeds, or else the plant's own."""
    n = len(A)
    H = hamiltonian(A, G, Q)
    H[n:, n:] *= -1
    sign, size = np.linalg.slogdet(H)
    usual = np.sqrt(np.vdot(A, A)) / n + np.sqrt(abs(np.vdot(G, Q)) / n) or 1.0
    speed = np.exp(size / n / 2) if sign else usual
    return float(speed if speed > _STALLED * usual / n else usual)


def _may_be_marginal(A: Array) -> bool:
    """Tell whether rounding may have moved a pole off the imaginary axis.

    It scatters a repeated pole widely, but keeps their mean, so one of them is not to the left.
    """
    poles = np.linalg.eigvals(A)
    places = poles.real / (abs(poles).max() + TINY)
    return bool(((places > -RANK_TOLERANCE) & (places < JORDAN_SPREAD)).any())


def _residual(A: Array, Phi: Array, Q: Array, P: Array) -> tuple[Array, float]:
    """Return AᵀP + PA − PΦP + Q, and its size beside those terms."""
    AP = A.T.dot(P)
    quadratic = P.dot(Phi).dot(P)
    left = symmetric(2 * AP - quadratic + Q)
    size, *terms = (np.vdot(X, X) ** 0.5 for X in (left, AP, AP, quadratic, Q))
    return left, float(size / (sum(terms) + TINY))


def _resolvent(A: Array, shift: float) -> tuple[float, Array]:
    """Return a γ near a shift, and (γI − A)⁻¹."""
    for multiple in _SHIFTS:
        with suppress(np.linalg.LinAlgError):
            M = inverted(multiple * shift * identity(len(A)) - A)
            if abs(np.vdot(M, M.T)) * shift**2 < 1e3 * len(A):  # Its squared eigenvalues' sum.
                return multiple * shift, M
    raise FailedCheck("no shift is clear of the plant's eigenvalues")


def _doubling(A: Array, Phi: Array, Q: Array, shift: float, M: Array) -> tuple[Array, int]:
    """Solve AᵀX + XA − XΦX + Q = 0, and count the doublings. M is the resolvent at the shift.

    This is Chu, Fan and Lin's transform of that equation.
    """
    with suppress(np.linalg.LinAlgError):
        reach = Phi.dot(M.T)
        W = 2 * shift * inverted(shift * identity(len(A)) - A + reach.dot(Q))
        F = W - identity(len(A))
        G = W.dot(reach)
        X = W.T.dot(Q).dot(M)
        for doublings in range(_DOUBLINGS):
            F, G, rise = doubled(F, G, X)
            X = X + rise
            size = np.vdot(F, F)
            if size <= EPS:
                return symmetric(X), doublings
            if not size < np.inf:
                break
    raise Inadmissible
