"""The average-cost game against an adversary whose budget grows with the loop's own signals.

It may spend θ² plus the mean of a quadratic form in x and u, which stands for an error in the
model. At a penalty λ that only adds λ times the form to the stage cost.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from wlq.numerics.game.penalty import FAILURES, DynamicGame, reliably
from wlq.numerics.game.saddle import Headroom, Saddle
from wlq.numerics.game.steady import SteadyGame
from wlq.numerics.linalg.dense import TINY, Array
from wlq.numerics.riccati.coordinates import Coordinates
from wlq.numerics.riccati.data import Game
from wlq.numerics.riccati.solver import Unstabilizable
from wlq.numerics.statistics.moments import Moments


class Unbounded(OverflowError):
    """No penalty is admissible: some model within the slack makes the loop unstable."""


class ModelErrorGame:
    """An affine game, and one on the same plant whose cost is the slack. K closes both."""

    def __init__(
        self, game: Game, slack: Game, K: Array | None = None, precise: bool = False
    ) -> None:
        self._given = (game, slack, K)
        self._precise = precise
        self._last: tuple[float, SteadyGame] | None = None

    def _steady(self, game: Game) -> SteadyGame:
        steady = SteadyGame(game, self._given[2])
        return (steady.reconditioned or steady) if self._precise else steady

    @cached_property
    def _nominal(self) -> SteadyGame:
        return self._steady(self._given[0])

    @property
    def coordinates(self) -> Coordinates:
        """Those of the game with no slack."""
        return self._nominal.coordinates

    def _at(self, penalty: float) -> SteadyGame:
        if penalty == np.inf:  # It stands for no adversary at all.
            return self._nominal
        last = self._last
        if last is None or last[0] != penalty:
            game, slack, _ = self._given
            last = self._last = penalty, self._steady(game.plus(slack, penalty))
        return last[1]

    @cached_property
    def reconditioned(self) -> ModelErrorGame | None:
        """The same game in well-conditioned coordinates, or None if it is in those already."""
        return None if self._precise else ModelErrorGame(*self._given, precise=True)

    def require_admissible(self, penalty: float) -> Headroom:
        """Raise unless the penalty is admissible, and return its headroom."""
        return self._at(penalty).require_admissible(penalty)

    @cached_property
    def _bounded(self) -> bool:
        """Whether any penalty is admissible. As λ grows, the slack is all that counts."""
        try:
            reliably(self._steady(self._given[1]), lambda game: game.require_admissible(1.0))
        except (*FAILURES, Unstabilizable):
            return False
        return True

    def lower_bound(self, saddle: Saddle) -> float:
        """Return a penalty that no admissible one is below, or raise if there is none."""
        if not self._bounded:
            raise Unbounded
        return self._nominal.lower_bound(saddle)

    def solve(self, penalty: float, moments: Moments, method: str | None = None) -> Saddle:
        """Solve at one penalty, and find the slack that the saddle point earns."""
        _, slack, K = self._given
        game = self._at(penalty)
        saddle = game.solve(penalty, moments, method)
        T, E, K_drift, *_ = game.coordinates
        form = slack.stage_cost(saddle.K @ T + K_drift if K is None else K)
        earned = np.vdot(E.T @ form @ E, saddle.X)
        return saddle._replace(slack=float(np.sqrt(max(earned, TINY))))

    def certified(self, saddle: Saddle, moments: Moments) -> Saddle:
        """Check a result of `solve`, and write it in the user's coordinates."""
        checked = self._at(saddle.penalty).certified(saddle, moments)
        return checked._replace(slack=saddle.slack)


def game_with(game: Game, slack: Game | None, K: Array | None = None) -> DynamicGame:
    """Return the average-cost game, with a slack for the model's error if there is one."""
    return SteadyGame(game, K) if slack is None else ModelErrorGame(game, slack, K)
