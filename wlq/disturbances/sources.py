"""Sources of disturbances: SciPy distributions and users' functions, behind one interface."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from wlq.errors import ShapeError, bad_argument
from wlq.numerics.linalg.dense import Array
from wlq.numerics.statistics.moments import Moments
from wlq.support.checks import shaped

Source = Callable[[np.random.Generator, int, int], Array]
"""Draws a (runs, k) array, given a generator, the number of runs and the step."""


def as_source(name: str, value: Any, k: int) -> Source | None:
    """Wrap a frozen distribution or a function so that each draw is checked; else give None."""
    if not (hasattr(value, "rvs") or callable(value)):
        return None

    def draw(rng: np.random.Generator, runs: int, t: int) -> Array:
        if not hasattr(value, "rvs"):
            return shaped(f"{name}(rng, {runs}, {t})", value(rng, runs, t), (runs, k))
        try:
            drawn = value.rvs(size=(runs, k) if _is_univariate(value) else runs, random_state=rng)
        except (TypeError, ValueError) as error:
            raise bad_argument(
                name,
                f"expected a frozen distribution of dimension 1 or {k}, got one that "
                f"fails with: {error}",
                ShapeError,
            ) from None
        return shaped(f"{name}.rvs({runs})", drawn, (runs, k))

    return draw


def exact_moments(name: str, value: Any, k: int) -> Moments | None:
    """Return a frozen distribution's mean and covariance, where SciPy knows them."""
    covariance: Any
    if _is_univariate(value):
        mean = np.broadcast_to(value.mean(), k)
        covariance = np.diag(np.broadcast_to(value.var(), k))
    elif all(hasattr(value, key) for key in ("rvs", "mean", "cov")):
        mean, covariance = (x() if callable(x) else x for x in (value.mean, value.cov))
    elif all(hasattr(value, key) for key in ("rvs", "loc", "shape", "df")):  # Student's t
        mean = value.loc
        covariance = value.shape / (1 - 2 / value.df) if value.df > 2 else np.inf
    else:
        return None
    if not (np.isfinite(mean).all() and np.isfinite(covariance).all()):
        raise bad_argument(name, "expected a distribution of finite variance, got one without.")
    return Moments(np.asarray(mean, float), np.asarray(covariance, float))


def _is_univariate(value: Any) -> bool:
    return hasattr(value, "rvs") and hasattr(value, "ppf")
