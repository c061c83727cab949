"""Estimate the penalty at which the adversary spends a given radius, from the trials so far."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import exprel

_LEAST_SPAN = 1e-3
"""Between radii whose logarithms are closer, the difference of two values is mostly rounding."""

_POWERS = (0.1, 12.0)


class Point(NamedTuple):
    """What one trial found: a penalty λ, the radius θ spent there, and the value V."""

    penalty: float
    radius: float
    value: float


def estimate(trials: list[Point], lq_price: float, lq_value: float, radius: float) -> float:
    """Return the next penalty to try, or NaN if the trials say nothing."""
    spending = (point for point in trials if point.radius > 0)
    nearest = sorted(spending, key=lambda point: abs(np.log(point.radius / radius)))[:2]
    if len(nearest) == 1:
        return _from_cubic(nearest[0], lq_price, lq_value, radius)
    return _from_power_law(nearest[0], nearest[1], radius) if nearest else np.nan


def _from_cubic(point: Point, lq_price: float, lq_value: float, radius: float) -> float:
    """Fit the guarantee J(θ) = λθ² + V, whose slope is twice the price λθ, at 0 and one trial."""
    price, s = point.penalty * point.radius, radius / point.radius
    mean_price = (price * point.radius + point.value - lq_value) / (2 * point.radius)
    bend = 6 * s * (1 - s) * (mean_price - (lq_price + price) / 2)
    return (lq_price + s * (price - lq_price) + bend) / radius


def _from_power_law(a: Point, b: Point, radius: float) -> float:
    """Fit λ = λ₀ + cθ⁻ᵖ to two trials, with the p that makes dV = −θ² dλ add up between them.

    The law holds with p = 1 at large λ, and with p = 1, 2 or 4 near the critical penalty.
    """
    span, rise = np.log(b.radius / a.radius), b.penalty - a.penalty
    if span == 0 or rise == 0:
        return np.nan
    mean_spent = np.float64(a.value - b.value) / rise / a.radius / a.radius

    def mismatch(p: float) -> float:
        return exprel((2 - p) * span) / exprel(-p * span) - mean_spent

    fits = abs(span) > _LEAST_SPAN and mismatch(_POWERS[0]) * mismatch(_POWERS[1]) < 0
    p = brentq(mismatch, *_POWERS) if fits else 1.0
    return float(a.penalty + rise * np.expm1(-p * np.log(radius / a.radius)) / np.expm1(-p * span))
