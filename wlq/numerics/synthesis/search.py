"""The least level of a setting at which a design passes."""

from __future__ import annotations

import bisect
from collections.abc import Callable, Sequence

import numpy as np
import scipy.optimize


def least_passing(
    score: Callable[[float], float], ladder: Sequence[float], step: float, monotone: bool = False
) -> float:
    """Return about the least level whose score is at least 1 or, if none is, the best one tried.

    Find the first rung that passes, and then close in from the rung below, to within `step`.
    """
    scores: dict[float, float] = {}

    def excess(level: float) -> float:
        if level not in scores:
            scores[level] = score(level)
        return min(scores[level], 2.0) - 1

    if not monotone:
        top = next((i for i, level in enumerate(ladder) if excess(level) >= 0), None)
    elif excess(ladder[-1]) < 0:
        return ladder[-1]
    else:
        top = bisect.bisect_left(ladder, True, key=lambda level: excess(level) >= 0)
    if top is None:
        return max(scores, key=excess)
    if top and np.isfinite(ladder[top - 1 : top + 1]).all():
        scipy.optimize.brentq(excess, ladder[top - 1], ladder[top], xtol=step)
    return min(level for level in scores if excess(level) >= 0)
