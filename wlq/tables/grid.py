"""Put signals that have their own times on one grid."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wlq.errors import InputError
from wlq.messages import option, rounded_option
from wlq.numerics.linalg.dense import Array
from wlq.support.allocation import require_memory
from wlq.tables.options import CHOOSE_OTHERS
from wlq.tables.table import Table, facts_of, has_clock_in_seconds

_SAME_STEP = 0.03
"""Steps that differ by less than this fraction are one step, on a clock that runs slow."""


_FINEST = 100
"""A grid with more rows than this for each reading comes from a mistake in the unit of `dt`."""

_FEW_ROWS = 100_000
"""A grid may have so many rows for each reading, or so many in all."""

_SILENCE = 5.0
"""A signal that says nothing for so many of its usual steps, or of the grid's, has a break."""


class Series(NamedTuple):
    """A signal's values, in the order of their times, which are in seconds."""

    times: Array
    values: Array
    held: bool = False
    """It keeps each value until the next, as a control does. Others are interpolated."""


def same_step(step: float, other: float) -> bool:
    """Tell whether two clocks tick together."""
    return abs(step / other - 1) <= _SAME_STEP


def regridded(
    times: Array, rows: Array, starts: Array, dt: float, held: int
) -> tuple[Array, Array]:
    """Put each segment of a table on a grid, holding the first columns. NaN is no reading."""
    parts = []
    breaks = []
    count = 0
    failure = None
    for when, values in zip(np.split(times, starts), np.split(rows, starts), strict=True):
        known = ~np.isnan(values.T) & np.isfinite(when)
        columns = enumerate(zip(values.T, known, strict=True))
        series = [Series(when[k], X[k], i < held) for i, (X, k) in columns]
        try:
            part, inner = on_grid(series, dt)
        except InputError as error:
            failure = error
            continue
        parts.append(part)
        breaks += [count, *(count + inner)]
        count += len(part)
        require_memory(2 * count * rows.shape[1], rounded_option("dt", dt))
    if failure and not parts:
        raise failure
    return np.vstack(parts), np.array(breaks[1:], int)


def on_grid(series: Sequence[Series], dt: float) -> tuple[Array, Array]:
    """Return a row for each step at which all the signals are known, and the breaks among them.

    A held signal is often logged only when it changes, so its silence is no break.
    """
    if not all(len(each.times) for each in series):
        raise InputError("one of its signals has no readings. " + CHOOSE_OTHERS)
    paced = [each for each in series if not each.held] or series
    start = max(each.times[0] for each in series)
    end = min(each.times[-1] for each in paced)
    if not end >= start:
        remedy = "Choose some that do with " + option("columns") + "."
        raise InputError("its signals have no time in common. " + remedy)
    steps = _steps(paced[0], start, end, dt, sum(len(each.times) for each in series))
    require_memory(len(steps) * (len(series) + 4), rounded_option("dt", dt))
    grid = start + dt * steps
    columns = []
    known = np.ones(len(steps), bool)
    for times, values, held in series:
        before = np.searchsorted(times, grid + 1e-6 * dt, "right") - 1
        column = values[before] if held else np.interp(grid, times, values)
        if not held:
            known &= ~_silent(times, dt)[before] | (grid - times[before] < 1e-6 * dt)
        columns.append(column)
    rows = np.column_stack(columns)
    known &= ~np.isnan(rows).any(axis=1)
    if not known.any():
        cause = "no step of " + rounded_option("dt", dt) + " has all its signals. "
        raise InputError(cause + CHOOSE_OTHERS)
    return rows[known], np.flatnonzero(np.diff(steps[known]) > 1) + 1


def _silent(times: Array, dt: float) -> Array:
    """Tell which readings are followed by a silence."""
    steps = np.diff(times)
    return np.append(steps > _SILENCE * max(np.median(steps) if len(steps) else 0, dt), False)


def _steps(signal: Series, start: float, end: float, dt: float, readings: int) -> Array:
    """Return the grid's steps from `start` to `end`, but for those in a signal's silences."""
    ends = np.flatnonzero(_silent(signal.times, dt) & (not signal.held))
    with np.errstate(over="ignore", invalid="ignore"):
        first = np.ceil((np.append(start, signal.times[ends + 1]).clip(start) - start) / dt - 1e-6)
        last = np.floor((np.append(signal.times[ends], end).clip(None, end) - start) / dt + 1e-6)
        counts = (last - first + 1).clip(0)
    if not counts.sum() <= max(_FINEST * readings, _FEW_ROWS):
        raise InputError(
            rounded_option("dt", dt)
            + f" would make {counts.sum():.3g} rows of {readings} readings, past the limit "
            f"of {_FINEST} for each. Pass a longer dt, which is in seconds."
        )
    counts = counts.astype(int)
    return np.repeat(first - counts.cumsum() + counts, counts) + np.arange(counts.sum())


def resampled(table: Table, dt: float, held: int) -> Table:
    """Return an evenly spaced table at another step. One that has no step is given this one."""
    rows = np.asarray(table)
    source, breaks, *_ = facts_of(table)
    if table.dt and facts_of(table).in_seconds and not same_step(table.dt, dt):
        rows, breaks = regridded(np.arange(len(rows)) * table.dt, rows, breaks, dt, held)
    is_bare = not has_clock_in_seconds(table)
    return Table(rows, table.columns, source, breaks, dt, in_seconds=True, is_step_given=is_bare)
