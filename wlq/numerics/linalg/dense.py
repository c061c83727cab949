"""Small dense kernels. They call LAPACK directly, since wrappers cost more than the work."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

Array = NDArray[Any]

EPS = float(np.finfo(float).eps)
TINY = 1e-150
"""Stands in for zero as a divisor. Its square and its reciprocal's are still finite."""

_LARGEST = 1e120
"""Keeps the product of two scales finite."""

_FLAT = 1e-10
"""An eigenvalue of a correlation matrix that is smaller is taken to be rounding."""


@lru_cache(maxsize=8)
def identity(n: int) -> Array:
    """Return a shared, read-only identity matrix."""
    eye = np.eye(n)
    eye.flags.writeable = False
    return eye


def product(X: Array, *others: Array) -> Array:
    """Multiply matrices or stacks of them. On a small matrix, `dot` costs far less than `@`."""
    for Y in others:
        X = X.dot(Y) if X.ndim == Y.ndim == 2 else X @ Y
    return X


def symmetric(X: Array) -> Array:
    """Return (X + Xᵀ)/2."""
    total = X.mT.copy()
    total += X
    total *= 0.5
    return total


def padded(X: Array, rows: int, columns: int) -> Array:
    """Append rows and columns of zeros."""
    *stack, height, width = X.shape
    larger = np.zeros((*stack, height + rows, width + columns))
    larger[..., :height, :width] = X
    return larger


def extended(X: Array, size: int = 1) -> Array:
    """Return the block diagonal of X and an identity matrix."""
    larger = padded(X, size, size)
    for i in range(1, size + 1):
        larger[..., -i, -i] = 1.0
    return larger


def largest(X: Array) -> float:
    """Return the largest entry or any NaN, at a third of the cost of `max` on a small array."""
    return float(X.item(X.argmax()))


def least(X: Array) -> float:
    """Return the least entry, as `largest` does the largest."""
    return float(X.item(X.argmin()))


def is_finite(X: Array) -> bool:
    """Tell whether every entry is finite. The sum of squares usually shows it, and sooner."""
    return bool((X.flags.c_contiguous and np.vdot(X, X) < np.inf) or np.isfinite(X).all())


def require_finite(*arrays: Array) -> None:
    """Raise `OverflowError` before an infinity reaches a routine that might not return."""
    if not all(map(is_finite, arrays)):
        raise OverflowError


def without_rounding(X: Array, terms: Array) -> Array:
    """Zero the entries that are only what rounding left of cancelling terms of the given size."""
    return np.where(abs(X) <= 8 * EPS * terms, 0.0, X)


def is_definite(X: Array, shift: Array | None = None) -> bool:
    """Tell whether a symmetric matrix, with any `shift` on its diagonal, is positive definite."""
    if shift is not None:
        X = X.copy()
        X.ravel()[:: len(X) + 1] += shift
    return X.size == 0 or lapack.dpotrf(X.T, lower=False, clean=False)[1] == 0


def solve_definite(H: Array, G: Array) -> Array | None:
    """Return H⁻¹G, or None unless H is positive definite."""
    if G.size == 0:
        return G
    _, X, info = lapack.dposv(H.T, G)
    return None if info else X


def solve(M: Array, G: Array) -> Array:
    """Return M⁻¹G."""
    if G.size == 0:
        return G
    _, _, X, singular = lapack.dgesv(M, G)
    if singular:
        raise np.linalg.LinAlgError("singular matrix")
    return X


def inverted(M: Array) -> Array:
    """Return M⁻¹, overwriting M."""
    # LAPACK takes the transpose without a copy, and then returns NumPy's own order.
    factors, pivots, singular = lapack.dgetrf(M.T, overwrite_a=True)
    if singular:
        raise np.linalg.LinAlgError("singular matrix")
    return lapack.dgetri(factors, pivots, 64 * len(M), overwrite_lu=True)[0].T


def solve_semidefinite(H: Array, G: Array) -> Array:
    """Return H⁻¹G for H ⪰ 0, with the pseudo-inverse where H is singular."""
    X = solve_definite(H, G)
    if X is not None:
        return X
    unit = diagonal_scale(H)[:, None]
    return np.linalg.pinv(H / unit / unit.T, len(H) * EPS, hermitian=True) @ (G / unit) / unit


def power_of_two(scale: Array) -> Array:
    """Round positive numbers down to powers of two."""
    return np.ldexp(0.5, np.frexp(np.minimum(np.maximum(scale, 1 / _LARGEST), _LARGEST))[1])


def diagonal_scale(W: Array) -> Array:
    """Return d such that W / ddᵀ has ones on its diagonal, wherever that is positive."""
    diagonal = W.diagonal().copy()
    diagonal[diagonal <= 0] = 1.0
    return np.sqrt(diagonal)


def square_root(W: Array) -> Array:
    """Return a factor C with CᵀC = W, for W ⪰ 0, accurate whatever the units of its rows."""
    unit = diagonal_scale(W)
    values, vectors = np.linalg.eigh(W / unit / unit[:, None])
    if values.min(initial=0) < -_FLAT:  # Some diagonal entry is only rounding, and no unit.
        unit = np.ones(len(W))
        values, vectors = np.linalg.eigh(W)
    return np.sqrt(values.clip(0))[:, None] * vectors.T * np.where(W.diagonal() > 0, unit, 0.0)


def whitening(W: Array, flat: float = _FLAT) -> Array:
    """Return T with T W Tᵀ = I, for W ⪰ 0, leaving out the directions in which W is flat."""
    unit = diagonal_scale(W)
    values, vectors = np.linalg.eigh(W / unit / unit[:, None])
    kept = values > flat
    return (vectors[:, kept] / np.sqrt(values[kept])).T / unit


def largest_eigenvalue(X: Array) -> float:
    """Return the largest eigenvalue of a symmetric matrix or a stack of them, and at least 0."""
    return float(np.linalg.eigvalsh(X).max(initial=0.0))


def spectral_radius(X: Array) -> float:
    """Return the largest modulus of an eigenvalue, or 0 if there is none."""
    return float(abs(np.linalg.eigvals(X)).max(initial=0.0))


def selectors(*sizes: int) -> list[Array]:
    """Return the matrices that pick each part from a vector that has parts of these sizes."""
    return np.vsplit(np.eye(sum(sizes)), np.cumsum(sizes[:-1]))


def relative_gains(gains: Array) -> Array:
    """Return Bristol's relative gain array. It is Chang and Yu's if that is not square."""
    rows = abs(gains).max(axis=1, keepdims=True) + TINY if len(gains) <= gains.shape[1] else 1.0
    return gains / rows * np.linalg.pinv(gains / rows).T
