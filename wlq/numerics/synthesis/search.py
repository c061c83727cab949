"""Searches over the settings of a design: along one, and over several at once."""

from __future__ import annotations

import bisect
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np
import scipy.optimize

from wlq.numerics.linalg.dense import Array

_REACH = 12.0


class _Spent(Exception):
    """No trial is left."""


def least_passing(
    score: Callable[[float], float],
    ladder: Sequence[float],
    step: float,
    monotone: bool = False,
    slack: float = 0.0,
) -> float:
    """Return about the least level whose score is at least 1 or, if none is, the best one tried.

    Find the first rung that passes, and then close in from the rung below, to within `step`, or
    until a score passes by less than `slack`.
    """
    scores: dict[float, float] = {}

    def excess(level: float) -> float:
        if level not in scores:
            scores[level] = score(level)
        return 0.0 if 1 <= scores[level] < 1 + slack else min(scores[level], 2.0) - 1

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


def constrained_least(figures: Callable[[Array], Array | None], size: int, trials: int) -> None:
    """Lower the first figure while the others stay positive, from zero, by steps of about one.

    This is sequential quadratic programming. The figures are logarithms, or None where there are
    none. The caller keeps the best point that it is shown.
    """
    seen: dict[bytes, Array] = {}

    def scaled(x: Array) -> Array:
        if (key := x.tobytes()) not in seen:
            if len(seen) >= trials:
                raise _Spent
            found = figures(x)
            wall = np.append(3.0, -np.ones(len(next(iter(seen.values()), [0])) - 1))
            seen[key] = 10 * (wall if found is None else found)
        return seen[key]

    with suppress(_Spent):
        scipy.optimize.minimize(
            lambda x: scaled(x)[0],
            np.zeros(size),
            method="SLSQP",
            bounds=[(-_REACH, _REACH)] * size,
            constraints={"type": "ineq", "fun": lambda x: scaled(x)[1:]},
            options={"maxiter": trials, "eps": 0.02, "ftol": 2e-3},
        )
