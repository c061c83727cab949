"""A given controller, written as a static gain on a larger game.

A controller with a state ξ of its own is one matrix: [u; ξ⁺] = Θ [y; ξ; 1]. On the state
[x; ξ; 1], with [u; ξ⁺] as the control, that is a static law, which the Bellman step can judge.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wlq.numerics.game.steady import SteadyGame
from wlq.numerics.linalg.dense import Array, extended, identity, padded, square_root
from wlq.numerics.riccati.coordinates import Coordinates
from wlq.numerics.riccati.data import Game


class Law(NamedTuple):
    """The law [u; ξ⁺] = Θ [Cx + v; ξ; 1]. Θ is a stack when it varies in time."""

    Theta: Array
    C: Array
    V: Array | None = None
    """The covariance of the measurement noise v, if there is any."""
    S: Array | None = None
    """The controller starts at ξ = Sy, or else at zero."""
    Psi: Array | None = None
    """If u + d is applied in place of u, ξ⁺ must move by Ψd. None if ξ owes nothing to u."""
    W: Array | None = None
    """The controller expects the disturbance W[y; ξ; 1], if it forecasts one."""

    @property
    def order(self) -> int:
        """The size of the controller's own state."""
        return self.Theta.shape[-1] - len(self.C) - 1

    @property
    def windup(self) -> Array:
        """Ψ, or zeros if there is none."""
        q = self.order
        return np.zeros((q, self.Theta.shape[-2] - q)) if self.Psi is None else self.Psi

    @property
    def sensor(self) -> Array:
        """The map from [x; ξ; 1] to [Cx; ξ; 1]."""
        return extended(self.C, self.order + 1)

    @property
    def K(self) -> Array:
        """The gain on [x; ξ; 1]."""
        return -self.Theta @ self.sensor

    @property
    def noise_gain(self) -> Array:
        """How white noise of unit covariance, standing for v, moves [u; ξ⁺]."""
        p = len(self.C)
        return self.Theta[..., :p] @ square_root(np.zeros((p, p)) if self.V is None else self.V).T

    def start(self, y: Array) -> Array:
        """Return the first ξ for a measurement, or for one in each column."""
        return np.zeros((self.order, *y.shape[1:])) if self.S is None else self.S @ y

    def through(self, D: Array) -> Law:
        """Return the law on Cx + v that this one amounts to when it reads Cx + Du + v."""
        if not D.any():
            return self
        (p, m), Theta = D.shape, self.Theta
        u = np.linalg.solve(identity(m) - Theta[:m, :p] @ D, Theta[:m])
        return self._replace(Theta=Theta + Theta[:, :p] @ D @ u)

    def closed_matrix(self, A: Array, B: Array) -> Array:
        """Return the matrix that takes [x; ξ] to its next value."""
        return padded(A, self.order, self.order) - extended(B, self.order) @ self.K[..., :-1]

    def game(self, plant: Game) -> Game:
        """Extend the affine game on [x; 1] to the one on [x; ξ; 1], whose control is [u; ξ⁺]."""
        (n, m), q = plant.B.shape[-2:], self.order
        if not q:
            return plant
        control = np.eye(m + q, m)
        A, B, Xi, Q, R, N = plant.widened(q)
        B = B @ control.T
        B[..., n - 1 : -1, m:] = identity(q)
        return Game(A, B, Xi, Q, control @ R @ control.T, N @ control.T)

    def steady(self, plant: Game, coordinates: Coordinates | None = None) -> SteadyGame:
        """Close the loop for ever. Measurement noise then costs control and shakes the state."""
        game = self.game(plant)
        if self.V is None:
            return SteadyGame(game, self.K, None, coordinates)
        noise_gain, Q = self.noise_gain, game.Q.copy()
        Q[-1, -1] += np.vdot(game.R @ noise_gain, noise_gain)
        return SteadyGame(game._replace(Q=Q), self.K, game.B @ noise_gain, coordinates)
