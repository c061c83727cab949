"""Find the outputs that a historian has compressed, and the readings that it really stored."""

from __future__ import annotations

import numpy as np
import scipy.signal

from wlq.identification.records import Log
from wlq.numerics.identification.alternatives import Channel, restored
from wlq.numerics.identification.compression import corners, deadband, is_bent
from wlq.numerics.linalg.dense import Array
from wlq.warnings import CompressionWarning, warn

_REMEDY = (
    "That hides small moves, and shifts the others in time, so the model's dead time and fast "
    "modes are in doubt. Export the raw readings, or turn compression off during a test."
)

_MATCHED = 0.9
"""The fraction of such corners that must match. Those of steps in adjacent rows merge."""


def stored_readings(log: Log, p: int) -> list[Array] | None:
    """Warn of each of the p outputs that was compressed, and tell which readings are real.

    Each run gets a mask, by (row, output). If nothing was compressed, the result is None.
    """
    u, y = max(log.runs, key=lambda run: len(run.u))
    masks = [np.ones((len(run.y), p), bool) for run in log.runs]
    for i, name in enumerate(log.names[u.shape[1] :][:p]):
        width = deadband(y[:, i])
        rows = corners(y[:, i])
        if width:
            mark = f"was stored with a deadband of about {width:.2g}"
        elif rows.size and not _follow_moves(rows, u):
            mark = f"is straight lines between about {len(rows)} stored points"
        else:
            continue
        warn(CompressionWarning(f"{name} {mark}, as by a historian. {_REMEDY}"))
        for run, mask in zip(log.runs, masks, strict=True):
            signal = run.y[:, i]
            mask[:, i] = np.diff(signal, prepend=np.inf) != 0 if width else is_bent(signal)
    return None if all(mask.all() for mask in masks) else masks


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


def restore(rows: list[Array], stored: list[Array]) -> None:
    """Replace, in place, the readings that a historian filled in, in runs of [u; y]."""
    mask = np.concatenate([known[: len(run), 0] for known, run in zip(stored, rows, strict=True)])
    y = np.concatenate([run[:, 1] for run in rows])
    channel = Channel(rows, y, is_simulated=True, at_rest=True, skipped=0, stored=mask)
    likely = restored(channel, np.random.default_rng(0))
    ends = np.cumsum([len(run) for run in rows])[:-1]
    for run, readings in zip(rows, np.split(likely, ends), strict=True):
        run[:, 1] = readings
