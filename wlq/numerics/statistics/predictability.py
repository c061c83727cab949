"""How far the past moves a disturbance's distribution."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
import scipy.special

from wlq.numerics.linalg.dense import Array, identity, whitening
from wlq.numerics.statistics.autoregression import burg
from wlq.numerics.statistics.moments import Moments, squared_gelbrich

_SIGNIFICANCE = 0.01
"""The chance, over all the models tried, of finding that independent rows are predictable."""

_ORDERS = (1, 2, 4, 8, 16)
"""The memories that are tried. Doubling finds most of what can be forecast, in few fits."""

_ROWS_PER_COEFFICIENT = 4
"""With fewer, the correction for a fit's optimism would be most of the answer."""

_MOST_REGRESSORS = 400
"""With more, the check would take longer than the design."""


class _Fit(NamedTuple):
    """An autoregression: what it forecasts, and the likelihood-ratio test against no forecast."""

    forecast_covariance: Array
    statistic: float
    coefficients: int


def forecast_distance(series: Array, independent_fraction: float = 1.0) -> float:
    """Return the root mean square Gelbrich distance from a one-step forecast to the data.

    `series` is (runs, time, k), centred. The result is 0 unless an autoregression predicts it
    significantly; of those that do, the one with the best Akaike criterion is used.
    `independent_fraction` discounts the runs for having been centred on each other.
    """
    k = series.shape[2]
    # Centring leaves a constant column a constant speck, which would seem perfectly predictable.
    series = np.where(np.ptp(series, axis=(0, 1)) > 0, series, 0.0)
    rows = series.reshape(-1, k)
    S = rows.T @ rows / len(rows)
    fits = list(_fits(series, S, independent_fraction))
    level = _SIGNIFICANCE / max(len(fits), 1)
    fits = [fit for fit in fits if scipy.special.chdtrc(fit.coefficients, fit.statistic) < level]
    if not fits:
        return 0.0
    foreseen = max(fits, key=lambda fit: fit.statistic - 2 * fit.coefficients).forecast_covariance
    # The forecast's mean varies with this covariance, and what is left is the forecast's own.
    zero = np.zeros(k)
    narrowing = squared_gelbrich(Moments(zero, S), Moments(zero, S - foreseen))
    return float(np.sqrt(np.trace(foreseen) + narrowing))


def _fits(series: Array, S: Array, independent_fraction: float) -> Iterator[_Fit]:
    """Fit all the columns together, and each alone for when there are too few rows for that."""
    runs, length, k = series.shape
    varying = np.flatnonzero(S.diagonal() > 0)
    if not varying.size:
        return
    most = {h: runs * (length - h) * independent_fraction / _ROWS_PER_COEFFICIENT for h in _ORDERS}
    joint = whitening(S)
    unit = np.sqrt(S.diagonal()[varying])

    def orders(r: int) -> list[int]:
        return [h for h in _ORDERS if h * r <= min(most[h], _MOST_REGRESSORS)]

    together = _explained(series, joint, orders(len(joint)), independent_fraction)
    for order, (fraction, statistic) in zip(_ORDERS, together, strict=False):
        yield _Fit(S @ joint.T @ fraction @ joint @ S, statistic, order * len(joint) ** 2)
    picks = np.eye(k)[varying, None] / unit[:, None, None] if len(varying) > 1 else unit[:0]
    alone = (_explained(series, T, orders(1), independent_fraction) for T in picks)
    for order, *found in zip(_ORDERS if len(picks) else (), *alone, strict=False):
        fractions, statistics = zip(*found, strict=True)
        root = np.zeros(k)
        root[varying] = np.sqrt(np.ravel(fractions).clip(0))
        # Together the columns show a faint memory that they share, and the strongest one
        # shows a memory that it alone has.
        yield _Fit(S * np.outer(root, root), sum(statistics), order * len(varying))
        strongest = max(statistics) - 2 * np.log(len(varying))
        yield _Fit(S * np.outer(root, root), max(strongest, 0.0), order)


def _explained(
    series: Array, T: Array, orders: list[int], fraction: float
) -> Iterator[tuple[Array, float]]:
    """Yield, by order, the covariance of the forecast of Tw, whose own is I, and its statistic."""
    runs, length, k = series.shape
    r = len(T)
    filters = burg(T @ series.reshape(-1, k).T, length * np.arange(1, runs))
    for order, (forward, _) in enumerate(islice(filters, max(orders, default=-1) + 1)):
        if order in orders:  # The statistic has Bartlett's correction.
            left = np.linalg.inv(forward[:, :r].T @ forward[:, :r])
            rows = runs * (length - order) * fraction - ((order + 1) * r + 1) / 2
            yield identity(r) - left, float(-rows * np.linalg.slogdet(left)[1])
