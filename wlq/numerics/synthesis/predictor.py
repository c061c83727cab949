"""Output feedback in closed form, for a plant that is written as a predictor.

::

    x⁺ = A x + B u + K e        y = C x + e

The controller can work x and e out from y and u. So on the state [e; x], with the next e as the
disturbance, this is the game of Kim and Yang under state feedback.

A margin comes from the same game. Let v = Cs, where s⁺ = (A − KC)s + Bu. With one output, the map
from e to v is S − 1, for the sensitivity S. So the adversary is allowed α²‖v + e/2‖² more, which
keeps ‖S − ½‖∞ below 1/α; and β²‖v⁺ − v‖² more, which keeps the delay margin above about β steps.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from wlq.numerics.game.law import Law
from wlq.numerics.game.model_error import game_with
from wlq.numerics.game.penalty import Shortcuts, best_penalty
from wlq.numerics.linalg.dense import Array, padded, selectors, whitening
from wlq.numerics.riccati.data import Game
from wlq.numerics.statistics.moments import Moments
from wlq.numerics.synthesis.laws import static, with_known_states

_TOLERANCE = 1e-2
"""The penalty's error only moves the design a little, and the design is judged afresh."""


class PredictorGame(NamedTuple):
    """An affine game on [e; x; any past controls; 1], and its uncertainty."""

    game: Game
    C: Array
    """Takes that state, without its 1, to the readings."""
    order: int
    """The size of x."""
    moments: Moments
    slack: Game | None = None
    lift: Array | None = None
    """Takes [e; x] to an estimate of the plant's own state, if that is another."""

    def law(self, K: Array, game: Game | None = None) -> Law:
        """Return the law on y for a gain on the state of the game, or of a larger one."""
        C = padded(self.C, 0, K.shape[1] - 1 - self.C.shape[1])
        law = with_known_states(static(K), game or self.game, C)
        if self.lift is None or law.estimator is None:
            return law
        return law._replace(estimator=self.lift @ law.estimator[: self.lift.shape[1]])

    def shaped(
        self, radius: float, disk: float, delay: float, guess: float | None
    ) -> tuple[Law, float]:
        """Return the minimax law with the slacks α = disk and β = delay, and its penalty."""
        game = self.game
        slack = self.slack
        p = len(self.C)
        n = self.order
        if disk or delay:
            x = slice(p, p + n)
            size = self.C.shape[1]
            m = game.B.shape[1]
            F = game.A[x, x] - game.A[x, :p] @ self.C[:, x]
            late = game.A[x, :-1].copy()
            late[:, : p + n] = 0.0
            larger = partial(Game.enlarged, F=F, from_state=late, from_control=game.B[x])
            state, s, _, u = selectors(size, n, 1, m)
            white = whitening(game.Xi[:p] @ game.Xi[:p].T)
            C = self.C[:, x]
            change = C @ (F @ s + late @ state + game.B[x] @ u - s)
            rows = np.vstack([disk * white @ (C @ s + state[:p] / 2), delay * white @ change])
            game = larger(game)
            term = game.costing(rows[:, :-m], rows[:, -m:])
            slack = term if slack is None else term.plus(larger(slack), 1.0)
        shortcuts = Shortcuts(_TOLERANCE, guess, smooth=True)
        saddle = best_penalty(game_with(game, slack), self.moments, radius, shortcuts).saddle
        return self.law(saddle.K, game), saddle.penalty
