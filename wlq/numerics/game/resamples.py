"""LQG over a finite horizon for many resamples at once."""

from __future__ import annotations

import numpy as np

from wlq.numerics.game.finite import FiniteGame
from wlq.numerics.linalg.dense import Array, identity, padded
from wlq.numerics.riccati.data import Game
from wlq.numerics.statistics.moments import Moments

_TOGETHER = 20
_MOST_NUMBERS = 2**24


def underestimates(
    plant: Game, Qf: Array, x0: Array, T: int, data: Moments, resamples: Moments
) -> Array:
    """Return what LQG designed on each resample costs on the data, less what it expected to.

    The gain on x is the same for all. So each resample's mean gets one more constant in the state,
    and a pass of the game from the start [x0; that constant; 1] gives that resample's value.
    """
    n, count, found = len(x0), len(resamples.mean), []
    size = int(np.clip(np.sqrt(_MOST_NUMBERS / T) - n, 1, _TOGETHER))
    for first in range(0, count, size):
        means, covariances = (X[first : first + size] for X in resamples)
        q = len(means)
        true = plant.enlarged(identity(q))
        pushes = true.Xi @ np.moveaxis(means - data.mean, 0, -1)
        believed = true._replace(A=true.A + pushes @ identity(n + q + 1)[n:-1])
        ends = padded(Qf, q + 1, q + 1), np.concatenate([x0, np.zeros(q), [1.0]]), T
        design = FiniteGame(believed, *ends).solve(np.inf, data)
        paid = FiniteGame(true, *ends, design.K).solve(np.inf, data)
        starts = ends[1] + identity(n + q + 1)[n:-1]
        excess = np.einsum("ri,ij,rj->r", starts, paid.P[0] - design.P[0], starts)
        spread = (covariances - data.covariance).reshape(q, -1, *data.covariance.shape[-2:])
        found.append(excess - (spread * (design.L @ true.Xi)).sum(axis=(1, 2, 3)))
    return np.concatenate(found) / T
