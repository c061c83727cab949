"""Cost weights and covariances: symmetric, positive semidefinite matrices."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from wlq.errors import InputError, ShapeError
from wlq.models.checks import real_array, shaped
from wlq.numerics.linalg.dense import EPS, TINY, Array, identity, is_definite, symmetric

_RELATIVE_ROUNDING = 1e-10
"""An entry may be off by this share of the two diagonal entries that bound it."""

_ABSOLUTE_ROUNDING = 20 * EPS
"""An entry may also be off by this share of the largest, as one left by cancellation is."""


class Weights(NamedTuple):
    """The stage cost xᵀQx + uᵀRu + 2xᵀNu."""

    Q: Array
    R: Array
    N: Array


def weight(name: str, value: Any, size: int) -> Array:
    """Return a (size, size) weight from a scalar, a diagonal or a matrix."""
    W = real_array(name, value)
    if W.ndim == 0:
        W = W * identity(size)
    elif W.shape == (size,):
        W = np.diag(W)
    elif W.shape != (size, size):
        raise ShapeError(
            f"{name}: expected a scalar, shape ({size},) or shape ({size}, {size}), got {W.shape}."
        )
    if not np.count_nonzero(W != W.T) and is_definite(W):
        return W
    slack = _slack(W)
    excess = abs(W / 2 - W.T / 2) / slack / slack[:, None]
    if excess.max() > 1:
        i, j = np.unravel_index(excess.argmax(), W.shape)
        raise InputError(
            f"{name}: expected a symmetric matrix, got {name}[{i}, {j}] = {W[i, j]:.12g} and "
            f"{name}[{j}, {i}] = {W[j, i]:.12g}."
        )
    W = W / 2 + W.T / 2
    _require_semidefinite(name, W, slack)
    faint = W.diagonal() <= _ABSOLUTE_ROUNDING * abs(W).max()
    if faint.any() and not is_definite(W + _RELATIVE_ROUNDING * np.diag(abs(W.diagonal()) + TINY)):
        # Only rounding makes W semidefinite, so its faint rows are rounding too, not small units.
        root = np.sqrt(W.diagonal().clip(0))
        impossible = (abs(W) > (1 + _RELATIVE_ROUNDING) * np.outer(root, root)).any(axis=1)
        W[faint & impossible] = W[:, faint & impossible] = 0.0
    return W


def stage_weights(Q: Any, R: Any, N: Any, n: int, m: int) -> Weights:
    """Return Q, R and N, which together must never make a stage's cost negative."""
    Q, R = weight("Q", Q, n), weight("R", R, m)
    if N is None or (np.isscalar(N) and N == 0):
        return Weights(Q, R, np.zeros((n, m)))
    N = shaped("N", N, (n, m))
    joint = np.block([[Q, N], [N.T, R]])
    _require_semidefinite("[[Q, N], [N.T, R]]", joint, np.append(_slack(Q), _slack(R)))
    return Weights(Q, R, N)


def _slack(W: Array) -> Array:
    """Return s such that rounding explains an error of s[i]·s[j] in W[i, j]."""
    size = _RELATIVE_ROUNDING * abs(W.diagonal()) + _ABSOLUTE_ROUNDING * abs(W).max()
    return np.sqrt(size) + TINY


def _require_semidefinite(name: str, W: Array, slack: Array) -> None:
    with np.errstate(over="ignore"):
        scaled = W / slack / slack[:, None] + identity(len(W))
    if not (np.isfinite(scaled).all() and is_definite(symmetric(scaled))):
        raise InputError(
            f"{name}: expected a positive semidefinite matrix, got one with the eigenvalue "
            f"{np.linalg.eigvalsh(W)[0]:.6g}. Check its signs and its off-diagonal entries."
        )
