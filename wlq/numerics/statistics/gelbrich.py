"""The Gelbrich distance: the least W₂ between any two distributions with given moments."""

from __future__ import annotations

import numpy as np

from wlq.numerics.linalg.dense import Array
from wlq.numerics.statistics.moments import Moments


def squared_gelbrich(first: Moments, second: Moments) -> Array:
    """Return ‖m₁ − m₂‖² + tr(S₁ + S₂ − 2(S₁^½S₂S₁^½)^½), broadcast over stacks."""
    values, vectors = np.linalg.eigh(first.covariance)
    root = vectors * np.sqrt(values.clip(0))[..., None, :]
    overlap = np.sqrt(np.linalg.eigvalsh(root.mT @ second.covariance @ root).clip(0))
    spread = np.trace(first.covariance + second.covariance, axis1=-2, axis2=-1)
    bures = (spread - 2 * overlap.sum(axis=-1)).clip(0)
    return ((first.mean - second.mean) ** 2).sum(axis=-1) + bures
