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
    Y: Array | None = None
    """The controller expects to read Y[ξ; 1], and uses that if the reading is missing."""
    X: Array | None = None
    """ξ = X[y; u] in the steady state at y and u. None stands for Sy."""
    estimator: Array | None = None
    """The plant's state is estimated as this times [y; ξ; 1]. None unless Y comes from a model."""
    hidden: int = 0
    """How many of the last states only serve Y and the estimator."""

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
    def equilibrium(self) -> Array:
        """X, or what stands for it."""
        if self.X is not None:
            return self.X
        return padded(self.start(identity(len(self.C))), 0, self.windup.shape[1])

    @property
    def injection(self) -> Array:
        """How a correction to u moves [u; ξ⁺]."""
        return np.vstack([identity(self.windup.shape[1]), self.windup])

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

    def first_stage(self) -> Law:
        """Return the law that keeps to its first stage."""
        return self._replace(Theta=self.Theta[0]) if self.Theta.ndim == 3 else self

    def visible(self) -> Law:
        """Return the law without its hidden states."""
        if not self.hidden:
            return self
        q = self.order - self.hidden
        h = self.hidden
        Theta = np.delete(self.Theta[..., :-h, :], np.s_[-h - 1 : -1], axis=-1)
        S, Psi, X = (None if M is None else M[:q] for M in (self.S, self.Psi, self.X))
        return Law(Theta, self.C, self.V, S, Psi, None, X)

    def appended(self, rows: Array, S: Array, Psi: Array, X: Array) -> Law:
        """Append states ζ⁺ = rows·[y; ξ; ζ; 1], with their own rows of S, Ψ and X."""
        Theta, Y, estimator = (
            None if M is None else np.insert(M, [-1] * len(S), 0.0, axis=-1)
            for M in (self.Theta, self.Y, self.estimator)
        )
        assert Theta is not None
        rows = np.broadcast_to(rows, (*Theta.shape[:-2], *rows.shape[-2:]))
        hidden = self.hidden + len(S)
        S = np.vstack([self.start(identity(len(self.C))), S])
        Psi = np.vstack([self.windup, Psi])
        X = np.vstack([self.equilibrium, X])
        Theta = np.concatenate([Theta, rows], axis=-2)
        return Law(Theta, self.C, self.V, S, Psi, Y, X, estimator, hidden)

    def through(self, D: Array) -> Law:
        """Return the law on Cx + v that this one amounts to when it reads Cx + Du + v."""
        if not D.any():
            return self
        p, m = D.shape
        Theta = self.Theta
        Y = self.Y
        u = np.linalg.solve(identity(m) - Theta[:m, :p] @ D, Theta[:m])
        if Y is not None:
            Y = Y - D @ (Theta[:m, :p] @ Y + Theta[:m, p:])
        X = self.equilibrium + np.hstack([np.zeros((self.order, p)), self.equilibrium[:, :p] @ D])
        return self._replace(Theta=Theta + Theta[:, :p] @ D @ u, Y=Y, X=X, estimator=None)

    def on(self, n: int) -> Law:
        """Return the law for a plant of n states, of which it sees only the first."""
        extra = n - self.C.shape[1]
        return self._replace(C=padded(self.C, 0, max(extra, 0))[:, :n]) if extra else self

    def closed_matrix(self, A: Array, B: Array) -> Array:
        """Return the matrix that takes [x; ξ] to its next value."""
        return padded(A, self.order, self.order) - extended(B, self.order) @ self.K[..., :-1]

    def game(self, plant: Game) -> Game:
        """Extend the affine game on [x; 1] to the one on [x; ξ; 1], whose control is [u; ξ⁺]."""
        n, m = plant.B.shape[-2:]
        q = self.order
        if not q:
            return plant
        control = np.eye(m + q, m)
        A, B, Xi, Q, R, N = plant.enlarged(np.zeros((q, q)))
        B = B @ control.T
        B[..., n - 1 : -1, m:] = identity(q)
        return Game(A, B, Xi, Q, control @ R @ control.T, N @ control.T)

    def steady(self, plant: Game, coordinates: Coordinates | None = None) -> SteadyGame:
        """Close the loop for ever. Measurement noise then costs control and shakes the state."""
        game = self.game(plant)
        if self.V is None:
            return SteadyGame(game, self.K, None, coordinates)
        noise_gain = self.noise_gain
        Q = game.Q.copy()
        Q[-1, -1] += np.vdot(game.R @ noise_gain, noise_gain)
        return SteadyGame(game._replace(Q=Q), self.K, game.B @ noise_gain, coordinates)
