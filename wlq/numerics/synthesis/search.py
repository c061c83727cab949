"""The least change to a design that gives it the margins asked for."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress

import scipy.optimize

from wlq.numerics.game.penalty import FAILURES


def least_passing(score: Callable[[float], float], ladder: Sequence[float], step: float) -> float:
    """Return about the least level whose score is at least 1 or, if none is, the best one tried.

    Climb the ladder to the first rung that passes, and then close in from the rung below, to
    within `step`. A level at which the design fails scores nothing.
    """
    scores: dict[float, float] = {}

    def excess(level: float) -> float:
        if level not in scores:
            scores[level] = 0.0
            with suppress(*FAILURES):
                scores[level] = score(level)
        return min(scores[level], 2.0) - 1

    top = next((i for i, level in enumerate(ladder) if excess(level) >= 0), None)
    if top is None:
        return max(scores, key=excess)
    if top:
        scipy.optimize.brentq(excess, ladder[top - 1], ladder[top], xtol=step)
    return min(level for level in scores if excess(level) >= 0)
