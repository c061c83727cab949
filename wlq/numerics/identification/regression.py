"""Regressions of a log on its own past, which feedback does not bias.

A log is a list of unbroken segments. Each has a row [inputs; outputs] for each step, and its
signals have been scaled to unit variance.
"""

from __future__ import annotations

import numpy as np
import scipy.special
from numpy.lib.stride_tricks import sliding_window_view

from wlq.numerics.linalg.dense import Array, identity, solve_semidefinite, symmetric
from wlq.numerics.statistics.moments import moments_of

LONGEST_PAST = 40
"""Twice the highest order that is searched, as a subspace estimate needs."""


_ROWS_PER_REGRESSOR = 5
"""With fewer, a regression would fit a good part of the noise. A rule of thumb."""

_RIDGE = 1e-13
"""Just above rounding, for signals of unit variance. It keeps an exact fit solvable."""

_WINDOW = 8
"""A dead time is found by sliding so many lags of its control along the past."""

_NEGLIGIBLE = 5.0
"""A loss in twice the log likelihood, for each output, that chance would give."""


def windows(log: list[Array], past: int) -> Array:
    """Return the rows that have so many before them, by (row, lag from 0, signal)."""
    parts = [sliding_window_view(rows, past + 1, 0) for rows in log if len(rows) > past]
    return np.concatenate(parts)[:, :, ::-1].swapaxes(1, 2)


def longest_past(log: list[Array], most: int = LONGEST_PAST) -> int:
    """Return the longest past that leaves enough rows for each regressor."""
    lengths = np.array([len(rows) for rows in log])
    width = log[0].shape[1]
    fits = (
        h
        for h in range(most, 1, -1)
        if (lengths - h).clip(0).sum() >= _ROWS_PER_REGRESSOR * h * width
    )
    return next(fits, 1)


class Regressions:
    """Least squares among the columns of a matrix, with a constant, from their covariance."""

    def __init__(self, columns: Array) -> None:
        self.rows = len(columns)
        self._S = moments_of(columns).covariance

    def fit(self, on: Array, of: Array) -> tuple[Array, Array]:
        """Return the coefficients, a row for each target, and the covariance of what is left."""
        S = self._S
        cross = self._S[np.ix_(on, of)]
        solved = solve_semidefinite(S[np.ix_(on, on)] + _RIDGE * identity(len(on)), cross)
        left = symmetric(S[np.ix_(of, of)] - cross.T @ solved)
        return solved.T, left + 10 * _RIDGE * identity(len(of))

    def loss(self, on: Array, of: Array) -> float:
        """Return minus twice the log likelihood, up to a constant."""
        return float(self.rows * np.linalg.slogdet(self.fit(on, of)[1])[1])

    def chance(self, base: Array, more: Array, of: Array) -> float:
        """Return the probability that useless regressors would explain as much as `more` do."""
        both = np.concatenate([base, more])
        statistic = (self.loss(base, of) - self.loss(both, of)) * (1 - (len(both) + 1) / self.rows)
        return float(scipy.special.chdtrc(len(more) * len(of), max(statistic, 0.0)))


def long_regression(log: list[Array], p: int) -> tuple[Array, Array]:
    """Regress the last p signals on a past twice as long as Akaike's criterion asks for.

    Return the coefficients by (output, lag from 1, signal), and those pasts by row.
    """
    most = longest_past(log)
    width = log[0].shape[1]
    rows = windows(log, most)
    regressions = Regressions(rows.reshape(len(rows), -1))
    y = np.arange(width - p, width)

    def akaike(h: int) -> float:
        return regressions.loss(np.arange(width, (h + 1) * width), y) + 2 * h * width * p

    h = min(max(2 * min({1, 2, 3, 5, 7, 10, 14, 20} & {*range(most + 1)}, key=akaike), 10), most)
    coefficients = regressions.fit(np.arange(width, (h + 1) * width), y)[0]
    return coefficients.reshape(p, h, width), windows(log, h)


def dead_times(log: list[Array], m: int, p: int, most: int) -> Array:
    """Return, for the first m inputs, the latest start of a short past that loses nothing."""
    h = longest_past(log, _WINDOW)
    width = log[0].shape[1]
    rows = windows(log, h)
    early = [np.pad(part[:, :m], ((most, 0), (0, 0)), "edge") for part in log if len(part) > h]
    inputs = windows(early, most + h)[:, 1:].swapaxes(1, 2)
    others = np.hstack([rows[:, 0, width - p :], rows[:, 1:, m:].reshape(len(rows), -1)])
    regressions = Regressions(np.hstack([others, inputs.reshape(len(rows), -1)]))
    y = np.arange(p)
    always = np.arange(p, others.shape[1])
    delays = np.zeros(m, int)

    def loss(i: int, delay: int) -> float:
        late = np.where(np.arange(m) == i, delay, delays)
        starts = others.shape[1] + (most + h) * np.arange(m) + late
        return regressions.loss(np.append(always, starts[:, None] + np.arange(h)), y)

    for i in [*range(m)] * min(m, 2):
        losses = np.array([loss(i, delay) for delay in range(most + 1)])
        good = losses <= losses.min() + _NEGLIGIBLE * p
        # The best of very many late starts must beat no delay by more than chance.
        if losses[:h].min() <= losses.min() + (_NEGLIGIBLE * p + 2 * np.log(most + 1)) * 2:
            good = (np.arange(most + 1) < 2 * h) & (losses <= losses[:h].min() + _NEGLIGIBLE * p)
        delays[i] = first = np.argmin(np.where(good, losses, np.inf))
        delays[i] = first + np.argmin(np.append(good[first:], False)) - 1
    return delays
