"""The data of the game.

Offsets and sample means are handled by appending a constant 1 to the state. A cost-to-go
xᵀPx + 2rᵀx + z is then the one matrix [[P, r], [rᵀ, z]], a law u = −Kx + offset the one gain
[K, −offset], and everything is quadratic. Arrays in this form are called *affine*.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wlq.numerics.linalg.dense import (
    Array,
    extended,
    padded,
    product,
    symmetric,
    without_rounding,
)


class Inadmissible(Exception):
    """The adversary can make the cost infinite at this penalty."""


class Game(NamedTuple):
    """The plant x⁺ = Ax + Bu + Ξw and the stage cost xᵀQx + uᵀRu + 2xᵀNu.

    Over a finite horizon, any of the matrices may be a stack with one for each stage.
    """

    A: Array
    B: Array
    Xi: Array
    Q: Array
    R: Array
    N: Array

    @property
    def weight(self) -> Array:
        """The stage cost's matrix on [x; u]."""
        return np.block([[self.Q, self.N], [self.N.mT, self.R]])

    def affine(self, push: Array | None = None) -> Game:
        """Append the constant 1 to the state, and add `push` to each next state."""
        A, B, Xi, Q, R, N = self
        A = extended(A)
        if push is not None and np.count_nonzero(push):
            A = _pushed(A, padded(push[..., None], 1, 0)[..., 0])
        return Game(A, padded(B, 1, 0), padded(Xi, 1, 0), padded(Q, 1, 1), R, padded(N, 1, 0))

    def linear(self) -> Game:
        """Drop the constant from the state of an affine game."""
        A, B, Xi, Q, R, N = self
        B = B[..., :-1, :]
        Xi = Xi[..., :-1, :]
        N = N[..., :-1, :]
        return Game(A[..., :-1, :-1], B, Xi, Q[..., :-1, :-1], R, N)

    def plus(self, other: Game, factor: float) -> Game:
        """Add a multiple of another game's stage cost."""
        return Game(*self[:3], *(X + factor * Y for X, Y in zip(self[3:], other[3:], strict=True)))

    def at(self, t: int) -> Game:
        """Return stage t's game."""
        return Game(*(X[t] if X.ndim == 3 else X for X in self))

    def with_mean(self, mean: Array) -> Game:
        """Fold the disturbance's mean into A, in an affine game."""
        return Game(_pushed(self.A, product(self.Xi, mean[..., None])[..., 0]), *self[1:])

    def costing(self, on_state: Array, on_control: Array) -> Game:
        """Make the stage cost the square of one signal, given as a row on each of x and u."""
        Q = on_state.mT @ on_state
        R = on_control.mT @ on_control
        N = on_state.mT @ on_control
        return self._replace(Q=Q, R=R, N=N)

    def transformed(self, T: Array, E: Array) -> Game:
        """Write the game in the state ξ = Tx, where x = Eξ."""
        A, B, Xi, Q, R, N = self
        A = product(T, A, E)
        Q = product(E.T, Q, E)
        return Game(A, product(T, B), product(T, Xi), Q, R, product(E.T, N))

    def enlarged(
        self,
        F: Array,
        *,
        from_state: Array | float = 0.0,
        from_control: Array | float = 0.0,
        from_disturbance: Array | float = 0.0,
        effect: Array | float = 0.0,
    ) -> Game:
        """Put states z, which cost nothing, before the constant of an affine game.

        ::

            z⁺ = F z + from_state·x + from_control·u + from_disturbance·w      x⁺ += effect·z

        A forecast, past controls, integrators, a filter and a controller are all added this way.
        """
        n = self.A.shape[-1] - 1
        eye = np.eye(self.A.shape[-1] - 1 + len(F))
        embedding = extended(eye[:, :n])
        game = self.transformed(embedding, embedding.T)
        game.A[..., n:-1, n:-1] = F
        game.A[..., n:-1, :n] = from_state
        game.A[..., :n, n:-1] = effect
        game.B[..., n:-1, :] = from_control
        game.Xi[..., n:-1, :] = from_disturbance
        return game

    def stage_cost(self, K: Array) -> Array:
        """Return a matrix whose quadratic form is the stage cost under u = −Kx."""
        return self.Q + product(product(K.mT, self.R) - self.N - self.N, K)

    def stage_size(self, K: Array) -> Array:
        """Return the size of the terms that `stage_cost` adds up, which sets its rounding."""
        cross = abs(self.N) @ abs(K)
        return abs(self.Q) + abs(K).mT @ abs(self.R) @ abs(K) + cross + cross.mT

    def closed(self, K: Array) -> Game:
        """Fix u = −Kx, which leaves a game in which only the adversary moves."""
        none = np.zeros((self.A.shape[-1], 0))
        A = without_rounding(self.A - self.B @ K, abs(self.B) @ abs(K))
        Q = without_rounding(symmetric(self.stage_cost(K)), self.stage_size(K))
        return Game(A, none, self.Xi, Q, np.zeros((0, 0)), none)


def _pushed(A: Array, push: Array) -> Array:
    """Add to the last column of an affine A. Either may be a stack."""
    A = (
        np.broadcast_to(A, (*push.shape, push.shape[-1])).copy()
        if push.ndim == A.ndim
        else A.copy()
    )
    A[..., -1] += push
    return A
