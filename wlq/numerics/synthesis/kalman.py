"""The Kalman and H∞ filters, as the dual of the game."""

from __future__ import annotations

import numpy as np

from wlq.errors import SolverError
from wlq.numerics.game.penalty import saddle_point
from wlq.numerics.game.steady import SteadyGame
from wlq.numerics.linalg.dense import Array, symmetric
from wlq.numerics.riccati.data import Game
from wlq.numerics.riccati.solver import Unstabilizable
from wlq.numerics.statistics.moments import Moments


def kalman_gain(A: Array, C: Array, W: Array, V: Array, estimated: Array | None = None) -> Array:
    """Return the current-estimate gain of the Kalman filter, or the H∞ filter for `estimated`·x.

    The error's covariance after a measurement obeys the Bellman step of this dual game.
    """
    Xi, penalty = (np.zeros((len(A), 1)), np.inf) if estimated is None else (estimated.T, 1.0)
    dual = SteadyGame(Game(A.T, A.T @ C.T, Xi, W, V + symmetric(C @ W @ C.T), W @ C.T).affine())
    calm = Moments.zero(Xi.shape[1])
    try:
        return saddle_point(dual, penalty, calm).K[:, :-1].T
    except Unstabilizable:
        raise SolverError("no filter is stable") from None
