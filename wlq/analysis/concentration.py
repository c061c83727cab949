"""The paper's radii, from concentration inequalities."""

from __future__ import annotations

import math

import scipy.optimize

from wlq.errors import bad_argument
from wlq.support import checks


def concentration_radius(
    nsamples: int,
    dimension: int,
    *,
    confidence: float,
    c1: float,
    c2: float,
    tail_exponent: float | None = None,
    half_width: float | None = None,
    horizon: int = 1,
) -> float:
    """Return Kim and Yang's radius, for a light-tailed or a bounded disturbance.

    With c = log(c1 / (1 − confidence^(1/horizon))) / (nsamples·c2), and k the dimension, it is
    c^(1/4) for k < 4, c^(1/k) for k > 4, and the root of θ² / log(2 + 1/θ²) = √c for k = 4.
    A bounded disturbance multiplies that by `half_width`. A light-tailed one has c^(1/q)
    instead when c > 1, and 1 in the gap that the paper leaves at k = 4.

    The constants c1 and c2 exist but are not known, so use `choose_radius` on real data.

    Parameters
    ----------
    nsamples : int
        The number of independent samples, N.
    dimension : int
        The number of disturbances, k.
    confidence : float
        The probability that the guarantee holds, 1 − β.
    c1, c2 : float
        The constants of the concentration inequality.
    tail_exponent : float, optional
        A q > 2 such that E exp(p‖w‖^q) is finite for some p > 0. A normal distribution has none.
    half_width : float, optional
        Half the diameter of the support, in the maximum norm. Give exactly one of the two.
    horizon : int, optional
        The number of stages with samples of their own; 1 if all share them.

    Returns
    -------
    float
        The radius. It is 0 if c1 is so small that c is not positive.

    Examples
    --------
    >>> round(wlq.concentration_radius(100, 2, confidence=0.95, c1=2, c2=1, half_width=1), 4)
    0.4383
    """
    N = checks.count("nsamples", nsamples)
    k = checks.count("dimension", dimension)
    confidence = checks.probability("confidence", confidence)
    T = checks.count("horizon", horizon)
    c1 = checks.positive("c1", c1)
    c2 = checks.positive("c2", c2)
    checks.exactly_one(tail_exponent=tail_exponent, half_width=half_width)

    risk = -math.expm1(math.log(confidence) / T)
    c = max(math.log(c1) - math.log(risk), 0.0) / (N * c2)
    if half_width is not None:
        return checks.positive("half_width", half_width) * _rate(c, k)
    q = checks.positive("tail_exponent", tail_exponent)
    if q <= 2:
        raise bad_argument("tail_exponent", f"expected a number above 2, got {q:g}.")
    return c ** (1 / q) if c > 1 else min(_rate(c, k), 1.0)


def _rate(c: float, k: int) -> float:
    if k != 4 or c in (0, math.inf):
        return c ** (1 / max(k, 4))
    # θ² = s·√c, where s = log(2 + 1/θ²) lies between log 2 and the logarithm of any float.
    root = math.sqrt(c)
    s = scipy.optimize.brentq(lambda s: s - math.log(2 + 1 / (s * root)), 0.5, 1000, xtol=1e-14)
    return math.sqrt(s * root)
