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
    scale, coupling = np.where(visibility > 0, power_of_two(visibility), 0.0), abs(A)
    while not scale.all():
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


def control_scale(game: Game) -> Array:
    """Measure each control by its cost and by its effect on a state of unit scale."""
    size = np.sqrt(game.R.diagonal() + (game.B**2).sum(axis=0))
    return np.where(size > 0, size, 1.0)


def balancing_scale(game: Game) -> Array:
    """Balance the Hamiltonian [[A, BR⁻¹Bᵀ], [Q, Aᵀ]], by a scale that keeps its structure."""
    n = len(game.A)
    if n == 0:
        return np.ones(0)
    B = game.B / control_scale(game)
    H = np.empty((2 * n, 2 * n), order="F")
    H[:n, :n], H[:n, n:], H[n:, :n], H[n:, n:] = game.A, B @ B.T, game.Q, game.A.T
    require_finite(H)
    d = lapack.dgebal(H, scale=True, overwrite_a=True)[3]
    return power_of_two(np.sqrt(d[n:] / d[:n]))
