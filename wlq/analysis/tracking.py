"""A bound on the next window's cost that follows the seasons.

This is quantile tracking (Angelopoulos, Candès and Tibshirani, arXiv 2307.16895), about a moving
mean of the costs' logarithms. In the long run it holds at its rate, whatever the costs do. It is no
guarantee for any one window.
"""

from __future__ import annotations

import numpy as np

from wlq.numerics.linalg.dense import TINY, Array

_FORGETTING = 0.4
"""The weight of the latest window in that mean."""

_LEARNING_RATE = 0.3
"""A miss raises the bound's logarithm by about this. Both were chosen on six measured logs."""

_FIRST_MARGIN = 0.7
"""The least that the logarithm starts above the mean, which is a factor of two."""


def tracked_bounds(costs: Array, guarantee: float, confidence: float) -> Array:
    """Return a bound for each window from those before it alone, and then one for the next.

    The first is the guarantee.
    """
    bounds = [guarantee]
    mean = np.log(guarantee + TINY) - _FIRST_MARGIN
    margin = _FIRST_MARGIN
    for cost in costs:
        miss = 1.0 if cost > bounds[-1] else 0.0
        margin += _LEARNING_RATE * (miss - (1 - confidence))
        mean += _FORGETTING * (np.log(np.clip(cost, TINY, 1 / TINY)) - mean)
        bounds.append(float(np.exp(mean + margin)))
    return np.array(bounds)
