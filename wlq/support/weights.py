"""Cost weights and covariances: symmetric, positive semidefinite matrices."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from wlq.errors import InputError, ShapeError, bad_argument, reworded
from wlq.numerics.linalg.dense import (
    EPS,
    TINY,
    Array,
    diagonal_scale,
    identity,
    is_definite,
    symmetric,
)
from wlq.support.checks import real_array, shaped

_RELATIVE_ROUNDING = 1e-10
"""An entry may be off by this fraction of the two diagonal entries that bound it."""

_ABSOLUTE_ROUNDING = 20 * EPS
"""An entry may also be off by this fraction of the largest, as one left by cancellation is."""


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
        expected = f"a scalar, shape ({size},) or shape ({size}, {size})"
        raise bad_argument(name, f"expected {expected}, got {W.shape}.", ShapeError)
    if W.tobytes() == W.T.tobytes() and is_definite(W):
        return W
    rounding = _rounding(value)
    slack = _slack(W, rounding)
    excess = abs(W / 2 - W.T / 2) / slack / slack[:, None]
    if excess.max() > 1:
        i, j = np.unravel_index(excess.argmax(), W.shape)
        raise bad_argument(
            name,
            f"expected a symmetric matrix, got {name}[{i}, {j}] = {W[i, j]:.12g} and "
            f"{name}[{j}, {i}] = {W[j, i]:.12g}.",
        )
    W = W / 2 + W.T / 2
    _require_semidefinite(name, W, slack)
    if rounding > EPS:
        return _semidefinite(W, rounding)
    faint = W.diagonal() <= _ABSOLUTE_ROUNDING * abs(W).max()
    if faint.any() and not is_definite(W, _RELATIVE_ROUNDING * (abs(W.diagonal()) + TINY)):
        # Only rounding makes W semidefinite, so its faint rows are rounding too, not small units.
        root = np.sqrt(W.diagonal().clip(0))
        impossible = (abs(W) > (1 + _RELATIVE_ROUNDING) * np.outer(root, root)).any(axis=1)
        W[faint & impossible] = W[:, faint & impossible] = 0.0
    return W


def stage_weights(Q: Any, R: Any, N: Any, n: int, m: int, horizon: int | None = None) -> Weights:
    """Return Q, R and N, which together must never make a stage's cost negative.

    With a horizon, each may be a stack with one for each stage.
    """
    if horizon is not None:
        given = {name: X for name, X in zip("QRN", (Q, R, N), strict=True) if X is not None}
        stacks = {name: np.asarray(X) for name, X in given.items() if real_array(name, X).ndim == 3}
        if stacks:
            return _stacked({"Q": Q, "R": R, "N": N}, stacks, n, m, horizon)
    return _joint(Q, R, N, (n, m), ("Q", "R", "N"))


def covariances(QN: Any, RN: Any, NN: Any, k: int, p: int) -> Weights:
    """Return the covariances of two noises, and their cross covariance, checked as weights are."""
    return _joint(QN, RN, NN, (k, p), ("QN", "RN", "NN"))


def _joint(Q: Any, R: Any, N: Any, sizes: tuple[int, int], names: tuple[str, str, str]) -> Weights:
    n, m = sizes
    first, second, cross = names
    if N is None or (np.isscalar(N) and N == 0):
        return Weights(weight(first, Q, n), weight(second, R, m), np.zeros((n, m)))
    rounding = max(map(_rounding, (Q, R, N)))
    Q = weight(first, Q, n)
    R = weight(second, R, m)
    N = shaped(cross, N, (n, m))
    joint = np.block([[Q, N], [N.T, R]])
    slack = np.append(_slack(Q, rounding), _slack(R, rounding))
    _require_semidefinite(f"[[{first}, {cross}], [{cross}.T, {second}]]", joint, slack)
    if rounding > EPS and not is_definite(joint):
        joint = _semidefinite(joint, rounding)
        return Weights(joint[:n, :n], joint[n:, n:], joint[:n, n:])
    return Weights(Q, R, N)


def _stacked(given: dict[str, Any], stacks: dict[str, Array], n: int, m: int, T: int) -> Weights:
    """Check each stage's weights, unless they are those of the stage before."""
    changed = np.zeros(T, bool)
    changed[0] = True
    for name, X in stacks.items():
        if len(X) != T:
            raise bad_argument(
                name, f"expected a matrix for each of {T} stages, got {len(X)}.", ShapeError
            )
        changed[1:] |= (X[1:] != X[:-1]).any(axis=(1, 2))
    stages = []
    for t in np.flatnonzero(changed):
        try:
            stages.append(stage_weights(**given | {k: X[t] for k, X in stacks.items()}, n=n, m=m))
        except InputError as error:
            raise reworded(error, f"At stage {t}, {error}") from None
    return Weights(*(np.stack(X)[changed.cumsum() - 1] for X in zip(*stages, strict=True)))


def _rounding(value: Any) -> float:
    """Return the relative rounding of the precision in which a weight was given."""
    dtype = getattr(value, "dtype", None)
    single = isinstance(dtype, np.dtype) and dtype.type in (np.float32, np.complex64)
    return float(np.finfo(np.float32).eps) if single else EPS


def _slack(W: Array, rounding: float) -> Array:
    """Return s such that rounding explains an error of s[i]·s[j] in W[i, j]."""
    relative = max(_RELATIVE_ROUNDING, 4 * len(W) * rounding)
    return np.sqrt(relative * abs(W.diagonal()) + _ABSOLUTE_ROUNDING * abs(W).max()) + TINY


def _semidefinite(W: Array, rounding: float) -> Array:
    """Take out of W the eigenvalues that are only its rounding."""
    unit = diagonal_scale(W)
    values, vectors = np.linalg.eigh(W / unit / unit[:, None])
    values = np.where(values > len(W) * rounding, values, 0.0)
    root = np.sqrt(values)[:, None] * vectors.T * unit
    return symmetric(root.T @ root) * np.outer(W.diagonal() > 0, W.diagonal() > 0)


def _require_semidefinite(name: str, W: Array, slack: Array) -> None:
    with np.errstate(over="ignore"):
        scaled = W / slack / slack[:, None] + identity(len(W))
    if not (np.isfinite(scaled).all() and is_definite(symmetric(scaled))):
        raise bad_argument(
            name,
            f"expected a positive semidefinite matrix, got one with the eigenvalue "
            f"{np.linalg.eigvalsh(W)[0]:.6g}. Check its signs and its off-diagonal entries.",
        )
