"""Output-feedback controllers in closed form: a state-feedback law behind a filter."""

from __future__ import annotations

import numpy as np

from wlq.errors import SolverError
from wlq.numerics.game.law import Law
from wlq.numerics.game.penalty import saddle_point
from wlq.numerics.game.steady import SteadyGame
from wlq.numerics.linalg.dense import (
    TINY,
    Array,
    extended,
    identity,
    padded,
    selectors,
    square_root,
    symmetric,
)
from wlq.numerics.linalg.stein import Dynamics
from wlq.numerics.riccati.bellman import after_adversary
from wlq.numerics.riccati.coordinates import without
from wlq.numerics.riccati.data import Game
from wlq.numerics.riccati.modes import Modes, drifting_modes, unstabilizable_modes
from wlq.numerics.statistics.moments import Moments
from wlq.numerics.synthesis.kalman import kalman_gain
from wlq.numerics.synthesis.laws import steady_state, with_predictor
from wlq.numerics.synthesis.predictor import PredictorGame

_FAINT = 1e-4
"""A filter assumes this fraction of the disturbance at the input too, so that it is stable."""


class Observers:
    """Designs controllers for an affine plant that shows y = Cx + v, where v has covariance V.

    Modes that drift unseen by both y and the cost are left out of `plant` and of the filters.
    """

    def __init__(self, plant: Game, C: Array, V: Array) -> None:
        linear = plant.linear()
        drift = SteadyGame(plant).coordinates.drift
        scale = drift.scale
        if drift.values.size:  # Only a mode that the cost misses can be missed by both.
            rows = C / (np.linalg.norm(C / scale, axis=1, keepdims=True) + TINY)
            drift = drifting_modes(linear.A, linear.Q + rows.T @ rows, B=linear.B)
        if len(drift.values) == len(linear.A):
            raise SolverError("Neither y nor the cost sees any state. Check C and Q.")
        T, E = without(drift) if drift.values.size else (identity(len(linear.A)),) * 2
        self.plant = plant.transformed(extended(T), extended(E))
        self.C = C @ E
        self.V = V
        self.linear = self.plant.linear()
        self.state_feedback = SteadyGame(self.plant)
        self._T = T
        self._E = E
        self._scale = scale
        self._unexcited = unstabilizable_modes(self.linear.A, self.linear.Xi).values.size > 0

    def lifted(self, modes: Modes) -> Modes:
        """Write modes of `plant` in the user's states."""
        basis = self._scale[:, None] * self._E @ (modes.basis / modes.scale[:, None])
        return Modes(modes.values, basis / np.linalg.norm(basis, axis=0), self._scale)

    def first_estimate(self, n: int) -> Array:
        """Return the map from y to the least estimate that explains it by the first n states."""
        unit = self._scale[:n]
        C = (self.C @ self._T)[:, :n] / unit
        size = np.linalg.norm(C, axis=1) + TINY
        return self._T[:, :n] / unit @ np.linalg.pinv(C / size[:, None]) / size

    def at_controls(self, W: Array) -> Array:
        """Return a faint noise at the controls, with which a filter watches every mode."""
        B = self.linear.B
        return _FAINT * np.trace(W) / (np.vdot(B, B) + TINY) * B @ B.T

    def _exciting(self, W: Array) -> Array:
        """Add that to a covariance if Ξ misses a mode that is not stable, or no filter would be."""
        return W + self.at_controls(W) if self._unexcited else W

    def kalman_gain(self, W: Array, V: Array | None = None) -> Array:
        """Return the current-estimate Kalman gain for process noise W, and for any other V."""
        return kalman_gain(self.linear.A, self.C, self._exciting(W), self.V if V is None else V)

    def filtered(self, penalty: float, moments: Moments, gain: Array) -> Law:
        """Put the minimax law behind the filter with this gain."""
        K, _, loop, _ = self._regulator(penalty, moments)
        return self._informed(self._behind(K, loop, gain), gain)

    def _informed(self, law: Law, gain: Array) -> Law:
        """Say that a law's states are those of the predictor with this gain."""
        y, ahead, _ = selectors(len(self.C), len(gain), 1)
        estimator = self._E @ (ahead + gain @ (y - self.C @ ahead))
        law = law._replace(Y=self.C @ ahead[:, len(y) :], estimator=estimator)
        return law._replace(X=steady_state(law)[:, :-1])

    def predicting(self, law: Law, moments: Moments, gain: Array) -> Law:
        """Put a Kalman predictor beside a law, whose own state need not be an estimate."""
        game = self.plant.with_mean(moments.mean)
        idle = self._behind(0 * game.B.T, game.A, gain)
        return with_predictor(law._replace(X=steady_state(law)[:, :-1]), self._informed(idle, gain))

    def predictor(self, moments: Moments, W: Array, noisier: float) -> PredictorGame:
        """Return the plant as the Kalman filter for the noise W predicts it.

        The sensors are taken to be noisier by a multiple of what W first does to y. A filter that
        trusts them cancels the plant's zeros, which part of a step of delay moves.
        """
        W = self._exciting(W)
        V = self.V + noisier * np.diag(self._first_variance(W))
        gain = kalman_gain(self.linear.A, self.C, W, V)
        p, n = self.C.shape
        A = self.linear.A
        game = self.plant.with_mean(moments.mean)
        K = A @ gain
        error = Dynamics(A - K @ self.C).covariance(W + K @ V @ K.T)
        root = square_root(symmetric(self.C @ error @ self.C.T) + V).T
        estimate = np.hstack([gain, identity(n)])
        game = game.transformed(np.eye(p + n + 1, n + 1, -p), extended(estimate))
        game = game._replace(Xi=padded(root, n + 1, 0))
        C = np.hstack([identity(p), self.C])
        return PredictorGame(game, C, n, Moments.white(p), None, self._E @ estimate)

    def central(self, penalty: float, moments: Moments, noise: float, ratio: float = 0.0) -> Law:
        """Return the central H∞ controller, for an adversary who can also falsify y.

        An error v in y costs it λvᵀU⁻¹v, where U is `ratio`·V plus `noise` times the variance
        that a unit disturbance gives each output.

        Completing the squares turns the game into estimating H^½Kx, for the plant as the
        state-feedback adversary drives it. That is the dual game, at penalty 1.
        """
        A, B, Xi, _, R, _ = self.linear
        K, L, loop, P = self._regulator(penalty, moments)
        G = after_adversary(self.plant, L, penalty, identity(len(A) + 1))
        driven = G[:-1, :-1]
        W = self._exciting(symmetric(driven @ Xi @ Xi.T) / penalty)
        estimated = square_root(R + B.T @ symmetric(P[:-1, :-1] @ driven) @ B) @ K[:, :-1]
        V = ratio * self.V / penalty + noise * np.diag(self._first_variance(W))
        return self._behind(K, G @ loop, kalman_gain(driven @ A, self.C, W, V, estimated))

    def _regulator(self, penalty: float, moments: Moments) -> tuple[Array, Array, Array, Array]:
        """Return the affine K, L, mean closed loop and P of the state-feedback game."""
        saddle = saddle_point(self.state_feedback, penalty, moments)
        game = self.plant.with_mean(moments.mean)
        return saddle.K, saddle.L, game.A - game.B @ saddle.K, saddle.P

    def _behind(self, K: Array, loop: Array, gain: Array) -> Law:
        """Join x̂ = ξ + gain·(y − Cξ) to u = −K[x̂; 1] and ξ⁺ = loop·[x̂; 1]."""
        estimate = extended(np.hstack([gain, identity(len(gain)) - gain @ self.C]))
        return Law(np.vstack([-K, loop[:-1]]) @ estimate, self.C, self.V, Psi=self.linear.B)

    def _first_variance(self, W: Array) -> Array:
        """Return each output's variance when noise of covariance W has first reached them all."""
        X = W
        for _ in range(len(W)):
            variance = (self.C @ X @ self.C.T).diagonal()
            if (variance > 0).all():
                break
            X = W + self.linear.A @ X @ self.linear.A.T
        return np.where(variance > 0, variance, 1.0)
