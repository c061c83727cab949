"""The finite-horizon game: Theorem 1 and Corollary 1 of Kim and Yang."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from wlq.errors import FailedCheck
from wlq.numerics.game.saddle import (
    Headroom,
    Saddle,
    require_agreement,
    require_determined,
    require_resolved,
)
from wlq.numerics.linalg.dense import (
    TINY,
    Array,
    extended,
    identity,
    largest_eigenvalue,
    padded,
    require_finite,
    square_root,
)
from wlq.numerics.linalg.precise import Precise
from wlq.numerics.linalg.stein import is_ill_conditioned
from wlq.numerics.riccati.bellman import bellman_step, factored_cost, headroom, is_nearly_singular
from wlq.numerics.riccati.certify import ACCEPTABLE_ERROR
from wlq.numerics.riccati.conditioning import PreciseGame, conditioned, state_of, weight_of
from wlq.numerics.riccati.data import Game
from wlq.numerics.riccati.scaling import natural_scale
from wlq.numerics.statistics.moments import Moments

_TOGETHER = 20
"""At most so many resamples are ranked in one pass, whose work grows as their square."""

_MOST_NUMBERS = 2**24
"""Such a pass holds at most this many numbers, which is 128 MiB."""

_HEAVY = 1e6
"""A final weight this far above the others swamps them in its rounding."""


class FiniteGame:
    """An affine game of `horizon` stages from x0. A gain K, or a stack of them, closes the loop.

    It is solved in the given coordinates or, given T and E, in the state ξ = Tx with x = Eξ.
    If it is `factored`, it carries square roots of P and X, which a heavy final weight needs.
    """

    def __init__(
        self,
        game: Game,
        Qf: Array,
        x0: Array,
        horizon: int,
        K: Array | None = None,
        coordinates: tuple[Array, Array] | None = None,
        *,
        factored: bool = False,
    ) -> None:
        self._given = (game, Qf, x0, horizon, K)
        self.horizon = horizon
        self._coordinates = coordinates
        self._factored = factored
        if coordinates is None:
            self._game = game if K is None else game.closed(K)
            self._Qf = Qf
            self._x0 = x0
        else:
            T, E = coordinates
            self._game = PreciseGame(game, K).transformed(T, E)
            self._Qf = weight_of(Precise(Qf), E)
            self._x0 = state_of(Precise(x0[:, None]), T, E)[:, 0]

    @cached_property
    def reconditioned(self) -> FiniteGame | None:
        """The same game in well-conditioned coordinates, or None if it is in those already."""
        if self._coordinates is not None or self._factored:
            return None
        game, Qf, _, horizon, K = self._given
        if Qf.max() > _HEAVY * max(game.Q.max(), game.R.max(initial=0.0)) > 0:
            return FiniteGame(*self._given, factored=True)
        K = None if K is None else (K[0] if K.ndim == 3 else K)[:, :-1]
        first = game.at(0).linear()
        first = first._replace(Q=first.Q + Qf[:-1, :-1] / horizon)
        scale = natural_scale(self._game.at(0).linear().A, first.Q)
        T, E = conditioned(first, K, np.diag(scale), np.diag(1 / scale), horizon)
        return FiniteGame(*self._given, (extended(T), extended(E)))

    def require_admissible(self, penalty: float) -> Headroom:
        """Raise unless the penalty is admissible, and return its headroom."""
        room = headroom(self._backward(self._game, penalty)[2] @ self._game.Xi, penalty)
        return lambda: (room,)

    def lower_bound(self, saddle: Saddle) -> float:
        """Return the largest eigenvalue of ΞᵀPΞ, at the stage where its trace is largest."""
        curvature = self._game.Xi.mT @ saddle.P[1:] @ self._game.Xi
        return largest_eigenvalue(curvature[np.trace(curvature, axis1=1, axis2=2).argmax()])

    def solve(self, penalty: float, moments: Moments, method: str | None = None) -> Saddle:
        """Solve at one penalty: back for the cost-to-go, then forward for the moments."""
        game = self._game.with_mean(moments.mean)
        S = moments.covariance
        P, K, L, F = self._backward(game, penalty)
        starts_a_search = penalty == np.inf or method is not None
        improved = self._coordinates or self._factored
        if starts_a_search and not improved and is_ill_conditioned(F[0, :-1, :-1], len(F)):
            raise FailedCheck("the loop is badly conditioned")
        LXi = L @ game.Xi
        P[:-1, -1, -1] += np.cumsum((LXi * S).sum(axis=(1, 2))[::-1])[::-1]
        value = self._x0 @ P[0] @ self._x0 / self.horizon
        require_finite(value)

        # The adversary's gradient L(A − BK) is also ΞᵀPF.
        response = game.Xi.mT @ P[1:] @ F
        spread = game.Xi @ (identity(LXi.shape[-1]) + LXi / penalty)
        # A state that can never cost anything again is left out, so that it cannot overflow.
        idle = P[1:].diagonal(axis1=1, axis2=2) == 0
        idle[idle] = np.logical_not(P[1:][idle].any(axis=1))
        idle[:, -1] = False
        F[idle] = 0.0
        spread[idle] = 0.0
        X = np.empty_like(P)
        X[0] = np.outer(self._x0, self._x0)
        np.matmul(spread @ S, spread.mT.copy(), out=X[1:])
        root = self._x0[None]
        for F_t, now, then in zip(F, X[:-1], X[1:], strict=True):
            if self._factored:
                root = np.asarray(np.linalg.qr(np.vstack([root @ F_t.T, square_root(then)]), "r"))
                then[:] = root.T @ root
            else:
                then += F_t.dot(now).dot(F_t.T)

        squared = np.vdot(response @ X[:-1], response) + np.vdot(LXi @ S, LXi)
        shadow_price = float(np.sqrt(max(squared, 0.0) / self.horizon))
        near = is_nearly_singular(LXi, penalty)
        room = headroom(LXi, penalty)
        return Saddle(penalty, float(value), P, K, L, X, shadow_price, near, lambda: (room,))

    def _backward(self, game: Game, penalty: float) -> tuple[Array, Array, Array, Array]:
        """Return the stacks of P, K, L and F."""
        T = self.horizon
        n, m = game.B.shape[-2:]
        k = game.Xi.shape[-1]
        P = np.empty((T + 1, n, n))
        F = np.empty((T, n, n))
        K = np.empty((T, m, n))
        L = np.empty((T, k, n))
        P[T] = self._Qf
        root = square_root(self._Qf) if self._factored else None
        stages = zip(*(X[::-1] if X.ndim == 3 else [X] * T for X in game), strict=True)
        for t, stage in zip(reversed(range(T)), map(Game._make, stages), strict=True):
            P[t], K[t], L[t], _, F[t] = bellman_step(stage, P[t + 1], penalty)
            if root is not None:
                root = factored_cost(stage, root, penalty, K[t])
                P[t] = root.T @ root
        require_finite(P[0])
        return P, K, L, F

    def certified(self, saddle: Saddle, moments: Moments) -> Saddle:
        """Check that every P is semidefinite, and the value against the forward pass's."""
        game = self._game
        P = saddle.P[:, :-1, :-1]
        X = saddle.X
        T = self.horizon
        slack = ACCEPTABLE_ERROR * (abs(P).max(axis=(1, 2)) + abs(game.Q).max()) + TINY
        try:
            np.linalg.cholesky(P + slack[:, None, None] * identity(P.shape[1]))
        except np.linalg.LinAlgError:
            raise FailedCheck("rounding made the cost-to-go indefinite") from None
        final = self._Qf * X[-1]
        total = np.vdot(game.stage_cost(saddle.K), X[:-1]) + final.sum()

        def terms() -> float:
            push = abs(game.with_mean(moments.mean).A[..., -1]).reshape(-1, len(final)).max(axis=0)
            size = np.vdot(game.stage_size(saddle.K), abs(X[:-1])) + abs(final).sum()
            return size / T + (push @ abs(game.Q) @ push).max()

        require_agreement(saddle.value, total / T, saddle.shadow_price * saddle.radius, terms)
        saddle = saddle._replace(value=max(saddle.value, 0.0))
        if self._coordinates is None:
            covariance = (X - X[:, :, -1:] * X[:, -1:])[:-1]
            require_resolved(total, np.broadcast_to(game.Q, covariance.shape), covariance)
            return saddle
        return self._lifted(saddle, total, *self._coordinates)

    def underestimates(self, data: Moments, resamples: Moments) -> Array:
        """Return what LQG designed on each resample costs on the data, less what it expected to.

        The gain on x is the same for all. So each resample's mean gets one more constant in the
        state, and a pass from the start [x0; that constant; 1] gives that resample's value.
        """
        game, Qf, x0, T, _ = self._given
        n = len(x0) - 1
        found = []
        size = int(np.clip(np.sqrt(_MOST_NUMBERS / T) - n, 1, _TOGETHER))
        for first in range(0, len(resamples.mean), size):
            means, covariances = (X[first : first + size] for X in resamples)
            q = len(means)
            true = game.enlarged(identity(q))
            constants = np.eye(q, n + q + 1, n)
            pushes = true.Xi @ np.moveaxis(means - data.mean, 0, -1)
            ends = padded(Qf, q, q), np.insert(x0, [n] * q, 0.0), T
            design = FiniteGame(true._replace(A=true.A + pushes @ constants), *ends).solve(
                np.inf, data
            )
            realized = FiniteGame(true, *ends, design.K).solve(np.inf, data)
            starts = ends[1] + constants
            excess = np.einsum("ri,ij,rj->r", starts, realized.P[0] - design.P[0], starts)
            spread = (covariances - data.covariance).reshape(q, -1, *data.covariance.shape[-2:])
            found.append(excess - (spread * (design.L @ true.Xi)).sum(axis=(1, 2, 3)))
        return np.concatenate(found) / T

    def _lifted(self, saddle: Saddle, total: float, T: Array, E: Array) -> Saddle:
        """Return to the given coordinates, unless their rounding decides the total cost."""
        penalty, _, P, K, L, X, *_ = saddle
        loop = self._game.A - self._game.B @ K
        PFX = T.T @ (P[1:] @ (loop + self._game.Xi @ L @ loop / penalty) @ X[:-1]) @ E.T
        saddle = saddle._replace(P=T.T @ P @ T, K=K @ T, L=L @ T, X=E @ X @ E.T)
        given, *_, gain = self._given
        gain = saddle.K if gain is None else gain
        x = np.s_[:, :-1, :-1]
        require_determined(given.linear(), total, gain[..., :-1], saddle.X[:-1][x], PFX[x])
        return saddle
