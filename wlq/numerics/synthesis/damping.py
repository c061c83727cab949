"""A gain on the forecast's state, run on the disturbances that the plant's states reveal.

An error in B looks like a disturbance and is fed back. So the recovered values pass through the
forecast's own Kalman filter, as if they carried white noise of ρ times the errors' covariance.
At ρ = 0 the filter is exact, and as ρ grows only the gain on the plant's state is left.
"""

from __future__ import annotations

from contextlib import suppress
from functools import cache

import numpy as np
import scipy.optimize

from wlq.numerics.game.law import Law
from wlq.numerics.game.penalty import FAILURES
from wlq.numerics.linalg.dense import Array, identity
from wlq.numerics.riccati.data import Game
from wlq.numerics.riccati.solver import RiccatiSolver
from wlq.numerics.statistics.autoregression import Autoregression
from wlq.numerics.synthesis.margins import disk_margin

_DECADES = range(-4, 16, 2)
"""The ladder of log₁₀ ρ on which the margin is first looked for."""

_TOLERANCE = 0.02


def with_forecast(plant: Game, model: Autoregression) -> Game:
    """Return the affine game on [x; η; 1], whose disturbance is the forecast's error."""
    n, game = len(plant.A) - 1, plant.widened(len(model.F))
    game.A[:, n:] += game.Xi @ np.column_stack([model.H, model.mean])
    game.A[n:-1, n:-1], game.Xi[n:-1] = model.F, model.G
    return game


class Recovery:
    """Builds laws on x for an affine plant, given a left inverse of its Ξ and the errors' mean."""

    def __init__(self, plant: Game, inverse: Array, model: Autoregression, bias: Array) -> None:
        self._plant, self._inverse, self._model, self._bias = plant, inverse, model, bias
        self._gains = {0.0: model.G, np.inf: 0 * model.G}

    def law(self, K: Array, rho: float) -> Law:
        """Return u = −K[x; η̂; 1], where η̂⁺ = Fη̂ + Gē + Γ(w − mean − Hη̂ − ē).

        As w = Ξ⁺(x⁺ − Ax − Bu) is known only a step later, the law's state is ξ = η̂ − ΓΞ⁺x.
        """
        (mean, _, F, G, H, *_), bias = self._model, self._bias
        A, B, Gamma = self._plant.A[:-1], self._plant.B[:-1], self._filter_gain(rho)
        n, S = len(A), -Gamma @ self._inverse
        constant = S @ A[:, -1] + G @ bias - Gamma @ (mean + bias)
        onward = np.column_stack([S @ A[:, :-1], F - Gamma @ H, constant]) - S @ B @ K
        estimate = np.eye(K.shape[1])
        estimate[n:-1, :n] = -S
        expected = np.column_stack([-H @ S, H, mean + bias])
        return Law(np.vstack([-K, onward]) @ estimate, np.eye(n), None, S, S @ B, expected)

    def margin(self, K: Array, rho: float) -> float:
        """Return the disk margin of `law`."""
        A, B = self._plant.A[:-1, :-1], self._plant.B[:-1]
        if rho == np.inf:
            return disk_margin(A, B, Law(-K[:, [*range(len(A)), -1]], np.eye(len(A))))
        return disk_margin(A, B, self.law(K, rho))

    def least_damping(self, K: Array, margin: float) -> float:
        """Return about the least ρ that gives the margin, which ρ = ∞ has and ρ = 0 lacks."""
        enough = [np.inf]

        @cache
        def excess(decade: float) -> float:
            with suppress(*FAILURES):
                if (found := self.margin(K, 10.0**decade)) >= margin:
                    enough.append(10.0**decade)
                return found - margin
            return -margin

        top = next((decade for decade in _DECADES if excess(decade) >= 0), None)
        if top is not None and top > _DECADES.start:
            scipy.optimize.brentq(excess, top - _DECADES.step, top, xtol=_TOLERANCE)
        return min(enough)

    def _filter_gain(self, rho: float) -> Array:
        """Return Γ, which is the gain of the dual LQ problem."""
        if rho not in self._gains:
            model = self._model
            G, H = model.G @ model.colour, model.whiten @ model.H
            none = np.zeros((len(G), 1))
            dual = Game(model.F.T, H.T, none, G @ G.T, (1 + rho) * identity(len(H)), G)
            self._gains[rho] = RiccatiSolver(dual, final=True).lq.step.K.T @ model.whiten
        return self._gains[rho]
