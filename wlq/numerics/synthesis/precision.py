"""What single precision does to a loop."""

from __future__ import annotations

import numpy as np

from wlq.numerics.game.law import Law
from wlq.numerics.linalg.dense import TINY, Array, extended, identity, padded
from wlq.numerics.linalg.stein import accumulated, is_clearly_unstable

_ROUNDING = float(np.finfo(np.float32).eps) / 2
"""The unit roundoff of single precision."""

_MEMORIES = (0.0, 0.999)
"""The poles of a white and of a slow disturbance."""


def single_precision_error(A: Array, B: Array, Xi: Array, law: Law, steps: int) -> float:
    """Estimate how far single precision moves x and u within some steps, relative to their size.

    The loop with rounded coefficients runs beside the exact one, and each sum in it gets white
    noise of the size of its rounding. It is NaN if the exact loop itself is unstable.
    """
    n, m = B.shape
    k = Xi.shape[1]
    size = len(A) + law.order
    rounded = law._replace(Theta=law.Theta.astype(np.float32).astype(float))
    G = extended(B, law.order)
    K = law.K[:, :-1]
    K_rounded = rounded.K[:, :-1]
    # The state is [w; s; δ], for the exact loop's s = [x; ξ] and the other's s + δ.
    w, s, delta = np.vsplit(identity(k + 2 * size), [k, k + size])
    slip = (K - K_rounded) @ s
    exact = law.closed_matrix(A, B) @ s + padded(Xi, law.order, 0) @ w
    error = rounded.closed_matrix(A, B) @ delta + G @ slip
    read = law.sensor[:-1, :-1] @ s
    own = -K[:m] @ s
    moved = slip[:m] - K_rounded[:m] @ delta
    sizes, errors = np.zeros((2, n + m))
    for pole in _MEMORIES:
        F = np.vstack([pole * w, exact, error])
        shocks = (1 - pole**2) * w.T @ w
        X = accumulated(F[: k + size, : k + size], shocks[: k + size, : k + size], steps)
        if not np.isfinite(X).all():
            return np.nan if is_clearly_unstable(law.closed_matrix(A, B)) else np.inf
        noise = _ROUNDING**2 * law.Theta[:, :-1] ** 2 @ _variances(read[:, : k + size], X)
        X = accumulated(F, shocks + delta.T @ (G * noise) @ G.T @ delta, steps)
        sizes += _variances(np.vstack([s[:n], own]), X)
        errors += _variances(np.vstack([delta[:n], moved]), X) + np.append(np.zeros(n), noise[:m])
    felt = sizes > _ROUNDING**2 * sizes.max() * _ROUNDING**2
    fraction = np.sqrt((errors / (sizes + TINY))[felt].max(initial=0.0))
    return float(fraction) if np.isfinite(X).all() else np.inf


def _variances(rows: Array, X: Array) -> Array:
    return abs(np.einsum("ij,ij->i", rows @ X, rows))
