"""Searches over the parameters of a design: along one, and over several at once."""

from __future__ import annotations

import bisect
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import scipy.optimize

from wlq.numerics.linalg.dense import Array

_HIGHEST_SCORE = 2.0
"""Scores are capped here, since one that is infinite would stall the root-finding."""

_REACH = 12.0
"""A search goes at most so many steps from its start, which is a decade or more."""

_SCALE = 10.0
"""SLSQP's first step is the gradient. A step moves a logarithm by about 0.1, which this makes 1."""

_DIFFERENCE = 0.02
"""Of a step, for gradients. A finer one would see the grids on which the peaks are estimated."""

_TOLERANCE = 2e-3
"""In the scaled objective, and so 0.02% of the objective itself."""

_WALL = 3.0
"""The objective's logarithm where there is no law. It need only be well above the start's."""


class Grid(NamedTuple):
    """The rising values at which a parameter is first tried, and how closely it is then found."""

    values: Sequence[float]
    tolerance: float
    is_monotone: bool = False
    """The score only rises along the grid, which can then be bisected."""
    slack: float = 0.0
    """A score that passes by less than this ends the search."""


class _OutOfTrials(Exception):
    """No trial is left."""


def least_passing(score: Callable[[float], float], grid: Grid) -> float:
    """Return about the least value whose score is at least 1 or, if none is, the best one tried.

    Find the first value of the grid that passes, and then close in from the one before it.
    """
    values = grid.values
    scores: dict[float, float] = {}

    def excess(value: float) -> float:
        if value not in scores:
            scores[value] = score(value)
        if 1 <= scores[value] < 1 + grid.slack:
            return 0.0
        return min(scores[value], _HIGHEST_SCORE) - 1

    def passes(value: float) -> bool:
        return excess(value) >= 0

    if not grid.is_monotone:
        first = next((i for i, value in enumerate(values) if passes(value)), None)
    elif passes(values[-1]):
        first = bisect.bisect_left(values, x=True, key=passes)
    else:
        return values[-1]
    if first is None:
        return max(scores, key=excess)
    if first and np.isfinite(values[first - 1 : first + 1]).all():
        scipy.optimize.brentq(excess, values[first - 1], values[first], xtol=grid.tolerance)
    return min(filter(passes, scores))


def constrained_least(figures: Callable[[Array], Array | None], size: int, trials: int) -> None:
    """Lower the first figure while the others stay positive, from zero, by steps of about one.

    This is sequential quadratic programming. The figures are logarithms, or None where there are
    none. The caller keeps the best point that it is shown.
    """
    seen: dict[bytes, Array] = {}

    def scaled(x: Array) -> Array:
        key = x.tobytes()
        if key not in seen:
            if len(seen) >= trials:
                raise _OutOfTrials
            found = figures(x)
            if found is None:
                constraints = len(next(iter(seen.values()), [0])) - 1
                found = np.append(_WALL, -np.ones(constraints))
            seen[key] = _SCALE * found
        return seen[key]

    with suppress(_OutOfTrials):
        scipy.optimize.minimize(
            lambda x: scaled(x)[0],
            np.zeros(size),
            method="SLSQP",
            bounds=[(-_REACH, _REACH)] * size,
            constraints={"type": "ineq", "fun": lambda x: scaled(x)[1:]},
            options={"maxiter": trials, "eps": _DIFFERENCE, "ftol": _TOLERANCE},
        )
