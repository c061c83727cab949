"""The coordinates in which an average-cost game is solved: balanced, and without its drift."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.linalg

from wlq.numerics.linalg.dense import (
    TINY,
    Array,
    diagonal_scale,
    extended,
    identity,
    padded,
    solve_semidefinite,
)
from wlq.numerics.riccati.data import Game
from wlq.numerics.riccati.modes import Modes, drifting_modes
from wlq.numerics.riccati.scaling import balancing_scale


class Coordinates(NamedTuple):
    """The state ξ = Tx, with x = Eξ up to a drift that the cost does not see."""

    T: Array
    E: Array
    K_drift: Array
    """The gain that keeps the drift free of cost. It is zero unless there is a cross weight."""
    drift: Modes

    def affine(self) -> Coordinates:
        """Extend to states that end in the constant 1."""
        return Coordinates(
            extended(self.T), extended(self.E), padded(self.K_drift, 0, 1), self.drift
        )

    def as_solved(self, game: Game) -> Game:
        """Take out of an affine game the rounding by which its drift leaks into the cost."""
        kept = self.E @ self.T
        leak = kept @ (game.A - game.B @ self.K_drift) @ (identity(len(kept)) - kept)
        return game._replace(A=game.A - leak)


def without(modes: Modes) -> tuple[Array, Array]:
    """Return T and E that project `modes` out, and mix no state that takes no part in them."""
    eye, involved = np.eye(len(modes.scale)), modes.basis.any(axis=1)
    rest = scipy.linalg.null_space(modes.basis[involved].T)
    T = np.vstack([eye[~involved], rest.T @ eye[involved]])
    return T * modes.scale, T.T / modes.scale[:, None]


def _control_cost(B: Array, R: Array, unit: Array) -> Array:
    """Return the square root of each control's cost. A free one is charged for what it moves."""
    cost = R.diagonal()
    if np.count_nonzero(cost) < len(cost):
        cost = np.where(cost > 0, cost, unit**2 @ B**2 + TINY)
    return np.sqrt(cost)


def working_coordinates(game: Game) -> Coordinates:
    """Project out the modes that drift, and balance the rest."""
    A, B, _, Q, R, N = game
    K_free, unit = np.zeros(N.T.shape), diagonal_scale(Q)
    if np.count_nonzero(N):
        # The cheapest control is then u = −R⁻¹Nᵀx, and drift is what it leaves unseen.
        K_free = solve_semidefinite(R, N.T)
        A, _, _, Q, _, _ = game.closed(K_free)
    drift = drifting_modes(A, Q, unit, B / _control_cost(B, R, unit))
    if not drift.values.size:
        scale = drift.scale * balancing_scale(game, drift.scale)
        return Coordinates(identity(len(A)) * scale, identity(len(A)) / scale, 0 * K_free, drift)
    T, E = without(drift)
    scale = balancing_scale(game.transformed(T, E), np.ones(len(T)))
    return Coordinates(scale[:, None] * T, E / scale, K_free - K_free @ E @ T, drift)
