"""Tell the user of signals that a historian has compressed."""

from __future__ import annotations

import numpy as np
import scipy.signal

from wlq.identification.records import Log
from wlq.numerics.identification.compression import corners, deadband
from wlq.numerics.linalg.dense import Array
from wlq.warnings import CompressionWarning

_REMEDY = (
    "That hides small moves, and shifts the others in time, so the model's dead time and fast "
    "modes are in doubt. Export the raw readings, or turn compression off during a test."
)

_MATCHED = 0.9
"""The fraction of such corners that must match. Those of steps in adjacent rows merge."""


def compression_warnings(log: Log, p: int) -> list[CompressionWarning]:
    """Return a warning for each of the p outputs that was compressed, judged by the longest run."""
    u, y = max(log.runs, key=lambda run: len(run.u))
    first = u.shape[1]
    warnings = []
    for name, signal in zip(log.names[first : first + p], y.T, strict=False):
        width = deadband(signal)
        rows = corners(signal)
        if width:
            mark = f"was stored with a deadband of about {width:.2g}"
        elif rows.size and not _follow_moves(rows, u):
            mark = f"is straight lines between about {len(rows)} stored points"
        else:
            continue
        warnings.append(CompressionWarning(f"{name} {mark}, as by a historian. {_REMEDY}"))
    return warnings


def _follow_moves(rows: Array, u: Array) -> bool:
    """Tell whether some rows come a fixed time after a control's steps.

    An integrator with no noise draws straight lines too, and that is where its corners are.
    """
    is_moved = np.diff(u, axis=0, prepend=u[:1]).any(axis=1)
    if is_moved.mean() > 0.5:
        return False
    is_listed = np.isin(np.arange(len(u)), rows)
    matches = scipy.signal.correlate(is_listed.astype(float), is_moved.astype(float))
    return bool(matches.max() > _MATCHED * len(rows))
