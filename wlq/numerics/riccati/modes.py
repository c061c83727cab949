"""Modes that an output cannot see, or that an input cannot move."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg

from wlq.numerics.linalg.dense import (
    EPS,
    TINY,
    Array,
    diagonal_scale,
    identity,
    is_definite,
    largest,
    least,
    power_of_two,
    require_finite,
)
from wlq.numerics.linalg.stein import STABILITY_MARGIN, is_stable
from wlq.numerics.riccati.scaling import natural_scale

DRIFT_TOLERANCE = 1e-5
"""Published models are rounded to about six digits, which moves a mode at z = 1 this far."""

RANK_TOLERANCE = 1e-11
"""What counts as zero where the data are taken to be exact."""

_EVEN = 1e3
"""Weights whose square roots differ by less are themselves a good enough scale for the states."""

_MANY = 30
"""With more states, showing that no mode is near the circle costs far less than finding them."""

_ROUNDING = 50 * EPS
"""What an eigenvalue of a correlation matrix may owe to rounding."""

JORDAN_SPREAD = 1e-3
"""Rounding scatters the eigenvalue of a Jordan block, of size up to five, this far."""


class Modes(NamedTuple):
    """Some eigenvalues of a plant, and an orthonormal basis for them in the state scale * x."""

    values: Array
    basis: Array
    scale: Array

    @classmethod
    def none(cls, unit: Array) -> Modes:
        """Return no modes, for states of about the given scale."""
        return cls(np.zeros(0), np.zeros((len(unit), 0)), power_of_two(unit))

    @property
    def states(self) -> Array:
        """The indices of the states that take part."""
        return np.flatnonzero(np.linalg.norm(self.basis, axis=1) > 10 * DRIFT_TOLERANCE)

    def describe(self, labels: Sequence[str], plane: str = "z") -> str:
        """Name the modes and their states."""
        upper = [z for z in np.round(self.values, 5) + 0.0 if z.imag >= 0]
        values = [f"{z.real:.6g} ± {z.imag:.6g}j" if z.imag else f"{z.real:.6g}" for z in upper]
        modes = "the mode" if len(self.values) == 1 else "the modes"
        states = ", ".join(labels[i] for i in self.states)
        return f"{modes} at {plane} = {', '.join(values)} (in {states})"


def drifting_modes(
    A: Array,
    W: Array,
    unit: Array | None = None,
    B: Array | None = None,
    tolerance: float = DRIFT_TOLERANCE,
) -> Modes:
    """Find the modes on the unit circle that the cost xᵀWx does not see.

    `unit` is the size of each state's weight before any cancellation went into W. `B`, for a
    control of unit cost, serves only to choose the scale.
    """
    unit = diagonal_scale(W) if unit is None else unit
    if sees_evenly(W, unit):
        return Modes.none(unit)
    C = weighted_directions(W, unit, tolerance)
    weighted = C.any(axis=0)
    scale = natural_scale(A, W * np.outer(weighted, weighted), None if B is None else B @ B.T)
    if len(A) > _MANY and is_stable(A * (scale[:, None] / scale) / (1 - JORDAN_SPREAD)):
        return Modes(np.zeros(0), np.zeros((len(A), 0)), scale)
    return _unseen_modes(A, C, scale, lambda z: abs(abs(z) - 1) <= DRIFT_TOLERANCE, tolerance)


def sees_evenly(W: Array, unit: Array) -> bool:
    """Tell whether the cost xᵀWx sees every state, by weights that can serve as their scale."""
    even = largest(unit) < _EVEN * least(unit)
    return even and is_definite(W, -(DRIFT_TOLERANCE**2) * unit * unit)


def drift_tolerance(A: Array) -> float:
    """Return what counts as close to z = 1, which is less where fast sampling puts every mode."""
    speed = float(abs(np.linalg.eigvals(A) - 1).max())
    return max(DRIFT_TOLERANCE * min(1.0, 10 * speed), RANK_TOLERANCE)


def weighted_directions(W: Array, unit: Array, tolerance: float = DRIFT_TOLERANCE) -> Array:
    """Return rows that span what the weight W sees, beyond rounding."""
    correlation = W / unit / unit[:, None]
    values, vectors = np.linalg.eigh(correlation)
    seen = values > max(tolerance**2, _ROUNDING * values.max())
    return vectors.T[seen] * np.where(correlation.diagonal() > _ROUNDING, unit, 0.0)


def unobservable_modes(A: Array, C: Array, *, unstable: bool = False) -> Modes:
    """Find the modes that Cx does not show, or only those among them that are not stable."""
    least = 1 - STABILITY_MARGIN if unstable else 0.0
    scale = natural_scale(A, C.T @ C)
    return _unseen_modes(A, C, scale, lambda z: abs(z) >= least, RANK_TOLERANCE)


def unstabilizable_modes(A: Array, B: Array) -> Modes:
    """Find the modes that are not stable, and that an input through B cannot move."""
    return unobservable_modes(A.T, B.T, unstable=True)


def unstable_modes(A: Array) -> Modes:
    """Find the modes of A that are not stable, or at least its slowest."""
    require_finite(A)
    balanced, (unit, _) = scipy.linalg.matrix_balance(A, permute=False, separate=True)
    values, vectors = np.linalg.eig(balanced)
    chosen = abs(values) >= min(1 - STABILITY_MARGIN, abs(values).max())
    return Modes(values[chosen], abs(vectors[:, chosen]), 1 / unit)


def _unseen_modes(
    A: Array, C: Array, scale: Array, wanted: Callable[[complex], bool], tolerance: float
) -> Modes:
    """Collect the v with Cv = 0 and (A − zI)v = 0, and the Jordan chains above them.

    This is the Popov-Belevitch-Hautus test, repeated modulo the vectors already found.
    """
    A = A * (scale[:, None] / scale)
    C = C / scale
    C = C / (np.linalg.norm(C, axis=1, keepdims=True) + TINY)
    require_finite(A, C)
    blind = scipy.linalg.null_space(C, RANK_TOLERANCE) if C.size else np.eye(len(A))
    found = np.zeros((len(A), 0))
    candidates = [z for z in _candidates(A, blind) if wanted(z)]
    if candidates and tolerance > RANK_TOLERANCE:
        tolerance = drift_tolerance(A)
    for z in candidates:
        shifted = A - z * identity(len(A))
        row_error = (tolerance * abs(shifted) + _ROUNDING * abs(A)).sum(axis=1)[:, None] + TINY
        while blind.size:
            known = np.linalg.qr(found / row_error)[0]
            residual = shifted @ blind / row_error
            null = _null_vectors(residual - known @ (known.T @ residual))
            if not null.size:
                break
            new = blind @ null
            # Where A is far from normal, a vector can pass the test and be no mode at all.
            if abs(np.linalg.eigvals(new.T @ A @ new) - z).min() > JORDAN_SPREAD:
                break
            found = np.hstack([found, new])
            blind = blind @ scipy.linalg.null_space(null.T)
    found[abs(found) < RANK_TOLERANCE] = 0.0
    return Modes(np.linalg.eigvals(found.T @ A @ found), found, scale)


def _candidates(A: Array, blind: Array) -> list[complex]:
    """List the eigenvalues worth testing: every unseen mode is one of blindᵀ A blind."""
    values, vectors = np.linalg.eig(blind.T @ A @ blind)
    vectors = blind @ vectors
    moved = A @ vectors
    leak = np.linalg.norm(moved - vectors * values, axis=0)
    near = abs(values - values[:, None]) < JORDAN_SPREAD
    # A repeated eigenvalue's eigenvectors are arbitrary mixtures, so their leak says nothing.
    plausible = (leak <= JORDAN_SPREAD * np.linalg.norm(A)) | (near.sum(axis=1) > 1)
    exact = [z for z in (1.0, -1.0) if (abs(values - z) < JORDAN_SPREAD).any()]
    rest = np.unique(values[plausible & (values.imag >= 0)])
    return [*exact, *(z if z.imag else z.real for z in rest)]


def _null_vectors(residual: Array) -> Array:
    """Return a real orthonormal basis for the directions that `residual` does not lengthen."""
    _, sizes, Vh = np.linalg.svd(residual, full_matrices=False)
    null = Vh[sizes <= 1].conj().T
    if null.size and np.iscomplexobj(null):
        return scipy.linalg.orth(np.hstack([null.real, null.imag]), DRIFT_TOLERANCE)
    return null.real
