"""Take out of a log what is not the plant's response: outliers, each run's level, and a drift."""

from __future__ import annotations

import numpy as np
import scipy.ndimage
import scipy.special

from wlq.numerics.identification.regression import Regressions, longest_past, windows
from wlq.numerics.linalg.dense import TINY, Array, identity
from wlq.numerics.statistics.moments import resolution

_FAR = 8.0
"""An outlier is so many deviations of the residuals from what its neighbours imply."""

_WINDOW = 7
"""Hampel's filter takes the median of so many rows, and so sees through up to three spikes."""

_PAST = 4
"""The regression that judges a suspect looks back so many rows, to keep its effect local."""

_SMOOTHER = 0.5
"""Suspects are true readings if their replacement makes the residuals at least twice as large."""

_LEVELS = 1e-6
"""Runs have levels of their own if chance would part them so far less often than this."""

_DRIFT = 40.0
"""A drift must lower twice the negative log likelihood by this.

It is high because a load that only wanders often looks like a drift.
"""

_ON_INPUTS = 0.03
"""A baseline is put on the outputs, unless the plant all but integrates."""


def replace_outliers(log: list[Array], p: int) -> int:
    """Replace, in place, the outliers among the last p signals, and return their number.

    Hampel's filter replaces suspects, and a regression on the past is fitted. A wrong reading shows
    in its own residual and, with known weights, in the next few, so least squares on those gives
    its size. A real kick to the plant fits that pattern badly, and a suspect that fits is put back.
    """
    width = log[0].shape[1]
    h = longest_past(log, _PAST)
    y = np.arange(width - p, width)
    given = [rows[:, -p:].copy() for rows in log]
    step = resolution(np.vstack(given))
    as_given = windows(log, h).reshape(-1, (h + 1) * width).copy()
    for rows in log:
        rows[:, -p:] = _hampel(rows[:, -p:], step)
    flat = windows(log, h).reshape(-1, (h + 1) * width)
    kept = np.ones(len(flat), bool)
    for _ in range(2):  # The second fit leaves out the rows that the first found far off.
        Phi = Regressions(flat[kept]).fit(np.arange(width, flat.shape[1]), y)[0]
        errors = flat[:, y] - flat[:, width:] @ Phi.T
        bias = errors[kept].mean(axis=0)
        errors -= bias
        usual = np.quantile(abs(errors), 0.9, axis=0) / 1.645
        spread = np.max([usual, errors[kept].std(axis=0) / 2, step / 3], axis=0) + TINY
        kept = (abs(errors) < _FAR * spread).all(axis=1)
    # Hampel's filter also cuts the true peaks of a quiet log. The log is then regular as it was.
    own_Phi = Regressions(as_given).fit(np.arange(width, flat.shape[1]), y)[0]
    own_errors = as_given[:, y] - as_given[:, width:] @ own_Phi.T
    own_errors -= own_errors.mean(axis=0)
    is_smoother = (own_errors.std(axis=0) < _SMOOTHER * errors.std(axis=0)).all()
    if is_smoother and (abs(own_errors) < _FAR * spread).all():
        for rows, before in zip(log, given, strict=True):
            rows[:, -p:] = before
        return 0
    # What a unit error in each output does to the residuals, by (output, lag, output).
    on_past = Phi.reshape(p, h, width)[..., -p:]
    weights = np.concatenate([identity(p)[:, None], -on_past], axis=1).T / spread

    def residuals(rows: Array) -> Array:
        own = windows([rows], h).reshape(len(rows) - h, -1)
        return (own[:, y] - own[:, width:] @ Phi.T - bias) / spread

    for rows, before in zip(log, given, strict=True):
        if len(rows) > 2 * h:
            far = np.pad(abs(residuals(np.hstack([rows[:, :-p], before]))).max(axis=1), (h, 0))
            calm = scipy.ndimage.maximum_filter1d(far, 2 * h + 1) < _FAR
            rows[calm, -p:] = before[calm]
            _fit_readings(rows[:, -p:], before, residuals(rows), weights)
        rows[:, -p:] = np.where(abs(rows[:, -p:] - before) > _FAR * spread, rows[:, -p:], before)
    return sum(int((rows[:, -p:] != before).sum()) for rows, before in zip(log, given, strict=True))


def _hampel(y: Array, step: Array) -> Array:
    """Replace each reading that is far from the median of its neighbours, as steps go."""
    median = scipy.ndimage.median_filter(y, (_WINDOW, 1), mode="mirror")
    usual = np.maximum(np.quantile(abs(np.diff(y, axis=0)), 0.6, axis=0), step / 3)
    return np.where((abs(y - median) > _FAR * usual) & (usual > 0), median, y)


def _fit_readings(y: Array, before: Array, residuals: Array, weights: Array) -> None:
    """Move, in place, each suspect and each reading that alone explains a large residual."""
    h = weights.shape[1] - 1
    e = np.pad(residuals, ((h, h), (0, 0)))
    suspects = y != before
    for t, i in np.argwhere((abs(e[: len(y)]) > _FAR) | suspects):
        near = e[t : t + h + 1]
        lags = t + np.arange(h + 1)
        weight = weights[i] * ((h <= lags) & (lags < len(y)))[:, None]
        size = np.vdot(weight, near) / (np.vdot(weight, weight) + TINY)
        left = near - size * weight
        explains = abs(near[0, i]) > _FAR and np.vdot(left, left) < 0.1 * np.vdot(near, near)
        if suspects[t, i] or explains:
            y[t, i], near[:] = y[t, i] - size, left


def without_baselines(log: list[Array], p: int) -> tuple[list[Array], Array]:
    """Bring runs to one operating point and take out a drift, where those are significant.

    Also return the drift in each signal, in each step.
    """
    width = log[0].shape[1]
    h = longest_past(log, 20)
    long = [i for i, rows in enumerate(log) if len(rows) > h + 2]
    y = np.arange(width - p, width)
    past = np.arange(width, (h + 1) * width)
    stride = 1 + sum(map(len, log)) // 50_000
    slopes = np.zeros(width)
    times = [np.arange(len(rows)) - (len(rows) - 1) / 2 for rows in log]
    parts = []
    for i in long:
        lagged = windows([log[i]], h)[::stride].reshape(-1, (h + 1) * width)
        parts.append(np.column_stack([lagged, times[i][h::stride] / 1e3]))
    within = Regressions(np.vstack([X - X.mean(axis=0) for X in parts]))
    loss = within.loss(past, y)
    apart = False
    if len(parts) > 1:
        statistic = max(Regressions(np.vstack(parts)).loss(past, y) - loss, 0)
        apart = scipy.special.chdtrc(p * (len(parts) - 1), statistic) < _LEVELS
    timed = np.append(past, (h + 1) * width)
    drifts = loss - within.loss(timed, y) > _DRIFT + 2 * p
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


def block_means(rows: Array, size: int) -> Array:
    """Return the mean of each block of so many rows. Any rows left over are dropped."""
    count = len(rows) // size
    return rows[: count * size].reshape(count, size, *rows.shape[1:]).mean(axis=1)


def decimated(rows: Array, m: int, factor: int) -> Array:
    """Return a run at a step that is `factor` times as long. Its first m columns are controls.

    Each new row has the mean of the readings up to its time, and that of the controls from then
    on. So its readings still come before its controls.
    """
    controls = block_means(rows[factor - 1 :, :m], factor)
    readings = block_means(rows[:, m:], factor)
    return np.hstack([controls, readings[: len(controls)]])
