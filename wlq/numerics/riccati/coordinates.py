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
    is_definite,
    is_finite,
    padded,
    solve_semidefinite,
    symmetric,
    without_rounding,
)
from wlq.numerics.riccati.bellman import Step, bellman_step
from wlq.numerics.riccati.data import Game
from wlq.numerics.riccati.modes import (
    DRIFT_TOLERANCE,
    RANK_TOLERANCE,
    Modes,
    drifting_modes,
    sees_evenly,
)
from wlq.numerics.riccati.scaling import balancing_scale

_LONGEST_DELAY = 30
"""A free control is followed for at most this many stages before the cost feels it."""


class Coordinates(NamedTuple):
    """The affine state ξ = Tx, with x = Eξ up to a drift that the cost does not see."""

    T: Array
    E: Array
    K_drift: Array
    """The gain that keeps the drift free of cost. It is zero unless some control is free."""
    drift: Modes
    precise: bool = False
    """T and E are too badly conditioned to be applied in ordinary arithmetic."""

    def as_solved(self, game: Game) -> Game:
        """Take out of an affine game the rounding by which its drift leaks into the cost."""
        kept = self.E @ self.T
        leak = kept @ (game.A - game.B @ self.K_drift) @ (identity(len(kept)) - kept)
        return game._replace(A=game.A - leak)


def without(modes: Modes) -> tuple[Array, Array]:
    """Return T and E that project `modes` out, and mix no state that takes no part in them."""
    eye = np.eye(len(modes.scale))
    involved = modes.basis.any(axis=1)
    rest = scipy.linalg.null_space(modes.basis[involved].T)
    T = np.vstack([eye[~involved], rest.T @ eye[involved]])
    return T * modes.scale, T.T / modes.scale[:, None]


def working_coordinates(game: Game, tolerance: float = DRIFT_TOLERANCE) -> Coordinates:
    """Project out of a linear game what drifts, to within a tolerance, and balance the rest."""
    drift, K_free = _most_drift(game, tolerance)
    if not drift.values.size:
        scale = np.concatenate([drift.scale * balancing_scale(game, drift.scale), [1.0]])
        eye = identity(len(scale))
        return Coordinates(eye * scale, eye / scale, np.zeros((len(K_free), len(eye))), drift)
    T, E = without(drift)
    scale = balancing_scale(game.transformed(T, E), np.ones(len(T)))
    K_drift = padded(K_free - K_free @ E @ T, 0, 1)
    return Coordinates(extended(scale[:, None] * T), extended(E / scale), K_drift, drift)


def closed_evenly(game: Game, K: Array) -> Game:
    """Fix u = −Kx, but weight the control no more than the state.

    The cost sees the same modes as before, and a large gain cannot drown the state's weight.
    """
    K_free = solve_semidefinite(game.R, game.N.T)
    on_state = game.closed(K_free).Q
    on_control = (K - K_free).T @ game.R @ (K - K_free)
    weighted = on_state.diagonal() > RANK_TOLERANCE * game.Q.diagonal()
    excess = (on_control.diagonal()[weighted] / on_state.diagonal()[weighted]).max(initial=1.0)
    return game.closed(K)._replace(Q=on_state + symmetric(on_control) / excess)


def _most_drift(game: Game, tolerance: float) -> tuple[Modes, Array]:
    """Return the most modes that a gain can hide from the cost at no charge, and that gain.

    One candidate minimizes a single stage's cost. If that stage sees every state, none can hide.
    """
    _, B, _, Q, R, N = game
    unit = diagonal_scale(Q)
    K = np.zeros(N.T.shape)
    least_cost = game
    if np.count_nonzero(N):
        K = solve_semidefinite(R, N.T)
        least_cost = game.closed(K)
    if sees_evenly(least_cost.Q, unit):
        return Modes.none(unit), K
    # A free control is charged for what it moves.
    B = B / np.sqrt(np.where(R.diagonal() > 0, R.diagonal(), unit**2 @ B**2 + TINY))
    found = [(drifting_modes(least_cost.A, least_cost.Q, unit, B, tolerance), K)]
    later = _far_sighted_gain(game)
    if later is not None:
        loop = game.closed(later)
        found.append((drifting_modes(loop.A, loop.Q, unit, B, tolerance), later))
    return max(found, key=lambda pair: len(pair[0].values))


def _far_sighted_gain(game: Game) -> Array | None:
    """Return the gain that hides the plant's zeros, if R is singular.

    A free control may have its effect only some stages later, and this gain looks that far ahead.
    """
    if is_definite(game.R, -RANK_TOLERANCE * game.R.diagonal()):
        return None
    step = bellman_step(game, game.Q, np.inf)
    for _ in range(min(len(game.A), _LONGEST_DELAY) - 1):
        step = bellman_step(game, without_rounding(step.P, _cost_terms(game, step)), np.inf)
    return step.K if is_finite(step.K) else None


def _cost_terms(game: Game, step: Step) -> Array:
    """Return the size of what a step added up, so that its rounding is not taken for a cost."""
    loop = abs(game.A) + abs(game.B) @ abs(step.K)
    return game.stage_size(step.K) + loop.T @ abs(step.P_tilde) @ loop
