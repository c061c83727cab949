"""Coordinates in which the cost-to-go is about the identity, for plants that scaling cannot help.

In them the closed loop is a contraction, so nothing cancels. Reaching them does cancel, and is
done in extended precision, from the data as they were given.
"""

from __future__ import annotations

import numpy as np
import scipy.linalg

from wlq.errors import FailedCheck
from wlq.numerics.linalg.dense import (
    EPS,
    Array,
    diagonal_scale,
    identity,
    is_definite,
    is_finite,
    solve_semidefinite,
    symmetric,
)
from wlq.numerics.linalg.precise import Precise
from wlq.numerics.linalg.stein import HARMLESS_GROWTH
from wlq.numerics.riccati.data import Game
from wlq.numerics.riccati.methods import doubled

_MOST_ROUNDS = 12
"""Each change of coordinates gains several digits, so a few are usually enough."""

_MOST_DOUBLINGS = 36
"""A cost is summed over 2³⁶ steps, which stands for ever."""


_LARGEST_GROWTH = 1e7
"""A round ends when ‖F‖² passes this, while doubling still has a few digits."""

_WEIGHT_FLOOR = 1e-9
"""This fraction of Q's diagonal is added to it, so that its rounding never comes to matter."""

_FLOOR = 1e-8
"""This fraction of the largest weight is put on every state, so that each has a measure."""


class PreciseGame:
    """A game, closed by the gain K if there is one, that changes coordinates without loss."""

    def __init__(self, game: Game, K: Array | None = None) -> None:
        self._game = game
        self._A = Precise(game.A)
        self._Q = Precise(game.Q)
        if K is not None:
            gain = Precise(K)
            self._A -= game.B @ gain
            self._Q += (gain.mT @ game.R - 2 * game.N) @ gain
            self._game = game._replace(B=game.B[..., :0], R=np.zeros((0, 0)), N=game.N[..., :0])

    def transformed(self, T: Array, E: Array) -> Game:
        """Write the game in the state ξ, where x = Eξ and T is about the inverse of E."""
        _, B, Xi, _, R, N = self._game
        A, B, Xi = (state_of(X, T, E) for X in (self._A @ E, Precise(B), Precise(Xi)))
        return Game(A, B, Xi, weight_of(self._Q, E), R, (E.T @ Precise(N)).rounded)


def state_of(X: Precise, T: Array, E: Array) -> Array:
    """Return (TE)⁻¹TX: the ξ of each column of X, whatever the rounding in T."""
    near_identity = (Precise(T) @ E).rounded
    if not np.linalg.cond(near_identity) < 1 / _FLOOR:
        raise FailedCheck("the plant's coordinates are too badly conditioned to change")
    return np.linalg.solve(near_identity, (T @ X).rounded)


def weight_of(Q: Precise, E: Array) -> Array:
    """Return EᵀQE."""
    return symmetric((E.T @ Q @ E).rounded)


def conditioned(
    game: Game, K: Array | None, T: Array, E: Array, horizon: int | None = None
) -> tuple[Array, Array]:
    """Improve the coordinates T and E of a game that has no constant and does not vary in time.

    Each round doubles the horizon for as long as the present coordinates allow, and then takes
    the Cholesky factor of the cost-to-go so far for the next.
    """
    floored = game._replace(Q=game.Q + _WEIGHT_FLOOR * np.diag(game.Q.diagonal()))
    precise = PreciseGame(floored, K)
    doublings = (horizon or 2**_MOST_DOUBLINGS).bit_length()
    for _ in range(_MOST_ROUNDS if len(T) else 0):
        P, growth = _cost_to_go(precise.transformed(T, E), doublings)
        factor = _cholesky(P)
        T = factor @ T
        E = scipy.linalg.solve_triangular(factor, E.T, trans="T").T
        if growth < HARMLESS_GROWTH:
            break
    return T, E


def _cost_to_go(game: Game, doublings: int) -> tuple[Array, float]:
    """Return an approximate, definite LQ cost-to-go, and the largest ‖F‖² on the way to it."""
    A, B, _, Q, R, N = game
    floor = _FLOOR * (Q.diagonal().max() or 1.0)
    inverse = solve_semidefinite(R + floor * np.diag((B * B).sum(axis=0)), identity(len(R)))
    F = A - B @ inverse @ N.T
    Phi = B @ inverse @ B.T
    P = Q - N @ inverse @ N.T + floor * identity(len(A))
    growth = 0.0
    for _ in range(doublings):
        size = float(np.vdot(F, F))
        F, Phi, rise = doubled(F, Phi, P)
        if not is_finite(rise):
            break
        P = symmetric(P + rise)
        growth = max(growth, size)
        if not EPS < size < _LARGEST_GROWTH:
            break
    return P, growth


def _cholesky(P: Array) -> Array:
    """Return the upper factor of P, after raising its diagonal as far as its errors ask."""
    diagonal = np.diag(diagonal_scale(abs(P)) ** 2)
    for fraction in np.logspace(-12, 2, 8):
        if is_definite(P + fraction * diagonal):
            return scipy.linalg.cholesky(P + 2 * fraction * diagonal)
    raise FailedCheck("no better coordinates were found")
