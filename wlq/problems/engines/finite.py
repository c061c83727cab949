"""The finite horizon."""

from __future__ import annotations

from contextlib import suppress
from functools import cached_property

import numpy as np

from wlq.controllers.given import AnyController
from wlq.controllers.static import Controller
from wlq.disturbances.samples import Samples
from wlq.numerics.game.finite import FiniteGame
from wlq.numerics.game.law import Law
from wlq.numerics.game.penalty import FAILURES, DynamicGame, Optimum
from wlq.numerics.game.resamples import underestimates
from wlq.numerics.linalg.dense import Array, padded
from wlq.numerics.riccati.data import Game
from wlq.numerics.statistics.moments import Moments
from wlq.plants.reference import Reference
from wlq.plants.system import System, require_room
from wlq.problems.engines.base import BaseEngine
from wlq.problems.seam import Loop, Outcome
from wlq.support.weights import Weights


class FiniteEngine(BaseEngine):
    """The mean cost of `horizon` stages from x0, under state feedback.

    The game is played on the errors from any reference, so that a distant path costs no digits.
    """

    horizon: int

    def __init__(
        self,
        system: System,
        weights: Weights,
        samples: Samples,
        horizon: int,
        ends: tuple[Array, Array],
        reference: Reference | None,
    ) -> None:
        super().__init__(system, weights, samples)
        self.horizon, (self.x0, self.Qf), self.reference = horizon, ends, reference
        self._first = self.x0 if reference is None else self.x0 - reference.x[0]

    @cached_property
    def _plant(self) -> Game:
        system, reference = self.system, self.reference
        return self._given.affine(system.offset if reference is None else reference.push(system))

    @cached_property
    def _dynamic_game(self) -> FiniteGame:
        start = np.append(self._first, 1)
        return FiniteGame(self._plant, padded(self.Qf, 1, 1), start, self.horizon)

    def _law(self, controller: AnyController) -> Law:
        law = self._sensed(controller)
        if self.reference is None:
            return law
        (x, u), Theta = self.reference, np.empty((self.horizon, *law.Theta.shape[-2:]))
        Theta[:] = law.Theta
        Theta[..., -1] += (Theta[..., : len(law.C)] @ (law.C @ x[:-1, :, None]))[..., 0]
        Theta[:, : u.shape[1], -1] -= u
        return law._replace(Theta=Theta)

    def _from_gain(self, K: Array) -> Controller:
        if self.reference is None:
            return super()._from_gain(K)
        x, u = self.reference
        owed, K = u + (K[..., :-1] @ x[:-1, :, None])[..., 0], K.copy()
        K[..., -1] -= owed
        controller = super()._from_gain(K)
        controller._set(_reference_part=owed)
        return controller

    def _closed(self, law: Law) -> FiniteGame:
        return self._against(law, self._plant, self.Qf)

    def _signal_game(self, law: Law, signal: int) -> FiniteGame:
        n, m = self.system.nstates, self.system.ncontrols
        x, u = np.hsplit(np.eye(1, n + m, signal), [n])
        x = padded(np.broadcast_to(x, (self.horizon, 1, n)), 0, 1)
        if self.reference is not None:
            x[:, 0, -1] = np.hstack([self.reference.x[:-1], self.reference.u])[:, signal]
        return self._against(law, self._plant.costing(x, u), 0 * self.Qf)

    def _against(self, law: Law, plant: Game, Qf: Array) -> FiniteGame:
        q = law.order
        require_room(self.system, self.horizon, q)
        start = np.concatenate([self._first, law.start(law.C @ self.x0), [1.0]])
        return FiniteGame(law.game(plant), padded(Qf, q + 1, q + 1), start, self.horizon, law.K)

    def _outcome(
        self, game: DynamicGame, controller: AnyController, optimum: Optimum, radius: float | None
    ) -> Outcome:
        if self.reference is not None:
            saddle, M = optimum.saddle, self.reference.subtraction(controller._law().order)
            saddle = saddle._replace(P=M.mT @ saddle.P @ M, L=saddle.L @ M[1:])
            optimum = optimum._replace(saddle=saddle)
        return super()._outcome(game, controller, optimum, radius)

    def underestimates(self, resamples: Moments) -> Array | None:
        with suppress(*FAILURES):
            return underestimates(
                self._plant, self.Qf, self._first, self.horizon, self.samples.moments, resamples
            )
        return None

    def loop(self, controller: AnyController) -> Loop:
        return super().loop(controller)._replace(x0=self.x0, Qf=self.Qf, reference=self.reference)
