"""What a log has besides the plant's response: a level for each run, and a drift."""

from __future__ import annotations

import numpy as np
import scipy.special

from wlq.numerics.identification.regression import Regressions, longest_past, windows
from wlq.numerics.linalg.dense import Array

_LEVELS, _DRIFT = 1e-6, 40.0
"""The chance below which levels differ, and the fall in twice the log likelihood that is a drift.

The second is high because a load that only wanders often looks like a drift.
"""

_ON_INPUTS = 0.03
"""A baseline is put on the outputs, unless the plant all but integrates."""


def without_baselines(log: list[Array], p: int) -> tuple[list[Array], Array]:
    """Bring runs to one operating point and take out a drift, where those are significant.

    Also return the drift in each signal, in each step.
    """
    width, h = log[0].shape[1], longest_past(log, 20)
    long = [i for i, rows in enumerate(log) if len(rows) > h + 2]
    y, past = np.arange(width - p, width), np.arange(width, (h + 1) * width)
    stride, slopes = 1 + sum(map(len, log)) // 50_000, np.zeros(width)
    times = [np.arange(len(rows)) - (len(rows) - 1) / 2 for rows in log]
    parts = []
    for i in long:
        lagged = windows([log[i]], h)[::stride].reshape(-1, (h + 1) * width)
        parts.append(np.column_stack([lagged, times[i][h::stride] / 1e3]))
    pooled = Regressions(np.vstack(parts))
    within = Regressions(np.vstack([X - X.mean(axis=0) for X in parts]))
    statistic = max(pooled.loss(past, y) - within.loss(past, y), 0)
    apart = len(parts) > 1 and scipy.special.chdtrc(p * (len(parts) - 1), statistic) < _LEVELS
    timed = np.append(past, (h + 1) * width)
    drifts = within.loss(past, y) - within.loss(timed, y) > _DRIFT + 2 * p
    if not (apart or drifts):
        return log, slopes
    coefficients = within.fit(timed if drifts else past, y)[0]
    unit = np.repeat([_ON_INPUTS, 1.0], [width - p, p])
    sums = coefficients[:, : h * width].reshape(p, h, width).sum(axis=1)
    explaining = unit[:, None] * np.linalg.pinv((np.eye(p, width, width - p) - sums) * unit)
    if drifts:
        slopes = explaining @ coefficients[:, -1] / 1e3
    log = [rows - np.outer(time, slopes) for rows, time in zip(log, times, strict=True)]
    if apart or len(log) > 1:
        log = [rows - rows.mean(axis=0) for rows in log]
        for i in long:
            mean = windows([log[i]], h).mean(axis=0).ravel()
            log[i] -= explaining @ (mean[y] - coefficients[:, : h * width] @ mean[past])
    return log, slopes
