"""The finite horizon."""

from __future__ import annotations

from contextlib import suppress
from functools import cached_property

import numpy as np

from wlq.controllers.given import AnyController
from wlq.disturbances.samples import Samples
from wlq.numerics.game.finite import FiniteGame
from wlq.numerics.game.law import Law
from wlq.numerics.game.penalty import FAILURES, DynamicGame, Optimum
from wlq.numerics.game.resamples import underestimates
from wlq.numerics.linalg.dense import Array, padded
from wlq.numerics.riccati.data import Game
from wlq.numerics.statistics.moments import Moments
from wlq.plants.data import details, require_room
from wlq.plants.reference import Reference
from wlq.problems.engines.base import BaseEngine, Setting
from wlq.problems.seam import Loop, Outcome


class FiniteEngine(BaseEngine):
    """The mean cost of `horizon` stages from x0, under state feedback.

    The game is played on the errors from any reference, so that a distant path costs no digits.
    """

    horizon: int

    def __init__(
        self,
        setting: Setting,
        samples: Samples,
        horizon: int,
        ends: tuple[Array, Array],
        reference: Reference | None,
    ) -> None:
        super().__init__(setting, samples)
        past = details(self.plant).past
        require_room(self.plant, horizon)
        self.horizon, self.x0, self.Qf = (
            horizon,
            np.append(ends[0], [0.0] * past),
            padded(ends[1], past, past),
        )
        self.reference = reference and reference._replace(x=padded(reference.x, 0, past))
        self._first = self.x0 if self.reference is None else self.x0 - self.reference.x[0]

    @cached_property
    def _plant(self) -> Game:
        plant, reference = self.plant, self.reference
        push = plant.offset if reference is None else reference.push(plant)
        return self._scaled(self._given.affine(push))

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

    def _from_gain(self, K: Array, feedforward: Array | None = None) -> AnyController:
        if self.reference is None:
            return super()._from_gain(K)
        x, u = self.reference
        feedforward, K = u + (K[..., :-1] @ x[:-1, :, None])[..., 0], K.copy()
        K[..., -1] -= feedforward
        return super()._from_gain(K, feedforward)

    def _closed(self, law: Law) -> FiniteGame:
        return self._against(law, self._plant, self.Qf)

    def _signal_game(self, law: Law, row: Array) -> FiniteGame:
        x, u = np.hsplit(row, [n := self.plant.nstates])
        x = padded(np.broadcast_to(x, (self.horizon, 1, n)), 0, 1)
        if self.reference is not None:
            x[:, 0, -1] = np.hstack([self.reference.x[:-1], self.reference.u]) @ row[0]
        return self._against(law, self._plant.costing(x, u), 0 * self.Qf)

    def _against(self, law: Law, plant: Game, Qf: Array) -> FiniteGame:
        q = law.order
        require_room(self.plant, self.horizon, q)
        start = np.concatenate([self._first, law.start(law.C @ self.x0), [1.0]])
        return FiniteGame(law.game(plant), padded(Qf, q + 1, q + 1), start, self.horizon, law.K)

    def _outcome(
        self, game: DynamicGame, controller: AnyController, optimum: Optimum, radius: float | None
    ) -> Outcome:
        if self.reference is not None:
            saddle = optimum.saddle
            M = self.reference.subtraction(saddle.P.shape[-1] - self.plant.nstates - 1)
            saddle = saddle._replace(P=M.mT @ saddle.P @ M, L=saddle.L @ M[1:])
            optimum = optimum._replace(saddle=saddle)
        return super()._outcome(game, controller, optimum, radius)

    def underestimates(self, resamples: Moments) -> Array | None:
        with suppress(*FAILURES):
            return underestimates(
                self._plant, self.Qf, self._first, self.horizon, self._moments, resamples
            )
        return None

    def loop(self, controller: AnyController) -> Loop:
        return super().loop(controller)._replace(x0=self.x0, Qf=self.Qf, reference=self.reference)
