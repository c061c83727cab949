"""From the times of a table's rows to its step, its gaps and its direction."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wlq.numerics.linalg.dense import Array
from wlq.tables.clock import Clock
from wlq.tables.stamps import DAY

_GAP = 1.5
"""A step this many times the usual one has lost a row."""

_SAMPLE = 100_000
"""The usual step is the median of this many."""

_HOUR = 3600.0
"""In seconds."""

_COUNTERS = [2.0**bits / tick for bits in (16, 32) for tick in (1, 1e3, 1e6)]
"""Where 16-bit and 32-bit timers wrap, if they count seconds, milliseconds or microseconds."""

_PERIODS = (10, 60, 256, 1000, _HOUR, DAY, *_COUNTERS)
"""Every period at which a logger's clock is known to wrap."""

_AUTUMN = (2, 3, 8, 9, 10)
"""The months, from 0, in which some country puts its clocks back."""


class Timing(NamedTuple):
    """What a table's clock shows. Its rows are taken in the order of time."""

    step: float | None
    """In ticks, or None if the rows are not evenly spaced."""
    gaps: Array
    """For each row but the first, whether a gap comes before it."""
    steps: Array
    backwards: bool = False
    uneven: bool = False
    repeated: int = 0
    garbled: int = 0


class Timeline:
    """Collects the steps between rows, block by block, at four bytes each unless `exact`."""

    def __init__(self, clock: Clock, exact: bool) -> None:
        self.clock = clock
        self._type = float if exact else np.float32
        self._period = clock.period
        self._steps: list[bytearray] = []
        self._last: Array | None = None

    def add(self, ticks: Array) -> None:
        """Append times, given as `Clock.read` returns them."""
        if self._last is None:
            self._steps = [bytearray() for _ in ticks]
            self._lost = np.zeros(len(ticks), int)
        self._lost += np.isnan(ticks).sum(axis=1)
        ticks = ticks if self._last is None else np.hstack([self._last, ticks])
        ticks = np.array([_bridged(times) for times in ticks])
        for kept, times in zip(self._steps, ticks, strict=True):
            steps = np.diff(times)
            if self._period == np.inf and (steps < 0).any():
                self._period = _wrapping(times, steps)
            period = self._period
            if period < np.inf:
                wraps = np.where(abs(steps) < period, np.round(steps / period).clip(-1, 1), 0.0)
                steps -= period * wraps
            elif self.clock.tick == 1 and (steps <= 0).any():
                _undo_summer_time(steps, times[1:])
            with np.errstate(over="ignore"):
                kept += steps.astype(self._type).tobytes()
        self._last = ticks[:, -1:]

    def timing(self) -> Timing:
        """Judge the steps. Dates that can be read several ways are read the most regular one."""
        assert self._last is not None
        readings = []
        for kept, last, lost in zip(self._steps, self._last[:, 0], self._lost, strict=True):
            resolution = float(np.spacing(abs(np.nan_to_num(last))))
            timing = _timing(np.frombuffer(kept, self._type), resolution)
            faults = lost, timing.uneven, np.count_nonzero(timing.gaps), timing.step or np.inf
            garbled = timing.garbled + (int(lost) if self.clock.written else 0)
            readings.append((faults, timing._replace(garbled=garbled)))
        return min(readings, key=lambda reading: reading[0])[1]


def _bridged(times: Array) -> Array:
    """Count on, at the usual step, across stamps that could not be read."""
    lost = np.isnan(times)
    steps = np.diff(times)
    if not lost.any() or np.isnan(steps).all():
        return times
    rows = np.arange(len(times))
    known = np.maximum.accumulate(np.where(lost, lost.argmin(), rows))
    return times[known] + (rows - known) * np.nanmedian(steps)


def _wrapping(times: Array, steps: Array) -> float:
    """Return the period of a counter or a clock's field that wraps, or infinity for a restart."""
    if not (steps > 0).any():
        return np.inf
    usual = np.median(steps[steps > 0])
    back = np.flatnonzero(steps < 0)
    if (abs(times[back + 1] - times[0]) < usual / 2).all() and usual - steps[back[0]] < 2**15:
        return np.inf
    for period in _PERIODS:
        fits = (abs(steps[back] + period - usual) <= usual / 2).all()
        if fits and times.max() < period > 8 * usual:
            return period
    return np.inf


def _undo_summer_time(steps: Array, times: Array) -> None:
    """Give back the hour that a local clock loses in an autumn night."""
    if not (steps > 0).any():
        return
    usual = np.median(steps[steps > 0])
    for i in np.flatnonzero((steps <= 0) & (abs(steps + _HOUR - usual) < usual / 2)):
        dated = 0 < times[i] < 1e11
        night = (times[i] + _HOUR) % DAY <= 4 * _HOUR
        if (
            dated
            and night
            and np.datetime64(int(times[i]), "s").astype("M8[M]").astype(int) % 12 in _AUTUMN
        ):
            steps[i] += _HOUR


def _timing(steps: Array, resolution: float) -> Timing:
    steps[np.isinf(steps)] = np.nan
    forward = np.count_nonzero(steps > 0)
    backward = np.count_nonzero(steps < 0)
    if not forward + backward:
        return Timing(None, np.zeros(len(steps), bool), steps)
    backwards = bool(backward > 3 * forward)
    if backwards:
        steps = np.negative(steps, out=steps)[::-1]
    start = int(np.argmax(steps > 0))
    sample = steps[start : start + _SAMPLE]
    moves = np.sort(sample[sample > 0])
    usual = moves[(len(moves) - 1) // 2]
    garbled = _undo_wild_stamps(steps, usual) if backward else 0
    gaps = steps > _GAP * usual
    late = np.flatnonzero(gaps[:-1])  # A row that is only stamped late is made up by the next.
    after = steps[late + 1]
    gaps[late[(after > 0) & (steps[late] + after < (1 + _GAP) * usual)]] = False
    gaps |= steps < 0
    irregular = np.count_nonzero(gaps) + np.count_nonzero((steps > 0) & (steps < usual / _GAP))
    if irregular > max(2, (forward + backward) / 3):
        silent = steps > 5 * moves[len(moves) * 9 // 10]
        return Timing(None, silent, steps, backwards, uneven=True)

    # A clock that is coarser than the rows repeats itself, and does so all along.
    repeats = np.flatnonzero(steps == 0)
    mostly = forward + backward < 0.75 * len(steps)
    apart = np.diff(repeats, prepend=-1, append=len(steps))
    coarse = len(repeats) > 2 and (mostly or apart.max() <= 1.25 * np.median(apart) + 1)
    if not coarse:
        gaps[repeats] = True
    found = Timing(
        None, gaps, steps, backwards, repeated=0 if coarse else len(repeats), garbled=garbled
    )
    regular = ~gaps & np.isfinite(steps)
    if coarse and mostly:  # Count from one tick to another.
        inner = np.s_[start + 1 : len(steps) - int(np.argmax(steps[::-1] > 0))]
        steps = steps[inner]
        regular = regular[inner]
    count = np.count_nonzero(regular)
    if not count:
        return found
    step = float(steps.sum(where=regular, dtype=float)) / count
    doubt = 2e-7 * step + resolution * (1 + np.count_nonzero(gaps)) / count
    roundings = (float(f"{step:.{digits}g}") for digits in range(1, 18))
    return found._replace(step=next((x for x in roundings if abs(x - step) <= doubt), step))


def _undo_wild_stamps(steps: Array, usual: float) -> int:
    """Repair each stamp that leaps far away from neighbours that agree, and return their number."""
    wild = np.flatnonzero(np.minimum(steps[:-1], steps[1:]) < -2 * usual)
    there = steps[wild]
    back = steps[wild + 1]
    doubt = usual / 2 + 2 * np.spacing(abs(there))
    wild = wild[(abs(there + back - 2 * usual) < doubt) & (there * back < 0)]
    steps[wild] = steps[wild + 1] = usual
    return len(wild)
