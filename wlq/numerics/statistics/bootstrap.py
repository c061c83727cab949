"""The bootstrap of a mean and a covariance."""

from __future__ import annotations

import numpy as np

from wlq.numerics.linalg.dense import Array
from wlq.numerics.statistics.moments import Moments, moments_of

_LARGEST_RESAMPLE = 5000
"""More samples are resampled this many at a time, and the deviation scaled by the √N law."""

_BATCH = 2**21


def resampled_moments(rows: Array, count: int, rng: np.random.Generator) -> Moments:
    """Return the moments of `count` resamples of the rows."""
    size = min(len(rows), _LARGEST_RESAMPLE)
    batch = max(1, _BATCH // (size * rows.shape[1]))
    batches = (
        moments_of(
            rows.take(rng.integers(len(rows), size=(min(batch, count - done), size)), axis=0)
        )
        for done in range(0, count, batch)
    )
    shrink = np.sqrt(size / len(rows))
    pairs = zip(moments_of(rows), zip(*batches, strict=True), strict=True)
    return Moments(*(whole + shrink * (np.concatenate(parts) - whole) for whole, parts in pairs))
