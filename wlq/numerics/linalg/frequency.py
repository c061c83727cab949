"""The frequency response of a discrete linear system, and its peak."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy.linalg

from wlq.numerics.linalg.dense import TINY, Array

_FREQUENCIES = 60
"""Of each of an even and a logarithmic grid. Resonances get points of their own."""

_SLOWEST = 1e-7
"""In radians a step. A pole nearer to 1 is an integrator, and the grid starts no lower for it."""

_MANY_INPUTS = 8
"""With more, one triangular solve for each frequency is quicker than one for all."""


class FrequencyResponse:
    """C(zI − F)⁻¹B on the unit circle, from the Schur form of F."""

    def __init__(self, F: Array, B: Array, C: Array) -> None:
        F, (unit, _) = scipy.linalg.matrix_balance(F, permute=False, separate=True)
        self._T, U = scipy.linalg.schur(F, output="complex", check_finite=False)
        self._B = U.conj().T @ (B / unit[:, None])
        self._C = C * unit @ U

    def __call__(self, angles: Array) -> Array:
        """Return the response by (angle, output, input)."""
        T = self._T
        B = self._B
        points = np.exp(1j * angles)
        if B.shape[1] > _MANY_INPUTS or len(points) < len(T) / 2:
            shifted = np.asfortranarray(-T)
            responses = []
            for z in points:
                np.fill_diagonal(shifted, z - T.diagonal())
                responses.append(self._C @ scipy.linalg.lapack.ztrtrs(shifted, B)[0])
            return np.array(responses)
        X = np.repeat(B, len(points), axis=1)
        gaps = np.tile(points, B.shape[1]) - T.diagonal()[:, None]
        for i in reversed(range(len(T))):  # Back-substitution, for all the angles at once.
            X[i] = (X[i] + T[i, i + 1 :].dot(X[i + 1 :])) / gaps[i]
        return (self._C @ X).reshape(len(self._C), -1, len(points)).transpose(2, 0, 1)

    def angles(self, count: int = _FREQUENCIES) -> Array:
        """Return frequencies that span the system's speeds, and straddle each of its resonances."""
        poles = self._T.diagonal()
        slowest = min(max(abs(poles - 1).min(), _SLOWEST), 1.0)
        sharp = poles[(poles.imag > 0) & (1 - abs(poles) < np.pi / _FREQUENCIES * 2)]
        beside = np.angle(sharp) + np.outer([-1, 0, 1], 1 - abs(sharp))
        even = np.linspace(0, np.pi, count)
        spread = np.geomspace(slowest / 30, np.pi, count)
        return np.unique(np.concatenate([even, spread, beside.ravel()]).round(11).clip(0, np.pi))

    @cached_property
    def on_grid(self) -> tuple[Array, Array]:
        """The usual frequencies, and the response at them."""
        angles = self.angles()
        return angles, self(angles)

    def peak(self, altered: Callable[[Array], Array] = np.asarray) -> float:
        """Estimate the H∞ norm of the response, or of a function of it, by parabolas on a grid."""
        angles = self.on_grid[0]
        gains = largest_gains(altered(self.on_grid[1]))
        top = 1 + np.flatnonzero((gains[1:-1] > gains[:-2]) & (gains[1:-1] >= gains[2:]))
        (a, b), (f, g) = (X[np.array([top - 1, top + 1])] - X[top] for X in (angles, gains))
        curvature = (f / a - g / b) / (a - b)
        peaks = gains[top] - (f / a - curvature * a) ** 2 / np.minimum(4 * curvature, -TINY)
        return float(np.append(gains, peaks).max())


def largest_gains(M: Array) -> Array:
    """Return the largest singular value of each matrix in a stack."""
    return np.linalg.norm(M, None if 1 in M.shape[1:] else 2, axis=(1, 2))
