"""The coordinates in which an average-cost game is solved: balanced, and without its drift."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.linalg

from wlq.numerics.linalg.dense import (
    TINY,
    Array,
    diagonal_scale,
    extended,
    identity,
    is_definite,
    is_finite,
    padded,
    solve_semidefinite,
    symmetric,
    without_rounding,
)
from wlq.numerics.riccati.bellman import Step, bellman_step
from wlq.numerics.riccati.data import Game
from wlq.numerics.riccati.modes import DRIFT_TOLERANCE, RANK_TOLERANCE, Modes, drifting_modes
from wlq.numerics.riccati.scaling import balancing_scale

_LONGEST_DELAY = 30
"""A free control is followed for at most this many stages before the cost feels it."""


class Coordinates(NamedTuple):
    """The state ξ = Tx, with x = Eξ up to a drift that the cost does not see."""

    T: Array
    E: Array
    K_drift: Array
    """The gain that keeps the drift free of cost. It is zero unless some control is free."""
    drift: Modes
    precise: bool = False
    """T and E are too badly conditioned to be applied in ordinary arithmetic."""

    def affine(self) -> Coordinates:
        """Extend to states that end in the constant 1."""
        return self._replace(
            T=extended(self.T), E=extended(self.E), K_drift=padded(self.K_drift, 0, 1)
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


def working_coordinates(game: Game, tolerance: float = DRIFT_TOLERANCE) -> Coordinates:
    """Project out the modes that drift, to within a tolerance, and balance the rest."""
    drift, K_free = max(
        ((_drift_under(game, K, tolerance), K) for K in _free_gains(game)),
        key=lambda found: len(found[0].values),
    )
    if not drift.values.size:
        scale, eye = drift.scale * balancing_scale(game, drift.scale), identity(len(game.A))
        return Coordinates(eye * scale, eye / scale, 0 * K_free, drift)
    T, E = without(drift)
    scale = balancing_scale(game.transformed(T, E), np.ones(len(T)))
    return Coordinates(scale[:, None] * T, E / scale, K_free - K_free @ E @ T, drift)


def closed_evenly(game: Game, K: Array) -> Game:
    """Fix u = −Kx, but weight the control no more than the state.

    The cost sees the same modes as before, and a large gain cannot drown the state's weight.
    """
    K_free = solve_semidefinite(game.R, game.N.T)
    on_state, on_control = game.closed(K_free).Q, (K - K_free).T @ game.R @ (K - K_free)
    weighted = on_state.diagonal() > RANK_TOLERANCE * game.Q.diagonal()
    excess = (on_control.diagonal()[weighted] / on_state.diagonal()[weighted]).max(initial=1.0)
    return game.closed(K)._replace(Q=on_state + symmetric(on_control) / excess)


def _free_gains(game: Game) -> Iterator[Array]:
    """Yield the gains that could hide a mode from the cost at no charge.

    The first makes one stage cheapest. If R is singular, a control may also pay off only some
    stages later, and the second gain looks that far ahead: it hides the plant's zeros.
    """
    A, _, _, Q, R, N = game
    yield solve_semidefinite(R, N.T) if np.count_nonzero(N) else np.zeros(N.T.shape)
    unit = diagonal_scale(R)
    if not is_definite(R - RANK_TOLERANCE * np.diag(unit**2)):
        step = bellman_step(game, Q, np.inf)
        for _ in range(min(len(A), _LONGEST_DELAY) - 1):
            step = bellman_step(game, without_rounding(step.P, _cost_terms(game, step)), np.inf)
        if is_finite(step.K):
            yield step.K


def _cost_terms(game: Game, step: Step) -> Array:
    """Return the size of what a step added up, so that its rounding is not taken for a cost."""
    loop = abs(game.A) + abs(game.B) @ abs(step.K)
    return game.stage_size(step.K) + loop.T @ abs(step.P_tilde) @ loop


def _drift_under(game: Game, K: Array, tolerance: float) -> Modes:
    A, B, _, Q, R, _ = game
    unit = diagonal_scale(Q)
    if np.count_nonzero(K):
        A, _, _, Q, _, _ = game.closed(K)
    return drifting_modes(A, Q, unit, B / _control_cost(B, R, unit), tolerance)
