"""The finite horizon."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from wlq.models.controllers.given import AnyController
from wlq.models.samples import Samples, require_room
from wlq.models.system import System
from wlq.models.weights import Weights
from wlq.numerics.game.finite import FiniteGame
from wlq.numerics.game.law import Law
from wlq.numerics.linalg.dense import Array, padded
from wlq.problems.engines.base import BaseEngine
from wlq.problems.seam import Loop


class FiniteEngine(BaseEngine):
    """The mean cost of `horizon` stages from x0, under state feedback."""

    horizon: int

    def __init__(
        self, system: System, weights: Weights, samples: Samples, horizon: int, x0: Array, Qf: Array
    ) -> None:
        super().__init__(system, weights, samples)
        self.horizon, self.x0, self.Qf = horizon, x0, Qf

    @cached_property
    def _dynamic_game(self) -> FiniteGame:
        return FiniteGame(self._plant, padded(self.Qf, 1, 1), np.append(self.x0, 1), self.horizon)

    def _closed(self, law: Law) -> FiniteGame:
        q, K = law.order, law.K
        require_room(self.system, self.horizon, q)
        return FiniteGame(
            law.game(self._plant),
            padded(self.Qf, q + 1, q + 1),
            np.concatenate([self.x0, law.start(law.C @ self.x0), [1.0]]),
            self.horizon,
            K,
        )

    def loop(self, controller: AnyController) -> Loop:
        return super().loop(controller)._replace(x0=self.x0, Qf=self.Qf)
