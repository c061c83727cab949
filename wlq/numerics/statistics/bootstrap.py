"""The bootstrap of a mean and a covariance."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence

import numpy as np
import scipy.special

from wlq.numerics.linalg.dense import TINY, Array
from wlq.numerics.statistics.moments import moments_of

_LARGEST_RESAMPLE = 5000
"""More samples are resampled this many at a time, and the deviation scaled by the √N law."""

_WORK = 2_000_000
"""The products that one resample's covariance may take."""

_ROWS_PER_COLUMN = 20
"""With over twenty columns, fewer rows are taken, as each costs their number squared."""

_BATCH = 2**21
"""Resamples are drawn so many numbers at a time, which is 16 MiB."""


def resampled(
    rows: Array, count: int, rng: np.random.Generator, summary: Callable[[Array], Iterable[Array]]
) -> list[Array]:
    """Return each part of a summary, such as `moments_of`, for `count` resamples of the rows."""
    k = rows.shape[1]
    size = min(len(rows), _LARGEST_RESAMPLE, max(_WORK // k**2, _ROWS_PER_COLUMN * k))
    batch = max(1, _BATCH // (size * k))
    sizes = (min(batch, count - done) for done in range(0, count, batch))
    batches = (summary(rows.take(rng.integers(len(rows), size=(n, size)), axis=0)) for n in sizes)
    shrink = np.sqrt(size / len(rows))
    pairs = zip(summary(rows), zip(*batches, strict=True), strict=True)
    return [whole + shrink * (np.concatenate(parts) - whole) for whole, parts in pairs]


def uncertainty(rows: Array) -> Array:
    """Return N times the squared standard error of the rows' mean and their deviation."""
    squared = _squares(rows)
    variance = squared.mean(axis=-1) + TINY
    return variance + (squared / variance[..., None]).var(axis=-1) * variance / 4


def skewed_level(stages: Sequence[Array], confidence: float) -> float:
    """Return the quantile of the resamples to take, for a bound on a variance at a confidence.

    Resamples show no more skew than the data, and few data show too little. So the quantile is
    moved by Cornish and Fisher's term for a somewhat larger skew, but keeps a quarter of its tail.
    """
    squares = [_squares(rows) for rows in stages]
    unit = max(q.max() for q in squares) + TINY
    fractions = [(q - q.mean()) / unit / len(q) for q in squares]
    second = sum((X**2).sum() for X in fractions)
    third = sum((X**3).sum() for X in fractions)
    skew = max(third, 0.0) / (second**1.5 + TINY)
    z = scipy.special.ndtri(confidence)
    moved = scipy.special.ndtr(z + skew * (1 + 2 * skew) * (2 * z * z + 1) / 6)
    return float(np.clip(moved, confidence, (3 + confidence) / 4))


def _squares(rows: Array) -> Array:
    centred = rows - rows.mean(axis=-2, keepdims=True)
    return np.einsum("...i,...i->...", centred, centred)


def with_uncertainty(rows: Array) -> tuple[Array, Array, Array]:
    """Return the rows' mean, their covariance and their `uncertainty`."""
    return *moments_of(rows), uncertainty(rows)
