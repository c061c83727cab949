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

from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from wlq.numerics.game.law import Law
from wlq.numerics.game.model_error import game_with
from wlq.numerics.game.penalty import FAILURES, Shortcuts, best_penalty, saddle_point
from wlq.numerics.game.steady import SteadyGame
from wlq.numerics.linalg.dense import Array, padded, selectors, whitening
from wlq.numerics.linalg.stein import Dynamics
from wlq.numerics.riccati.data import Game
from wlq.numerics.statistics.moments import Moments
from wlq.numerics.synthesis.laws import static, with_known_states
from wlq.numerics.synthesis.search import least_passing

_SHARES = (0.0, 0.4, 0.7, 1.0, 1.4, 2.0, 3.0)
"""The ladder of α and β, as shares of the margins that are wanted."""

_EFFORTS = tuple(range(-3, 9))
"""The ladder of log₁₀ of a further weight on the control, relative to its curvature."""

_DEAREST = 1e3
"""A margin that multiplies the cost by more than this is one that the plant does not allow."""

_TOLERANCE = 1e-2
"""The penalty's error only moves the design a little, and the design is judged afresh."""


class PredictorGame(NamedTuple):
    """An affine game on [e; x; any past controls; 1], and the doubt about it."""

    game: Game
    C: Array
    """Takes that state, without its 1, to the readings."""
    order: int
    """The size of x."""
    moments: Moments
    allowance: Game | None = None

    def law(self, K: Array, game: Game | None = None) -> Law:
        """Return the law on y for a gain on the state of the game, or of a larger one."""
        C = padded(self.C, 0, K.shape[1] - 1 - self.C.shape[1])
        return with_known_states(static(K), game or self.game, C)

    def variance(self, law: Law) -> float:
        """Return what a law pays for white errors."""
        law = law.on(self.C.shape[1])
        loop = law.game(self.game).closed(law.K).linear()
        return float(np.vdot(loop.Q, Dynamics(loop.A).covariance(loop.Xi @ loop.Xi.T)))

    def shaped(self, radius: float, disk: float, delay: float, effort: float = 0.0) -> Law:
        """Return the minimax law with the allowances α = disk and β = delay, and more effort."""
        game, allowance, p, n = self.game, self.allowance, len(self.C), self.order
        if effort:
            P = saddle_point(SteadyGame(game), np.inf, self.moments).P
            game = game._replace(R=game.R + effort * (game.R + game.B.T @ P @ game.B))
        if disk or delay:
            x, size, m = slice(p, p + n), self.C.shape[1], game.B.shape[1]
            F, late = game.A[x, x] - game.A[x, :p] @ self.C[:, x], game.A[x, :-1].copy()
            late[:, : p + n] = 0.0
            larger = partial(Game.enlarged, F=F, from_state=late, from_control=game.B[x])
            state, s, _, u = selectors(size, n, 1, m)
            white, C = whitening(game.Xi[:p] @ game.Xi[:p].T), self.C[:, x]
            change = C @ (F @ s + late @ state + game.B[x] @ u - s)
            rows = np.vstack([disk * white @ (C @ s + state[:p] / 2), delay * white @ change])
            game = larger(game)
            term = game.costing(rows[:, :-m], rows[:, -m:])
            allowance = term if allowance is None else term.plus(larger(allowance), 1.0)
        found = best_penalty(
            game_with(game, allowance), self.moments, radius, Shortcuts(_TOLERANCE)
        )
        return self.law(found.saddle.K, game)

    def with_margins(
        self, radius: float, disk: float, delay: float, margins: Callable[[Law], float]
    ) -> Law:
        """Return about the cheapest law whose margins score 1, or else the best that was found.

        The delay is in steps. Should the allowances not serve, the control is made dearer.
        """
        by_share = cache(lambda share: self.shaped(radius, share * disk, share * delay))
        affordable = _DEAREST * self.variance(by_share(0.0))

        def score(law: Law) -> float:
            return margins(law) if self.variance(law) <= affordable else 0.0

        law = by_share(share := least_passing(lambda t: score(by_share(t)), _SHARES, 0.01))
        if (reached := score(law)) >= 1:
            return law
        share = min(share, _SHARES[2])
        dearer = cache(lambda level: self.shaped(radius, share * disk, share * delay, 10.0**level))
        with suppress(*FAILURES):
            other = dearer(least_passing(lambda level: score(dearer(level)), _EFFORTS, 0.03))
            if (better := score(other)) >= 1 or better > 1.2 * reached:
                return other
        return law
