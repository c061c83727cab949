"""The Kalman and H∞ filters, as the dual of the game: of a plant, and of a forecast."""

from __future__ import annotations

import numpy as np

from wlq.errors import FailedCheck
from wlq.numerics.game.law import Law
from wlq.numerics.game.penalty import saddle_point
from wlq.numerics.game.steady import SteadyGame
from wlq.numerics.linalg.dense import Array, identity, symmetric
from wlq.numerics.riccati.data import Game
from wlq.numerics.riccati.solver import RiccatiSolver, Unstabilizable
from wlq.numerics.statistics.autoregression import Autoregression
from wlq.numerics.statistics.moments import Moments


def kalman_gain(A: Array, C: Array, W: Array, V: Array, estimated: Array | None = None) -> Array:
    """Return the current-estimate gain of the Kalman filter, or the H∞ filter for `estimated`·x.

    The error's covariance after a measurement obeys the Bellman step of this dual game.
    """
    Xi, penalty = (np.zeros((len(A), 1)), np.inf) if estimated is None else (estimated.T, 1.0)
    dual = SteadyGame(Game(A.T, A.T @ C.T, Xi, W, V + symmetric(C @ W @ C.T), W @ C.T).affine())
    calm = Moments.zero(Xi.shape[1])
    try:
        return saddle_point(dual, penalty, calm).K[:, :-1].T
    except Unstabilizable:
        raise FailedCheck("no filter is stable") from None


def with_forecast(plant: Game, model: Autoregression) -> Game:
    """Return the affine game on [x; η; 1], whose disturbance is the forecast's error."""
    effect = plant.Xi[:-1] @ model.H
    return plant.with_mean(model.mean).enlarged(model.F, from_disturbance=model.G, effect=effect)


class ForecastFilter:
    """Builds laws on x for an affine plant, given a left inverse of its Ξ and the errors' mean.

    An error in B looks like a disturbance and is fed back. So the recovered values pass through the
    forecast's own Kalman filter, as if they carried white noise of ρ times the errors' covariance.
    At ρ = 0 the filter is exact, and as ρ grows only the gain on the plant's state is left.
    """

    def __init__(self, plant: Game, inverse: Array, model: Autoregression, bias: Array) -> None:
        self._plant = plant
        self._inverse = inverse
        self._model = model
        self._bias = bias
        self._gains = {0.0: model.G, np.inf: 0 * model.G}

    def law(self, K: Array, rho: float) -> tuple[Law, Array]:
        """Return u = −K[x; η̂; 1], where η̂⁺ = Fη̂ + Gē + Γ(w − mean − Hη̂ − ē).

        As w = Ξ⁺(x⁺ − Ax − Bu) is known only a step later, the law's state is ξ = η̂ − ΓΞ⁺x. Also
        return the map from [x; ξ; 1] to the w that it expects.
        """
        mean, _, F, G, H, *_ = self._model
        bias = self._bias
        A = self._plant.A[:-1]
        B = self._plant.B[:-1]
        Gamma = self._filter_gain(rho)
        n = len(A)
        S = -Gamma @ self._inverse
        constant = S @ A[:, -1] + G @ bias - Gamma @ (mean + bias)
        onward = np.column_stack([S @ A[:, :-1], F - Gamma @ H, constant]) - S @ B @ K
        estimate = np.eye(K.shape[1])
        estimate[n:-1, :n] = -S
        expected = np.column_stack([-H @ S, H, mean + bias])
        return Law(np.vstack([-K, onward]) @ estimate, np.eye(n), None, S, S @ B), expected

    def _filter_gain(self, rho: float) -> Array:
        """Return Γ, which is the gain of the dual LQ problem."""
        if not self._model.G.size:
            return self._model.G
        if rho not in self._gains:
            model = self._model
            G = model.G @ model.colour
            H = model.whiten @ model.H
            none = np.zeros((len(G), 1))
            dual = Game(model.F.T, H.T, none, G @ G.T, (1 + rho) * identity(len(H)), G)
            self._gains[rho] = RiccatiSolver(dual, final=True).lq.step.K.T @ model.whiten
        return self._gains[rho]
