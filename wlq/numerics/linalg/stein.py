"""Stability of x⁺ = F x, and the Stein equations X = FᵀXF + W and X = FXFᵀ + W."""

from __future__ import annotations

import numpy as np
import scipy.linalg

from wlq.numerics.linalg.dense import EPS, Array, identity, spectral_radius, symmetric

STABILITY_MARGIN = 1e-12
"""A pole closer than this to the unit circle cannot be told from one on it."""

HARMLESS_GROWTH = 1e4
"""Errors grow about as the square of ‖Fᵗ‖², so up to here half the digits are left."""

_MOST_SQUARINGS = 20
"""These cover a million steps. A slower loop is left to the Schur form."""

_LARGEST_GROWTH = 1e8
"""Squaring loses about ‖Fᵗ‖² roundings, so past this the Schur form takes over."""


class Dynamics:
    """A matrix F, prepared for sums over all its powers.

    The sums use F, F², F⁴, …, whose decay also proves stability. When the powers decay slowly
    or rise far first, the sums and the verdict come from the Schur form instead.

    `gain` estimates how much the Stein equation magnifies an error in W, and `growth` is the
    largest ‖Fᵗ‖² seen.
    """

    def __init__(self, F: Array) -> None:
        self._powers: list[Array] = []
        self._schur: tuple[Array, Array] | None = None
        self.stable = True
        self.gain = 1.0
        self.growth = 0.0
        power = F
        for squarings in range(_MOST_SQUARINGS):
            size = float(np.vdot(power, power))
            self.growth = max(self.growth, size)
            if size < EPS:
                return
            if not size < _LARGEST_GROWTH:
                break
            self._powers.append(power)
            self.gain += 2**squarings * size / len(F)
            if size * size < EPS:  # It bounds the next size.
                return
            power = power.dot(power)
        self.stable = False
        self.gain = np.inf
        if np.isfinite(F).all():
            self._schur = scipy.linalg.schur(F, output="complex")
            self.stable = bool(abs(self._schur[0].diagonal()).max() < 1 - STABILITY_MARGIN)

    def cost(self, W: Array) -> Array:
        """Solve X = FᵀXF + W."""
        if self._schur is not None:
            T, U = self._schur
            return _triangular_stein(T.conj().T[::-1, ::-1], U[:, ::-1], W)
        for power in self._powers:
            W = W + power.T.dot(W).dot(power)
        return symmetric(W)

    def covariance(self, W: Array) -> Array:
        """Solve X = FXFᵀ + W."""
        if self._schur is not None:
            return _triangular_stein(*self._schur, W)
        for power in self._powers:
            W = W + power.dot(W).dot(power.T)
        return symmetric(W)


def is_stable(F: Array) -> bool:
    """Tell whether F is stable. One small power proves it, so this is quicker than `Dynamics`."""
    power = F
    for _ in range(_MOST_SQUARINGS):
        power = power.dot(power)
        size = np.vdot(power, power)
        if not 0.5 <= size < _LARGEST_GROWTH:
            break
    return bool(size < 0.5) or Dynamics(F).stable


def is_clearly_unstable(F: Array) -> bool:
    """Tell whether some pole is outside the unit circle by far more than rounding could move it."""
    F = scipy.linalg.matrix_balance(F, permute=False)[0]
    poles, left, right = scipy.linalg.eig(F, left=True)
    overlap = abs((left.conj() * right).sum(axis=0))
    return bool(((abs(poles) - 1) * overlap > 1e3 * EPS * np.linalg.norm(F)).any())


def is_ill_conditioned(F: Array, steps: int = 2**_MOST_SQUARINGS) -> bool:
    """Tell whether F's powers are small differences of large terms, in any units for the states.

    No scaling changes the products Fᵗ[i, j]·Fᵗ[j, i], and in good coordinates none is much larger
    than the modes themselves. In a companion form with close poles they are huge.
    """
    if not (F.size and np.isfinite(F).all()):
        return False
    power = F / max(1.0, spectral_radius(F))
    for _ in range(steps.bit_length()):
        size = abs(power * power.T).max()
        if not 1e-3 < size < HARMLESS_GROWTH:
            return bool(size >= HARMLESS_GROWTH)
        power = power @ power
    return False


def _triangular_stein(T: Array, U: Array, W: Array) -> Array:
    """Solve X = FXFᴴ + W for F = UTUᴴ with T upper triangular, last column first."""
    X = U.conj().T @ W @ U
    for j in reversed(range(len(T))):
        known = T @ (X[:, j + 1 :] @ T[j, j + 1 :].conj())
        M = identity(len(T)) - T[j, j].conj() * T
        X[:, j] = scipy.linalg.solve_triangular(M, X[:, j] + known, check_finite=False)
    return symmetric((U @ X @ U.conj().T).real)


def accumulated(F: Array, W: Array, steps: int) -> Array:
    """Return the covariance after at least so many steps of noise of covariance W."""
    for _ in range(steps.bit_length()):
        W = W + F.dot(W).dot(F.T)
        F = F.dot(F)
        if np.vdot(F, F) < EPS**2:
            break
    return W
