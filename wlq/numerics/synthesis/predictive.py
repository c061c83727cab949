"""The least correction to a linear law that keeps its predicted path within bounds."""

from __future__ import annotations

import threading
from typing import Any, NamedTuple

import numpy as np

from wlq.numerics.game.law import Law
from wlq.numerics.linalg.dense import TINY, Array, diagonal_scale, extended, identity, padded
from wlq.numerics.linalg.response import convolution

_FIRMNESS = 1e3
"""Passing a soft bound costs this squared, times the cheapest correction that would prevent it."""

_OUT_OF_REACH = 1e-9
_RIDGE = 1e-9
_UNBOUNDED = 1e30
"""DAQP's infinity."""

_SOLVED = (1, 4)
"""DAQP's flags for an optimum, and for one that is inexact by its rounding."""


class Prediction(NamedTuple):
    """Signals at steps 0, 1, … as free·[x; ξ; 1] + forced·[v(0); v(1); …], by (step, signal)."""

    free: Array
    forced: Array


def predicted(A: Array, B: Array, law: Law, signals: Array, horizon: int) -> Prediction:
    """Predict signals·[x; u] for u = (the law) + v, where x⁺ = A[x; ξ; 1] + Bu on average."""
    (n, m), q = B.shape, law.order
    F = np.vstack([A, np.zeros((q, n + q + 1)), identity(n + q + 1)[-1]])
    F -= padded(extended(B, q), 1, 0) @ law.K
    G = padded(np.vstack([B, law.windup]), 1, 0)
    free = [signals @ np.vstack([np.eye(n, n + q + 1), -law.K[:m]])]
    for _ in range(horizon):
        free.append(free[-1] @ F)
    pulse = [signals[:, n:], *(X @ G for X in free[:-1])]
    return Prediction(np.stack(free), convolution(pulse, horizon))


def tail_mean(errors: Array, risk: float) -> Array:
    """Return each column's conditional value at risk: the mean of its largest values."""
    count = max(int(risk * len(errors)), 1)
    return np.partition(errors, -count, axis=0)[-count:].mean(axis=0)


class Corrector(threading.local):
    """Minimizes Σ vᵀHv subject to low ≤ forced·v ≤ high. Each thread gets its own workspace.

    Rows of one `group` from 0 up are soft, and share a unit. The rest are hard.
    """

    def __init__(self, H: Array, forced: Array, group: Array) -> None:
        import daqp

        self._given, m = (H, forced, group), len(H)
        unit = diagonal_scale(H)
        root = np.linalg.cholesky(H / unit / unit[:, None] + _RIDGE * identity(m))
        self._whitened = np.linalg.inv(root).T / unit[:, None]
        rows = (forced.reshape(len(forced), -1, m) @ self._whitened).reshape(forced.shape)
        size, soft = np.linalg.norm(rows, axis=1), group >= 0
        reach = np.array([size[group == g].max() for g in group])
        # No correction can help a signal that it does not reach yet.
        self.useful = ~soft | (size > _OUT_OF_REACH * reach)
        slack = np.diag(reach / _FIRMNESS)[:, soft & self.useful]
        rows = np.hstack([rows, slack])[self.useful]
        self._size = np.linalg.norm(rows, axis=1) + TINY
        present = ~soft & ~forced[:, m:].any(axis=1)
        self._holds = (present[:, None] & (forced[:, :m] != 0))[self.useful]
        count, variables = rows.shape
        self._cold, self._model = np.zeros(count, np.intc), daqp.Model()
        self._model.setup(
            np.eye(variables),
            np.zeros(variables),
            rows / self._size[:, None],
            np.ones(count),
            -np.ones(count),
        )

    def first(self, low: Array, high: Array) -> tuple[Array, Array] | None:
        """Return v(0) and which of its entries a hard bound holds, or None if the solver fails.

        The bounds are on the `useful` rows. They are scaled to the largest violation, since DAQP's
        tolerances are absolute. Each solve starts cold, so that its result does not depend on
        those before it.
        """
        low, high = low / self._size, high / self._size  # `update` ignores any other length.
        scale = max(low.max(), -high.min())
        if not 0 < scale < np.inf:
            return None
        low, high = np.maximum(low / scale, -_UNBOUNDED), np.minimum(high / scale, _UNBOUNDED)
        if self._model.update(bupper=high, blower=low, sense=self._cold.copy()) < 0:
            return None
        v, _, flag, info = self._model.solve()
        v = self._whitened @ (scale * v[: len(self._whitened)])
        if flag not in _SOLVED or not np.isfinite(v).all():
            return None
        return v, (info["lam"] != 0).dot(self._holds)

    def __reduce__(self) -> tuple[Any, ...]:
        return Corrector, self._given
