"""The finite-horizon game."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wlq.errors import SolverError
from wlq.numerics.game.saddle import Saddle
from wlq.numerics.game.steady import require_agreement
from wlq.numerics.linalg.dense import TINY, Array, identity, largest_eigenvalue, require_finite
from wlq.numerics.riccati.bellman import bellman_step, is_nearly_singular
from wlq.numerics.riccati.certify import ACCEPTABLE_ERROR
from wlq.numerics.riccati.data import Game
from wlq.numerics.statistics.moments import Moments


class FiniteGame(NamedTuple):
    """An affine game of `horizon` stages from x0. A stack of gains K fixes the control."""

    game: Game
    Qf: Array
    x0: Array
    horizon: int
    K: Array | None = None

    def require_admissible(self, penalty: float) -> None:
        """Raise unless the penalty is admissible."""
        self._backward(penalty, np.zeros(self.game.Xi.shape[1]))

    def lower_bound(self, saddle: Saddle) -> float:
        """Return the largest eigenvalue of ΞᵀPΞ, at the stage where its trace is largest."""
        Xi, P = self.game.Xi, saddle.P[1:]
        return largest_eigenvalue(Xi.T @ P[np.tensordot(P, Xi @ Xi.T).argmax()] @ Xi)

    def solve(self, penalty: float, moments: Moments, method: str | None = None) -> Saddle:
        """Solve at one penalty: back for the cost-to-go, then forward for the moments."""
        game, S = self.game, moments.covariance
        P, K, L = self._backward(penalty, moments.mean)
        LXi = L @ game.Xi
        P[:-1, -1, -1] += np.cumsum((LXi * S).sum(axis=(1, 2))[::-1])[::-1]
        value = self.x0 @ P[0] @ self.x0 / self.horizon
        require_finite(value)

        loop = game.A - game.B @ K
        loop[:, :, -1] += moments.mean @ game.Xi.T
        response, Xi = L @ loop, game.Xi / penalty
        F, spread = loop + Xi @ response, game.Xi + Xi @ LXi
        # A state that can never cost anything again is left out, so that it cannot overflow.
        idle = np.logical_not(P[1:].any(axis=2))
        idle[:, -1] = False
        F[idle], spread[idle] = 0.0, 0.0
        X = np.empty_like(P)
        X[0], X[1:] = np.outer(self.x0, self.x0), spread @ S @ spread.mT
        for F_t, now, then in zip(F, X[:-1], X[1:], strict=True):
            then += F_t @ now @ F_t.T

        squared = np.vdot(response @ X[:-1], response) + np.vdot(LXi @ S, LXi)
        shadow_price = np.sqrt(max(squared, 0.0) / self.horizon)
        return Saddle(
            penalty, float(value), P, K, L, X, float(shadow_price), is_nearly_singular(LXi, penalty)
        )

    def _backward(self, penalty: float, mean: Array) -> tuple[Array, Array, Array]:
        T, (n, m), k = self.horizon, self.game.B.shape, self.game.Xi.shape[1]
        push = np.broadcast_to(self.game.A[:, -1] + mean @ self.game.Xi.T, (T, n))
        game = self.game._replace(A=self.game.A.copy())
        P, K, L = np.empty((T + 1, n, n)), np.empty((T, m, n)), np.empty((T, k, n))
        P[T] = self.Qf
        for t in reversed(range(T)):
            game.A[:, -1] = push[t]
            fixed = None if self.K is None else self.K[t]
            P[t], K[t], L[t], _, _ = bellman_step(game, P[t + 1], penalty, fixed)
        require_finite(P[0])
        return P, K, L

    def certified(self, saddle: Saddle, moments: Moments) -> Saddle:
        """Check that every P is semidefinite, and the value against the forward pass's."""
        P, X, T = saddle.P[:, :-1, :-1], saddle.X, self.horizon
        slack = ACCEPTABLE_ERROR * (abs(P).max(axis=(1, 2)) + abs(self.game.Q).max()) + TINY
        try:
            np.linalg.cholesky(P + slack[:, None, None] * identity(P.shape[1]))
        except np.linalg.LinAlgError:
            raise SolverError("rounding made the cost-to-go indefinite") from None
        costs, final = self.game.stage_cost(saddle.K) * X[:-1], self.Qf * X[-1]
        paid = saddle.shadow_price * saddle.radius

        def terms() -> float:
            push = abs(moments.mean @ self.game.Xi.T).reshape(-1, len(self.x0)).max(axis=0)
            total = np.vdot(self.game.stage_size(saddle.K), abs(X[:-1])) + abs(final).sum()
            return total / T + push @ abs(self.game.Q) @ push

        require_agreement(saddle.value, (costs.sum() + final.sum()) / T, paid, terms)
        return saddle._replace(value=max(saddle.value, 0.0))
