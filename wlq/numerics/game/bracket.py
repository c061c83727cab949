"""An interval that holds a penalty, and where to try next to close it on the critical one."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

import numpy as np

from wlq.errors import SolverError
from wlq.numerics.game.saddle import Headroom
from wlq.numerics.riccati.data import Inadmissible

LARGEST_DOUBT = 1e-4
"""The solver may fail to decide this close to the critical penalty, and no farther."""

_CAUTION = 0.05
_PATIENCE = 16


class Bracket:
    """An interval that holds the penalty sought, and what is known about its ends."""

    def __init__(self, floor: float, stride: float = 2.0) -> None:
        self.low, self.high = floor, np.inf
        self.low_is_admissible = False
        self.doubt: SolverError | None = None
        self._stride = stride
        self._admitted: list[tuple[float, Headroom]] = []
        self._widths: list[float] = []
        self._extrapolated = self._misled = False

    def admit(self, penalty: float, headroom: Headroom) -> None:
        """Record an admissible penalty that is above the one sought."""
        self.high, self._misled, self._extrapolated = penalty, False, False
        self._admitted = [*self._admitted[-2:], (penalty, cache(headroom))]
        self._widths.append(self.high - self.low)

    def refuse(self, penalty: float, reason: Exception) -> None:
        """Record a penalty at which there is no solution, or none was found."""
        self.low, self.low_is_admissible = penalty, False
        self._misled, self._extrapolated = self._extrapolated, False
        self.doubt = reason if isinstance(reason, SolverError) else None
        self._widths.append(self.high - self.low)

    def exceed(self, penalty: float) -> None:
        """Record an admissible penalty that is below the one sought."""
        self.low, self.low_is_admissible, self.doubt = penalty, True, None
        self._widths.append(self.high - self.low)

    def middle(self) -> float:
        """Return a geometric midpoint, or a bolder stride each time while there is no top."""
        if self.high < np.inf:
            return float(np.sqrt(self.low) * np.sqrt(self.high))
        self._stride *= np.sqrt(self._stride)
        if self.low * self._stride == np.inf:
            raise self.doubt or SolverError("no finite penalty is admissible")
        return float(self.low * self._stride)

    def holds(self, penalty: float) -> bool:
        """Tell whether a penalty is inside, and not past where the headroom should run out."""
        inside = self.low < penalty < self.high
        return inside and (self.low_is_admissible or not penalty < self._edge()[0])

    def above_edge(self) -> float:
        """Return the share by which the top is above the critical penalty, or NaN if in doubt."""
        edge, error = self._edge()
        sure = error < _CAUTION * (self.high - edge) and not self.low_is_admissible
        return self.high / edge - 1 if sure else np.nan

    def near_edge(self, tolerance: float, margin: float = 0.0) -> float:
        """Return a penalty just above where the headroom is heading for zero, or else the middle.

        Only an admissible trial shows its headroom, so the aim is high, by at least the margin. A
        bisection follows each miss, and steps in when progress is slow.
        """
        edge, error = self._edge()
        gap, aim = self.high - edge, np.nan
        if gap < 0.9 * tolerance * edge:
            aim = self.high / (1 + 0.99 * tolerance)
        elif edge > self.low - min(error, tolerance * edge):
            above = max(min(error, _CAUTION * gap), max(tolerance / 3, margin) * edge)
            aim = max(edge + above, self.low * (1 + tolerance / 2))
        if self._misled or np.isnan(aim):
            aim = self._after_miss(edge, tolerance, margin)
        trusted = not self.low_is_admissible and self.low < aim and not self.creeps(_PATIENCE)
        self._extrapolated = trusted and aim < self.high
        return float(aim) if self._extrapolated else self.middle()

    def _after_miss(self, edge: float, tolerance: float, margin: float) -> float:
        """Bisect the logarithm of the distance above a refusal that the edge did not foresee.

        A near miss puts the critical penalty just above the bottom, which halving is slow to reach.
        Return NaN if there was no such refusal, or if halving is as bold.
        """
        if not edge < self.low:
            return np.nan
        miss, width = max(self.low - edge, tolerance * self.low / 2), self.high - self.low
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
                older, newer = (f - h) / (a - c), (g - h) / (b - c)
                if slope := newer - g * (older - newer) / (f - g):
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
