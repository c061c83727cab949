"""Units for the state that do not depend on the ones the user chose.

A scale s stands for the new state s * x. Scales are powers of two, so they add no rounding.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from wlq.numerics.linalg.dense import Array, power_of_two, require_finite
from wlq.numerics.riccati.data import Game
from wlq.numerics.riccati.methods import control_scale, doubled

_MOST_DOUBLINGS = 24
"""A state's cost is summed over at most 2²⁴ steps. Only its size matters here."""

_UNSTABLE = 1e4
"""A state that multiplies itself by this much is past the reach of the control."""

_CANCELLED = 1e-4
"""The least scale of a state, as a fraction of the scale of the states that it feeds."""


def natural_scale(A: Array, W: Array, Phi: Array | None = None, *, long_run: bool = True) -> Array:
    """Measure each state by the square root of what it costs in the long run.

    The cost is xᵀWx, and Φ = BR⁻¹Bᵀ is the control's reach, if there is a control. A state that
    never costs anything is measured by what feeds it. Without `long_run`, one stage's cost does.
    """
    require_finite(A, W)
    coupling = abs(A)
    scale = _spread_upstream(coupling, np.sqrt(W.diagonal().clip(0)))
    seen = np.flatnonzero(scale)
    if seen.size and long_run:
        block = np.ix_(seen, seen)
        reach = 0 * W[block] if Phi is None else Phi[block]
        scale[seen] = _long_run_scale(A[block], reach, W[block], scale[seen])
    while not (scale > 0).all():
        known = scale > 0
        inflow = coupling[np.ix_(~known, known)] @ (1 / scale[known])
        inflow[0] += not inflow.any()
        scale[~known] = np.where(inflow > 0, 1 / power_of_two(inflow), 0.0)
        scale = _spread_upstream(coupling, scale)
    return scale


def _spread_upstream(coupling: Array, scale: Array) -> Array:
    """Give each state that has no scale yet that of the states it feeds, if it feeds any."""
    while True:
        scale = np.where(scale > 0, power_of_two(scale), 0.0)
        found = np.where(scale == 0, scale @ coupling, 0.0)
        if not (found > 0).any():
            return scale
        scale = scale + np.where(found > 0, found, 0.0)


def _long_run_scale(F: Array, Phi: Array, Delta: Array, step: Array) -> Array:
    """Double the horizon until no state's cost grows much, keeping every cost near 1 on the way.

    One stage is not enough: along a chain, it would shrink the scale at every link.
    """
    coupling = abs(F)
    scale = np.ones(len(F))
    for _ in range(_MOST_DOUBLINGS):
        rows = step[:, None]
        F = rows * F / step
        Phi = rows * Phi * step
        Delta = Delta / rows / step
        scale = scale * step
        try:
            F, Phi, rise = doubled(F, Phi, Delta)
            require_finite(F, Phi, rise)
        except (OverflowError, np.linalg.LinAlgError):
            break
        Delta = Delta + rise
        cost = Delta.diagonal()
        if not (4 * rise.diagonal() > abs(cost)).any() or abs(F.diagonal()).max() > _UNSTABLE:
            break
        step = np.where(cost > 0, power_of_two(np.sqrt(abs(cost))), 1.0)
    # A cost that is small only because its terms cancel is rounding, and no measure.
    np.fill_diagonal(coupling, 0.0)
    for _ in range(3):
        scale = np.maximum(scale, _CANCELLED * scale @ coupling)
    return power_of_two(scale)


def balancing_scale(game: Game, s: Array) -> Array:
    """Balance the Hamiltonian [[A, BR⁻¹Bᵀ], [Q, Aᵀ]] in the state s * x, keeping its structure."""
    n = len(game.A)
    if n == 0:
        return np.ones(0)
    rows = s[:, None]
    A = rows * game.A / s
    B = rows * game.B
    Q = game.Q / rows / s
    B = B / control_scale(B, game.R)
    return _balanced(A, B.dot(B.T), Q)


def hamiltonian_scale(A: Array, G: Array, Q: Array) -> Array:
    """Balance a continuous problem, where G = BR⁻¹Bᵀ, from units that the weights suggest.

    Balancing alone stops wherever A's diagonal outweighs the rest, or a row has nothing else.
    """
    s = np.sqrt(Q.diagonal().clip(0))
    if not s.all():
        speed = abs(A.diagonal()).max() or 1.0
        s = natural_scale(np.eye(len(A)) + A / speed, Q, long_run=False)
    s = power_of_two(s)
    rows = s[:, None]
    return s * _balanced(rows * A / s, rows * G * s, Q / rows / s)


def hamiltonian(A: Array, G: Array, Q: Array) -> Array:
    """Return [[A, G], [Q, Aᵀ]], in the order that LAPACK takes without a copy."""
    n = len(A)
    H = np.empty((2 * n, 2 * n), order="F")
    H[:n, :n] = A
    H[:n, n:] = G
    H[n:, :n] = Q
    H[n:, n:] = A.T
    return H


def _balanced(A: Array, G: Array, Q: Array) -> Array:
    n = len(A)
    H = hamiltonian(A, G, Q)
    require_finite(H.T)
    d = lapack.dgebal(H, scale=True, overwrite_a=True)[3]
    return power_of_two(np.sqrt(d[n:] / d[:n]))
