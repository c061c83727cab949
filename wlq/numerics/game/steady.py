"""The average-cost game: Corollary 3 and Theorem 3 of Kim and Yang."""

from __future__ import annotations

from contextlib import suppress
from functools import cached_property

import numpy as np

from wlq.errors import SolverError
from wlq.numerics.game.penalty import FAILURES, reliably
from wlq.numerics.game.saddle import (
    Headroom,
    Saddle,
    require_agreement,
    require_determined,
    require_resolved,
)
from wlq.numerics.linalg.dense import (
    Array,
    extended,
    identity,
    largest,
    largest_eigenvalue,
    least,
    padded,
    solve,
    spectral_radius,
    without_rounding,
)
from wlq.numerics.riccati.bellman import after_adversary, bellman_step, headroom, is_nearly_singular
from wlq.numerics.riccati.certify import FixedPoint
from wlq.numerics.riccati.conditioning import PreciseGame, conditioned
from wlq.numerics.riccati.coordinates import Coordinates, closed_evenly, working_coordinates
from wlq.numerics.riccati.data import Game
from wlq.numerics.riccati.modes import RANK_TOLERANCE, drift_tolerance
from wlq.numerics.riccati.solver import SLOW, RiccatiSolver, Unstabilizable
from wlq.numerics.statistics.moments import Moments

_ROUNDING = 1e-13
"""A weight that is smaller, beside the largest, is what rounding leaves of a zero."""


class SteadyGame:
    """An affine game with no end, in working coordinates until `certified` lifts the result.

    A gain K closes the loop. `noise` says how white noise of unit covariance enters the state
    beside the disturbance; the adversary sees it and cannot change it. Nothing here depends on
    the samples, so problems can share it.
    """

    def __init__(
        self,
        game: Game,
        K: Array | None = None,
        noise: Array | None = None,
        coordinates: Coordinates | None = None,
    ) -> None:
        self._given = game, K, noise
        closed = game if K is None else game.closed(K)
        self.coordinates = coordinates or self._without_drift(closed.linear())
        T, E, _, _, precise = self.coordinates
        self._game = PreciseGame(game, K).transformed(T, E) if precise else closed.transformed(T, E)
        self._solver = RiccatiSolver(self._game.linear(), final=precise)
        self._noise = 0.0 if noise is None else (T @ noise) @ (T @ noise).T

    def _without_drift(self, game: Game) -> Coordinates:
        """Project out the drift, unless it is only apparent.

        A mode that the cost barely seems to see may be a rounded drift, or a plain mode in poor
        coordinates. The optimal loop tells them apart: it leaves only a drift on the unit circle.
        """
        given, K, _ = self._given
        rounded = working_coordinates(game)
        if rounded.drift.values.size and K is not None:
            even = working_coordinates(closed_evenly(given.linear(), K[:, :-1]))
            rounded = min(rounded, even, key=lambda found: len(found.drift.values))
        if rounded.drift.values.size:
            exact = working_coordinates(game, RANK_TOLERANCE)
            if len(exact.drift.values) < len(rounded.drift.values):
                with suppress(*FAILURES, Unstabilizable):
                    other = SteadyGame(*self._given, exact)
                    if reliably(other, SteadyGame._slowest_decay) > 10 * drift_tolerance(game.A):
                        return exact
        return rounded

    def _slowest_decay(self) -> float:
        return 1 - spectral_radius(self._solver.lq.step.F)

    @cached_property
    def reconditioned(self) -> SteadyGame | None:
        """The same game in well-conditioned coordinates, or None if it is in those already."""
        game, K, _ = self._given
        T, E, _, _, precise = self.coordinates
        if precise:
            return None
        K = None if K is None else K[:, :-1]
        T, E = conditioned(game.linear(), K, T[:-1, :-1], E[:-1, :-1])
        better = self.coordinates._replace(T=extended(T), E=extended(E), precise=True)
        return SteadyGame(*self._given, better)

    @property
    def drifts(self) -> int:
        """The number of modes that drift."""
        return len(self.coordinates.drift.values)

    def require_admissible(self, penalty: float) -> Headroom:
        """Raise unless the penalty is admissible, and return its headroom."""
        return self._headroom(self._solver.solve(penalty), penalty)

    def _headroom(self, point: FixedPoint, penalty: float) -> Headroom:
        """Measure M, and the slowest pole, which nears 1 as the root of the penalty's excess."""
        F = point.step.F
        L = point.step.L
        Xi = self._game.Xi
        return lambda: (headroom(L @ Xi[:-1], penalty), (1 - spectral_radius(F)) ** 2)

    def lower_bound(self, saddle: Saddle) -> float:
        """Return the largest eigenvalue of ΞᵀPΞ, which no admissible penalty is below."""
        return largest_eigenvalue(self._game.Xi.T @ saddle.P @ self._game.Xi)

    def solve(self, penalty: float, moments: Moments, method: str | None = None) -> Saddle:
        """Solve at one penalty. A search leaves `method` out, and reuses the LQ solution."""
        solver = self._solver
        point = solver.solve(penalty) if method is None else solver.solve_once(penalty, method)
        return self._saddle(point, penalty, moments)

    def _saddle(self, point: FixedPoint, penalty: float, moments: Moments) -> Saddle:
        """Add the mean and the noise to a solution of the Riccati equation."""
        game = self._game.with_mean(moments.mean)
        A = game.A
        Xi = game.Xi
        Sigma = Xi.dot(moments.covariance).dot(Xi.T) + self._noise
        decay = identity(len(point.step.F)) - point.step.F

        # r = q + Fᵀ(Pc + r), for the constant push c and the cost's linear term q.
        P = padded(point.P, 1, 1)
        r = solve(decay.T, game.Q[:-1, -1] + point.P.dot(A[:-1, -1]).dot(point.step.F))
        P[-1, :-1] = P[:-1, -1] = r
        _, K, L, P_tilde, F = step = bellman_step(game, P, penalty)
        value = step.P[-1, -1] + np.vdot(P_tilde, Sigma)

        G = identity(len(A))[:-1] + Xi[:-1].dot(L / penalty)
        mean = np.concatenate([solve(decay, F[:-1, -1]), [1.0]])
        X = padded(point.dynamics.covariance(G.dot(Sigma).dot(G.T)), 1, 1)
        response = L.dot(A - game.B.dot(K))
        squared = np.vdot(response.dot(X), response) + np.vdot(L.dot(Sigma), L)
        mean_response = response.dot(mean)
        shadow_price = (max(squared, 0.0) + mean_response.dot(mean_response)) ** 0.5
        X += mean[:, None].dot(mean[None])
        near = point.dynamics.gain > SLOW or is_nearly_singular(L.dot(Xi), penalty)
        room = self._headroom(point, penalty)
        return Saddle(penalty, float(value), P, K, L, X, float(shadow_price), near, room)

    def certified(self, saddle: Saddle, moments: Moments) -> Saddle:
        """Check the value against the forward pass's, and return to the user's state."""
        penalty, value, P, K, L, X, shadow_price, *_ = saddle
        cost = float(np.vdot(self._game.stage_cost(K), X))

        def terms() -> float:
            push = abs(self._game.with_mean(moments.mean).A[:, -1])
            return np.vdot(self._game.stage_size(K), abs(X)) + push @ abs(P) @ push

        require_agreement(value, cost, shadow_price * saddle.radius, terms)
        T, E, K_drift, _, precise = self.coordinates
        if precise:
            self._require_determined(saddle, cost)
            if penalty < np.inf:  # Then the cost of every disturbance counts, sampled or not.
                white = self.solve(np.inf, Moments.white(len(moments.mean)))
                self._require_determined(white, white.value)
        else:
            require_resolved(cost, self._game.Q, X - X[:, -1:].dot(X[-1:]))
        P = T.T.dot(P).dot(T)
        K = K.dot(T) + K_drift
        L = L.dot(T)
        X = E.dot(X).dot(E.T)
        return Saddle(penalty, max(value, 0.0), P, K, L, X, shadow_price)

    def _require_determined(self, saddle: Saddle, cost: float) -> None:
        given, K, _ = self._given
        T, E, *_ = self.coordinates
        game = self._game
        F = after_adversary(game, saddle.L, saddle.penalty, game.A - game.B @ saddle.K)
        K = saddle.K @ T if K is None else K
        PFX = T.T @ (saddle.P @ F @ saddle.X) @ E.T
        X = E @ saddle.X @ E.T
        require_determined(given.linear(), cost, K[:, :-1], X[:-1, :-1], PFX[:-1, :-1])


def without_roundoff(game: Game) -> Game:
    """Zero the entries of A and Q that are only rounding, if the game cannot be solved with them.

    A linearization leaves 1e-17 where it means 0, which makes a drifting mode look seen, though
    too faintly to solve for. As such an entry may also be a small unit, it stays whenever it can.
    """
    weights = game.Q.diagonal()
    if least(weights) > _ROUNDING * largest(weights):
        return game
    A, Q = (without_rounding(X, 10 * abs(X).max()) for X in (game.A, game.Q))
    # Whatever else fails here fails again, and is explained, when the game is solved.
    with np.errstate(all="ignore"), suppress(*FAILURES, Unstabilizable, np.linalg.LinAlgError):
        try:
            if (A != game.A).any() or (Q != game.Q).any():
                SteadyGame(game.affine()).require_admissible(np.inf)
        except SolverError:
            tidy = game._replace(A=A, Q=Q)
            if working_coordinates(tidy).drift.values.size:
                return tidy
    return game
