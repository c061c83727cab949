"""How far the past moves a disturbance's distribution."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.special

from wlq.numerics.linalg.dense import EPS, Array, whitening
from wlq.numerics.statistics.gelbrich import squared_gelbrich
from wlq.numerics.statistics.moments import Moments

_SIGNIFICANCE = 0.01
"""The chance, over all the models tried, of finding that independent rows are predictable."""

_ORDERS = (1, 2, 4, 8, 16)
_ROWS_PER_COEFFICIENT = 4
_MOST_REGRESSORS = 400


class _Fit(NamedTuple):
    """An autoregression: what it forecasts, and the likelihood-ratio test against no forecast."""

    forecast_covariance: Array
    statistic: float
    coefficients: int


def forecast_distance(series: Array, independent_share: float = 1.0) -> float:
    """Return the root mean square Gelbrich distance from a one-step forecast to the data.

    `series` is (runs, time, k), centred. The result is 0 unless an autoregression predicts it
    significantly; of those that do, the one with the best Akaike criterion is used.
    `independent_share` discounts the runs for having been centred on each other.
    """
    k = series.shape[2]
    # Centring leaves a constant column a constant speck, which would seem perfectly predictable.
    series = series * (np.ptp(series, axis=(0, 1)) > 0)
    rows = series.reshape(-1, k)
    S = rows.T @ rows / len(rows)
    fits = list(_fits(series, S, independent_share))
    level = _SIGNIFICANCE / max(len(fits), 1)
    fits = [fit for fit in fits if scipy.special.chdtrc(fit.coefficients, fit.statistic) < level]
    if not fits:
        return 0.0
    foreseen = max(fits, key=lambda fit: fit.statistic - 2 * fit.coefficients).forecast_covariance
    # The forecast's mean varies with this covariance, and what is left is the forecast's own.
    zero = np.zeros(k)
    narrowing = squared_gelbrich(Moments(zero, S), Moments(zero, S - foreseen))
    return float(np.sqrt(np.trace(foreseen) + narrowing))


def _fits(series: Array, S: Array, independent_share: float) -> Iterator[_Fit]:
    """Fit all the columns together, and each alone for when there are too few rows for that."""
    runs, length, k = series.shape
    varying = np.flatnonzero(S.diagonal() > 0)
    if not varying.size:
        return
    # Lagged covariances, as Yule and Walker take them, so that their block matrix is semidefinite.
    lagged = [
        np.tensordot(series[:, lag:], series[:, : length - lag], ((0, 1), (0, 1))) / (runs * length)
        for lag in range(min(max(_ORDERS), length - 1) + 1)
    ]
    joint, unit = whitening(S), np.sqrt(S.diagonal()[varying])
    for order in (order for order in _ORDERS if order < length):
        rows = runs * (length - order) * independent_share
        if order * len(joint) <= min(rows / _ROWS_PER_COEFFICIENT, _MOST_REGRESSORS):
            share, statistic = _explained(lagged, joint, order, rows)
            yield _Fit(S @ joint.T @ share @ joint @ S, statistic, order * len(joint) ** 2)
        if order <= rows / _ROWS_PER_COEFFICIENT and len(varying) > 1:
            picks = np.eye(k)[varying, None] / unit[:, None, None]
            shares, statistics = zip(
                *(_explained(lagged, T, order, rows) for T in picks), strict=True
            )
            root = np.zeros(k)
            root[varying] = np.sqrt(np.ravel(shares))
            # Together the columns show a faint memory that they share, and the strongest one
            # shows a memory that it alone has.
            yield _Fit(S * np.outer(root, root), sum(statistics), order * len(varying))
            strongest = max(statistics) - 2 * np.log(len(varying))
            yield _Fit(S * np.outer(root, root), max(strongest, 0.0), order)


def _explained(lagged: list[Array], T: Array, order: int, rows: float) -> tuple[Array, float]:
    """Return the covariance of the forecast of Tw, whose own is I, and Bartlett's statistic."""
    G = [T @ X @ T.T for X in lagged[: order + 1]]
    past = np.block(
        [[G[j - i] if j >= i else G[i - j].T for j in range(order)] for i in range(order)]
    )
    reach = np.hstack(G[1:]) @ whitening(past).T
    share = reach @ reach.T
    unexplained = (1 - np.linalg.eigvalsh(share)).clip(EPS)
    return share, float(-(rows - (len(past) + len(T) + 1) / 2) * np.log(unexplained).sum())
