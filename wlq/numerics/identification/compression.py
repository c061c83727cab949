"""Recognise the marks that a historian's compression leaves on a signal.

A historian stores a reading only once it has moved by a deadband, or only the corners of a path
of straight lines (the swinging door). An export then holds, or interpolates, between those points.
"""

from __future__ import annotations

import numpy as np

from wlq.numerics.linalg.dense import Array
from wlq.numerics.statistics.moments import resolution

_FEWEST_POINTS = 12
"""Fewer stored points than this show no pattern. A guess."""

_LEAST_HELD = 0.1
"""A deadband that holds a smaller fraction of the rows is well inside the noise, and harmless."""

_SMALLEST_CHANGES = 0.05
"""This fraction of the changes may be inside the deadband: historians also store on a timer."""

_NARROWEST = 0.3
"""The smallest changes over their median. With no deadband, Gaussian changes give 0.09."""

_REGULAR = 0.8
"""If this fraction of the intervals between changes are equal, the sensor is only slow."""

_DIGITS = 2e-6
"""Exports commonly keep six or seven digits, which bend a straight line by this much."""

_CORNER = 3.0
"""A typical corner is this many times what rounding can do. Noise near the resolution is not."""

_LONGEST_CORNER = 4
"""In rows, on average. A corner takes one or two, and a smooth curve bends in many running."""

_LEAST_SLOPED = 0.25
"""The fraction of the rows that must lie on sloping lines. Level ones are a hold, not a line."""


def deadband(signal: Array) -> float:
    """Return the change that a signal needed before it was stored, or 0 if it needed none."""
    rows = np.flatnonzero(np.diff(signal))
    if not _FEWEST_POINTS <= len(rows) <= (1 - _LEAST_HELD) * len(signal):
        return 0.0
    changes = abs(np.diff(signal)[rows])
    width = float(np.quantile(changes, _SMALLEST_CHANGES))
    if width < _NARROWEST * np.median(changes):
        return 0.0
    if np.bincount(np.diff(rows)).max() > _REGULAR * len(rows):
        return 0.0
    # A quantized sensor also moves by one step or more, but none of its values lie closer.
    is_quantized = np.median(np.diff(np.unique(signal))) > width / 2
    return 0.0 if is_quantized else width


def corners(signal: Array) -> Array:
    """Return the rows of a signal's corners, or none unless it is straight lines between points."""
    none = np.zeros(0, int)
    rounding = _rounding(signal)
    slopes = np.diff(signal)
    bends = abs(np.diff(slopes))
    is_corner = bends > rounding
    if is_corner.sum() < _FEWEST_POINTS or np.median(bends[is_corner]) < _CORNER * rounding:
        return none
    is_on_slope = ~is_corner & (abs(slopes[1:]) > rounding)
    if is_on_slope.mean() < _LEAST_SLOPED:
        return none
    starts = np.flatnonzero(np.diff(is_corner.astype(int)) == 1) + 2
    return starts if is_corner.sum() < _LONGEST_CORNER * len(starts) else none


def is_bent(signal: Array) -> Array:
    """Tell for each row whether it is off the straight line between its neighbours."""
    return np.pad(abs(np.diff(signal, 2)) > _rounding(signal), 1, constant_values=True)


def _rounding(signal: Array) -> float:
    """Return what rounding can add to a second difference, which is twice its step."""
    return max(2.1 * resolution(signal[:, None]).item(), _DIGITS * abs(signal).max())
