"""Units for the state that do not depend on the ones the user chose.

A scale s stands for the new state s * x. Scales are powers of two, so they add no rounding.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from wlq.numerics.game import Game
from wlq.numerics.linalg import Array, require_finite

_LARGEST = 1e120
"""Keeps the product of two scales finite."""


def power_of_two(scale: Array) -> Array:
    """Round positive numbers down to powers of two."""
    return np.ldexp(0.5, np.frexp(np.minimum(np.maximum(scale, 1 / _LARGEST), _LARGEST))[1])


def natural_scale(A: Array, visibility: Array) -> Array:
    """Measure each state by how strongly it shows, directly or through A.

    A state with no `visibility` of its own takes its scale from the states that it feeds, or
    else from those that feed it.
    """
    scale = power_of_two(visibility) * (visibility > 0)
    while np.count_nonzero(scale) < len(scale):
        coupling = abs(A)
        require_finite(scale, coupling)
        known = scale > 0
        found = scale[known] @ coupling[np.ix_(known, ~known)]
        if not found.any():
            inflow = coupling[np.ix_(~known, known)] @ (1 / scale[known])
            found = np.divide(1, inflow, out=np.zeros_like(inflow), where=inflow > 0)
        if not found.any():
            found[0] = 1.0
        scale[~known] = np.where(found > 0, power_of_two(found), 0.0)
    return scale


def control_scale(B: Array, R: Array) -> Array:
    """Measure each control by its cost and by its effect on a state of unit scale."""
    size = np.sqrt(R.diagonal() + (B * B).sum(axis=0))
    return np.where(size > 0, size, 1.0)


def balancing_scale(game: Game, s: Array) -> Array:
    """Balance the Hamiltonian [[A, BR⁻¹Bᵀ], [Q, Aᵀ]] in the state s * x, keeping its structure."""
    n = len(game.A)
    if n == 0:
        return np.ones(0)
    rows = s[:, None]
    A, B, Q = rows * game.A / s, rows * game.B, game.Q / rows / s
    B = B / control_scale(B, game.R)
    H = np.empty((2 * n, 2 * n), order="F")
    H[:n, :n], H[:n, n:], H[n:, :n], H[n:, n:] = A, B @ B.T, Q, A.T
    require_finite(H)
    d = lapack.dgebal(H, scale=True, overwrite_a=True)[3]
    return power_of_two(np.sqrt(d[n:] / d[:n]))
