"""Put signals that have their own times on one grid."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wlq.errors import InputError
from wlq.numerics.linalg.dense import Array
from wlq.support.allocation import require_memory

_SILENCE = 5.0
"""A signal that says nothing for so many of its usual steps, or of the grid's, has a break."""


class Series(NamedTuple):
    """A signal's values, in the order of their times, which are in seconds."""

    times: Array
    values: Array
    held: bool = False
    """It keeps each value until the next, as a control does. Others are interpolated."""


def on_grid(series: Sequence[Series], dt: float) -> tuple[Array, Array]:
    """Return a row for each step at which all the signals are known, and the breaks among them.

    A held signal is often logged only when it changes, so its silence is no break.
    """
    paced = [each for each in series if not each.held] or series
    start, end = max(each.times[0] for each in series), min(each.times[-1] for each in paced)
    if not end >= start:
        raise InputError("its signals have no time in common. Choose some that do with columns=.")
    count = np.floor((end - start) / dt + 1e-6) + 1
    require_memory(count * (len(series) + 4), f"dt={dt:g}")
    grid, columns = start + dt * np.arange(count), []
    known = np.ones(len(grid), bool)
    for times, values, held in series:
        before = np.searchsorted(times, grid + 1e-6 * dt, "right") - 1
        column = values[before] if held else np.interp(grid, times, values)
        if not held and len(steps := np.diff(times)):
            silent = np.append(steps > _SILENCE * max(np.median(steps), dt), False)
            known &= ~silent[before] | (grid - times[before] < 1e-6 * dt)
        columns.append(column)
    rows = np.column_stack(columns)
    known &= ~np.isnan(rows).any(axis=1)
    if not known.any():
        raise InputError(f"no step of dt={dt:g} has all its signals. Choose others with columns=.")
    return rows[known], np.flatnonzero(np.diff(np.flatnonzero(known)) > 1) + 1
