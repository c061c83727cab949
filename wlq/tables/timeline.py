"""From the times of a table's rows to its step, its gaps and its direction."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wlq.numerics.linalg.dense import Array
from wlq.tables.clock import Clock

_GAP = 1.5
"""A step this many times the usual one has lost a row."""

_SAMPLE = 100_000
"""The usual step is the median of this many."""


class Timing(NamedTuple):
    """What a table's clock shows. Its rows are taken in the order of time."""

    step: float | None
    """In ticks, or None if the rows are not evenly spaced."""
    gaps: Array
    """For each row but the first, whether a gap comes before it."""
    backwards: bool = False
    uneven: bool = False


class Timeline:
    """Collects the steps between rows, block by block, at four bytes each."""

    def __init__(self, clock: Clock) -> None:
        self.clock = clock
        self._steps: list[bytearray] = []
        self._last: Array | None = None

    def add(self, ticks: Array) -> None:
        """Append times, given as `Clock.read` returns them."""
        steps = np.diff(ticks) if self._last is None else np.diff(ticks, prepend=self._last)
        if (period := self.clock.period) < np.inf:
            steps -= period * np.round(steps / period).clip(-1, 1) * (abs(steps) < period)
        self._steps = self._steps or [bytearray() for _ in ticks]
        for kept, new in zip(self._steps, steps, strict=True):
            kept += new.astype(np.float32).tobytes()
        self._last = ticks[:, -1:]

    def timing(self) -> Timing:
        """Judge the steps. Dates that can be read several ways are read the most regular one."""
        assert self._last is not None
        readings = []
        for kept, last in zip(self._steps, np.nan_to_num(self._last[:, 0]), strict=True):
            steps = np.frombuffer(kept, np.float32)
            timing = _timing(steps, float(np.spacing(abs(last))))
            faults = np.count_nonzero(np.isnan(steps)), timing.uneven, np.count_nonzero(timing.gaps)
            readings.append(((*faults, timing.step or np.inf), timing))
        return min(readings, key=lambda reading: reading[0])[1]


def _timing(steps: Array, resolution: float) -> Timing:
    forward, backward = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    if not forward + backward:
        return Timing(None, np.zeros(len(steps), bool))
    if backwards := bool(backward > 3 * forward):
        steps = np.negative(steps, out=steps)[::-1]
    start = int(np.argmax(steps > 0))
    sample = steps[start : start + _SAMPLE]
    moves = np.sort(sample[sample > 0])
    usual = moves[(len(moves) - 1) // 2]
    gaps = steps > _GAP * usual
    late = np.flatnonzero(gaps[:-1])  # A row that is only stamped late is made up by the next.
    after = steps[late + 1]
    gaps[late[(after > 0) & (steps[late] + after < (1 + _GAP) * usual)]] = False
    gaps |= steps < 0
    irregular = np.count_nonzero(gaps) + np.count_nonzero((steps > 0) & (steps < usual / _GAP))
    if irregular > max(2, (forward + backward) / 3):
        return Timing(None, steps > 5 * moves[len(moves) * 9 // 10], backwards, uneven=True)

    # A clock that is coarser than the rows repeats itself, so count from one tick to another.
    inner = np.s_[start + 1 : len(steps) - int(np.argmax(steps[::-1] > 0))]
    coarse = forward + backward < 0.75 * len(steps)
    regular = ~gaps & np.isfinite(steps)
    if coarse:
        steps, regular = steps[inner], regular[inner]
    if not (count := np.count_nonzero(regular)):
        return Timing(None, gaps, backwards)
    step = float(steps.sum(where=regular, dtype=float)) / count
    doubt = 2e-7 * step + resolution * (1 + np.count_nonzero(gaps)) / count
    roundings = (float(f"{step:.{digits}g}") for digits in range(1, 18))
    return Timing(next(x for x in roundings if abs(x - step) <= doubt), gaps, backwards)
