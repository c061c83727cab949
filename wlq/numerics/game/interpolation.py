"""Estimate the penalty at which the adversary spends a given radius, from the trials so far."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.optimize import brentq

from wlq.numerics.linalg.dense import TINY, symmetric

_LEAST_SPAN = 1e-3
"""Between radii whose logarithms are closer, the difference of two values is mostly rounding."""

_MOST_POLES = 4
_BOLDEST = 30


class Point(NamedTuple):
    """What one trial found: a penalty λ, the radius θ spent there, and the value V."""

    penalty: float
    radius: float
    value: float


def estimate(trials: list[Point], lq_price: float, lq_value: float, radius: float) -> float:
    """Return the next penalty to try, or NaN if the trials say nothing."""
    spending = (point for point in trials if point.radius > 0)
    nearest = sorted(spending, key=lambda point: abs(np.log(point.radius / radius)))
    if len(nearest) < 2:
        return _from_cubic(nearest[0], lq_price, lq_value, radius) if nearest else np.nan
    apart = abs(np.log(nearest[0].radius / nearest[1].radius)) > _LEAST_SPAN
    for count in range(min(len(nearest), _MOST_POLES), 1, -1) if apart else ():
        if np.isfinite(penalty := _from_poles(nearest[:count], lq_price, lq_value, radius)):
            return penalty
    return _from_secant(nearest[0], nearest[1], radius)


def _from_cubic(point: Point, lq_price: float, lq_value: float, radius: float) -> float:
    """Fit the guarantee J(θ) = λθ² + V, whose slope is twice the price λθ, at 0 and one trial."""
    price, s = point.penalty * point.radius, radius / point.radius
    mean_price = (price * point.radius + point.value - lq_value) / (2 * point.radius)
    bend = 6 * s * (1 - s) * (mean_price - (lq_price + price) / 2)
    return (lq_price + s * (price - lq_price) + bend) / radius


def _from_poles(points: list[Point], lq_price: float, lq_value: float, radius: float) -> float:
    """Fit V = V(∞) + Σ c/(λ − s) to V and its slope at each trial and at λ = ∞.

    One pole is at 0. The others, one for each trial, are those of f = λ(V − V(∞)) − (λθ)²(∞), and
    are the eigenvalues of a pencil of its divided differences, which must be definite.
    """
    penalty, spent, value = np.transpose(points)
    gain, apart = value - lq_value, penalty - penalty[:, None] + np.eye(len(points))
    f = penalty * gain - lq_price**2
    G = (f[:, None] - f) / apart + np.diag(penalty * spent**2 - gain)
    try:
        poles, modes = scipy.linalg.eigh(symmetric(G * penalty - f[:, None]), G)
        c = (f @ modes) ** 2 / poles
        c, gaps = np.append(c, lq_price**2 - c.sum()) / radius**2, poles[-1] - np.append(poles, 0)
        ends = np.sqrt([c[-2] / 2, 2 * abs(c).sum()])
        above = brentq(lambda d: (c @ (d + gaps) ** -2) ** -0.5 - 1, *ends, xtol=TINY)
    except (ValueError, RuntimeError):
        return np.nan
    return float(poles[-1] + above)


def _from_secant(a: Point, b: Point, radius: float) -> float:
    """Take 1/θ as linear in λ."""
    span = a.radius / b.radius - 1
    return a.penalty + (b.penalty - a.penalty) * (a.radius / radius - 1) / span if span else np.nan


def estimate_by_share(trials: list[Point]) -> float:
    """Return the next penalty, if each trial's radius is the share of a budget that varies."""
    nearest = sorted((p for p in trials if p.radius > 0), key=lambda p: abs(np.log(p.radius)))
    if len(nearest) < 2:
        return nearest[0].penalty * nearest[0].radius if nearest else np.nan
    return min(_from_secant(nearest[0], nearest[1], 1.0), _BOLDEST * nearest[0].penalty)
