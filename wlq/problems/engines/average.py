"""The average cost."""

from __future__ import annotations

from contextlib import suppress
from functools import cached_property

import numpy as np

from wlq.models.controllers.given import AnyController
from wlq.numerics.game.law import Law
from wlq.numerics.game.penalty import FAILURES, DynamicGame, Optimum
from wlq.numerics.game.steady import SteadyGame, without_roundoff
from wlq.numerics.riccati.data import Game
from wlq.numerics.riccati.solver import Unstabilizable
from wlq.problems.engines.base import BaseEngine
from wlq.problems.seam import Outcome


class AverageEngine(BaseEngine):
    """The long-run average cost, under state feedback."""

    @cached_property
    def _plant(self) -> Game:
        game = Game(self.system.A, self.system.B, self.system.Xi, *self.weights)
        # Whatever fails here fails again, and is explained, when the game is solved.
        with np.errstate(all="ignore"), suppress(*FAILURES, Unstabilizable, np.linalg.LinAlgError):
            game = without_roundoff(game)
        return game.affine()

    @cached_property
    def _dynamic_game(self) -> SteadyGame:
        return SteadyGame(self._plant)

    def _closed(self, law: Law) -> SteadyGame:
        loop, plant = law.steady(self._plant), self._dynamic_game
        if loop.drifts < plant.drifts:
            # A mode that was only just taken to drift must do so here too, if the law ignores it.
            exact = law.steady(plant.coordinates.as_solved(self._plant))
            return exact if exact.drifts > loop.drifts else loop
        return loop

    def riccati_game(self) -> Game | None:
        return self._plant.linear()

    def _outcome(
        self, game: DynamicGame, controller: AnyController, optimum: Optimum, radius: float | None
    ) -> Outcome:
        assert isinstance(game, SteadyGame)
        outcome = super()._outcome(game, controller, optimum, radius)
        drift, mean, named = game.coordinates.drift, optimum.saddle.X[:, -1].copy(), None
        if drift.values.size:
            mean[drift.states] = np.nan
            named = drift.describe(self._loop_labels(controller._law().order))
        return outcome._replace(mean_state=mean[: self.system.nstates], drift=named)
