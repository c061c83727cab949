"""Where a search tries its next penalty: within a bracket, and by interpolating its trials."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.optimize import brentq

from wlq.errors import FailedCheck, SolverError
from wlq.numerics.game.saddle import Headroom
from wlq.numerics.linalg.dense import TINY, symmetric
from wlq.numerics.riccati.data import Inadmissible

LARGEST_DOUBT = 1e-4
"""The solver may fail to decide this close to the critical penalty, and no farther."""

_CAUTION = 0.05
"""An extrapolated edge is trusted if its error is under this fraction of the way to it. A guess."""

_PATIENCE = 16
"""After so many trials that gain little, the search bisects. A guess."""

_LEAST_SPAN = 1e-3
"""Between radii whose logarithms are closer, the difference of two values is mostly rounding."""

_MOST_POLES = 4
"""The adversary's spending is extrapolated through at most so many trials, as more add noise."""

_BOLDEST = 30
"""One trial raises the penalty by at most this factor, as a secant can be wild far out."""


class Bracket:
    """An interval that holds the penalty sought, and what is known about its ends."""

    def __init__(self, floor: float, stride: float = 2.0) -> None:
        self.low = floor
        self.high = np.inf
        self.low_is_admissible = False
        self.doubt: SolverError | None = None
        self._stride = stride
        self._admitted: list[tuple[float, Headroom]] = []
        self._widths: list[float] = []
        self._extrapolated = self._misled = False

    def admit(self, penalty: float, headroom: Headroom) -> None:
        """Record an admissible penalty that is above the one sought."""
        self.high = penalty
        self._misled = False
        self._extrapolated = False
        self._admitted = [*self._admitted[-2:], (penalty, cache(headroom))]
        self._widths.append(self.high - self.low)

    def refuse(self, penalty: float, reason: Exception) -> None:
        """Record a penalty at which there is no solution, or none was found."""
        self.low = penalty
        self.low_is_admissible = False
        self._misled = self._extrapolated
        self._extrapolated = False
        self.doubt = reason if isinstance(reason, SolverError) else None
        self._widths.append(self.high - self.low)

    def exceed(self, penalty: float) -> None:
        """Record an admissible penalty that is below the one sought."""
        self.low = penalty
        self.low_is_admissible = True
        self.doubt = None
        self._widths.append(self.high - self.low)

    def middle(self) -> float:
        """Return a geometric midpoint, or a bolder stride each time while there is no top."""
        if self.high < np.inf:
            return float(np.sqrt(self.low) * np.sqrt(self.high))
        self._stride *= np.sqrt(self._stride)
        if self.low * self._stride == np.inf:
            raise self.doubt or FailedCheck("no finite penalty is admissible")
        return float(self.low * self._stride)

    def holds(self, penalty: float) -> bool:
        """Tell whether a penalty is inside, and not past where the headroom should run out."""
        inside = self.low < penalty < self.high
        return inside and (self.low_is_admissible or not penalty < self._edge()[0])

    def above_edge(self) -> float:
        """Return the fraction by which the top is above the critical penalty, or NaN if unsure."""
        edge, error = self._edge()
        sure = error < _CAUTION * (self.high - edge) and not self.low_is_admissible
        return self.high / edge - 1 if sure else np.nan

    def near_edge(self, tolerance: float, margin: float = 0.0) -> float:
        """Return a penalty just above where the headroom is heading for zero, or else the middle.

        Only an admissible trial shows its headroom, so the target is at least a margin high. A
        bisection follows each miss, and steps in when progress is slow.
        """
        edge, error = self._edge()
        gap = self.high - edge
        target = np.nan
        if gap < 0.9 * tolerance * edge:
            target = self.high / (1 + 0.99 * tolerance)
        elif edge > self.low - min(error, tolerance * edge):
            above = max(min(error, _CAUTION * gap), max(tolerance / 3, margin) * edge)
            target = max(edge + above, self.low * (1 + tolerance / 2))
        if self._misled or np.isnan(target):
            target = self._after_miss(edge, tolerance, margin)
        trusted = not self.low_is_admissible and self.low < target and not self.creeps(_PATIENCE)
        self._extrapolated = trusted and target < self.high
        return float(target) if self._extrapolated else self.middle()

    def _after_miss(self, edge: float, tolerance: float, margin: float) -> float:
        """Bisect the logarithm of the distance above a refusal that the edge did not foresee.

        A near miss puts the critical penalty just above the bottom, which halving is slow to reach.
        Return NaN if there was no such refusal, or if halving is as bold.
        """
        if not edge < self.low:
            return np.nan
        miss = max(self.low - edge, tolerance * self.low / 2)
        width = self.high - self.low
        step = max(np.sqrt(miss) * np.sqrt(width), margin * edge)
        return float(self.low + step) if step < width / 2 else np.nan

    def creeps(self, patience: int) -> bool:
        """Tell whether, after so many trials, the last three have failed to halve the width."""
        widths = self._widths
        return len(widths) > patience and not widths[-1] < widths[-4] / 2

    def _edge(self) -> tuple[float, float]:
        """Fit λ as a ratio of linear functions of each headroom, and as one alone for the error."""
        if len(self._admitted) < 3:
            return np.nan, np.nan
        (a, first), (b, second), (c, third) = self._admitted
        estimates = []
        for f, g, h in zip(first(), second(), third(), strict=True):
            if f > g > h:
                older = (f - h) / (a - c)
                newer = (g - h) / (b - c)
                slope = newer - g * (older - newer) / (f - g)
                if slope:
                    estimates.append((c - h / slope, abs(h / slope - h / newer)))
        return max((pair for pair in estimates if pair[0] < c), default=(np.nan, np.nan))

    def within(self, tolerance: float) -> bool:
        """Tell whether the two ends agree."""
        return self.high <= self.low * (1 + tolerance)

    def confirm(self, admit: Callable[[float], object]) -> None:
        """Raise if the lower end marks where the solver fails, not where the game ends."""
        if self.doubt is not None:
            try:
                admit(self.low * (1 - LARGEST_DOUBT))
            except (Inadmissible, OverflowError):
                return
            raise self.doubt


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
        penalty = _from_poles(nearest[:count], lq_price, lq_value, radius)
        if np.isfinite(penalty):
            return penalty
    return _from_secant(nearest[0], nearest[1], radius)


def _from_cubic(point: Point, lq_price: float, lq_value: float, radius: float) -> float:
    """Fit the guarantee J(θ) = λθ² + V, whose slope is twice the price λθ, at 0 and one trial."""
    price = point.penalty * point.radius
    s = radius / point.radius
    mean_price = (price * point.radius + point.value - lq_value) / (2 * point.radius)
    bend = 6 * s * (1 - s) * (mean_price - (lq_price + price) / 2)
    return (lq_price + s * (price - lq_price) + bend) / radius


def _from_poles(points: list[Point], lq_price: float, lq_value: float, radius: float) -> float:
    """Fit V = V(∞) + Σ c/(λ − s) to V and its slope at each trial and at λ = ∞.

    One pole is at 0. The others, one for each trial, are those of f = λ(V − V(∞)) − (λθ)²(∞), and
    are the eigenvalues of a pencil of its divided differences, which must be definite.
    """
    penalty, spent, value = np.transpose(points)
    gain = value - lq_value
    apart = penalty - penalty[:, None] + np.eye(len(points))
    f = penalty * gain - lq_price**2
    G = (f[:, None] - f) / apart + np.diag(penalty * spent**2 - gain)
    try:
        poles, modes = scipy.linalg.eigh(symmetric(G * penalty - f[:, None]), G)
        c = (f @ modes) ** 2 / poles
        c = np.append(c, lq_price**2 - c.sum()) / radius**2
        gaps = poles[-1] - np.append(poles, 0)
        ends = np.sqrt([c[-2] / 2, 2 * abs(c).sum()])
        above = brentq(lambda d: (c @ (d + gaps) ** -2) ** -0.5 - 1, *ends, xtol=TINY)
    except (ValueError, RuntimeError):
        return np.nan
    return float(poles[-1] + above)


def _from_secant(a: Point, b: Point, radius: float) -> float:
    """Take 1/θ as linear in λ."""
    span = a.radius / b.radius - 1
    return a.penalty + (b.penalty - a.penalty) * (a.radius / radius - 1) / span if span else np.nan


def estimate_by_fraction(trials: list[Point]) -> float:
    """Return the next penalty, if each trial's radius is the fraction of a budget that varies."""
    nearest = sorted((p for p in trials if p.radius > 0), key=lambda p: abs(np.log(p.radius)))
    if len(nearest) < 2:
        return nearest[0].penalty * nearest[0].radius if nearest else np.nan
    return min(_from_secant(nearest[0], nearest[1], 1.0), _BOLDEST * nearest[0].penalty)
