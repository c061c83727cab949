"""Means and covariances, and the distance between two pairs of them."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from wlq.numerics.linalg.dense import Array, product


class Moments(NamedTuple):
    """The disturbance's mean (k,) and covariance (k, k), or a stack with one for each stage."""

    mean: Array
    covariance: Array

    def over(self, scale: Array | None) -> Moments:
        """Return the moments of w / scale."""
        if scale is None:
            return self
        return Moments(self.mean / scale, self.covariance / scale / scale[:, None])

    @classmethod
    def zero(cls, k: int) -> Moments:
        """Return the moments of no disturbance."""
        return cls(np.zeros(k), np.zeros((k, k)))

    @classmethod
    def white(cls, k: int) -> Moments:
        """Return the moments of noise with zero mean and unit covariance."""
        return cls(np.zeros(k), np.eye(k))

    @classmethod
    def stacked(cls, stages: Iterable[Moments], axis: int = 0) -> Moments:
        """Join each stage's moments along a new axis."""
        return cls(*(np.stack(X, axis) for X in zip(*stages, strict=True)))


def moments_of(rows: Array) -> Moments:
    """Return the mean and the covariance, divided by N, of (N, k) rows or a stack of them."""
    N = rows.shape[-2]
    mean = product(np.ones((1, N)), rows) / N  # `sum` takes ten times as long down a few columns.
    centred = rows - mean
    return Moments(mean[..., 0, :], product(centred.mT, centred) / N)


def resolution(rows: Array) -> Array:
    """Return the step of the grid on which each column's values lie, or 0 if there is none."""
    steps = np.zeros(rows.shape[1])
    for i, column in enumerate(rows.T):
        gaps = np.diff(np.unique(column))
        if len(gaps) > 1:
            least = gaps[gaps < 1.5 * np.quantile(gaps, 0.2)].mean()  # The values may be rounded.
            multiples = gaps[gaps < 10 * least] / least
            is_grid = np.mean(abs(multiples - multiples.round()) < 0.1) > 0.95
            if is_grid and multiples.min() > 0.5:
                steps[i] = least
    return steps


def squared_gelbrich(first: Moments, second: Moments) -> Array:
    """Return the least W₂² for these moments, ‖m₁ − m₂‖² + tr(S₁ + S₂ − 2(S₁^½S₂S₁^½)^½)."""
    values, vectors = np.linalg.eigh(first.covariance)
    root = vectors * np.sqrt(values.clip(0))[..., None, :]
    overlap = np.sqrt(np.linalg.eigvalsh(root.mT @ second.covariance @ root).clip(0))
    spread = np.trace(first.covariance + second.covariance, axis1=-2, axis2=-1)
    bures = (spread - 2 * overlap.sum(axis=-1)).clip(0)
    return ((first.mean - second.mean) ** 2).sum(axis=-1) + bures
