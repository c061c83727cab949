"""The Bellman step, which every solver and every judge of a controller shares."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wlq.numerics.linalg.dense import (
    Array,
    identity,
    is_definite,
    largest,
    largest_eigenvalue,
    solve_definite,
    solve_semidefinite,
    square_root,
    symmetric,
)
from wlq.numerics.riccati.data import Game, Inadmissible

_LARGE_INVERSE = 1e3
"""An adversary's gain of this multiple of the penalty means that it is nearly critical."""


class Step(NamedTuple):
    """One stage of the game, solved."""

    P: Array
    """The cost-to-go before the stage."""
    K: Array
    """The control's gain."""
    L: Array
    """ΞᵀP̃: the adversary moves a sample ŵ by L(Ax + Bu + Ξŵ)/λ."""
    P_tilde: Array
    """The cost-to-go of Ax + Bu + Ξŵ, the state before the adversary's move."""
    F: Array
    """The closed loop under both players."""


def bellman_step(game: Game, P: Array, penalty: float) -> Step:
    """Carry the cost-to-go xᵀPx back one stage: Theorem 1 of Kim and Yang.

    The adversary moves last, so it is solved for first::

        M = I − ΞᵀPΞ/λ        P̃ = P + PΞM⁻¹ΞᵀP/λ

    What is left is an LQ step on P̃. In a loop that is already closed, B has no columns::

        K = (R + BᵀP̃B)⁻¹(BᵀP̃A + Nᵀ)

    Raises `Inadmissible` unless M is positive definite. An infinite penalty gives plain LQ.
    """
    # On small matrices the calls cost more than the arithmetic, and `dot` a third less than `@`.
    A, B, Xi, _, R, N = game
    PXi = P.dot(Xi)
    L = PXi.T
    P_tilde = P
    K = B.T
    if penalty < np.inf:
        scaled = PXi / penalty
        solved = solve_definite(identity(len(L)) - Xi.T.dot(scaled), L)
        if solved is None:
            raise Inadmissible
        L = solved
        P_tilde = P + scaled.dot(solved)
    if K.size:
        PB = P_tilde.dot(B)
        K = solve_semidefinite(R + B.T.dot(PB), (A.T.dot(PB) + N).T)
    before, F = policy_cost(game, P, penalty, K, L)
    return Step(before, K, L, P_tilde, F)


def policy_cost(game: Game, P: Array, penalty: float, K: Array, L: Array) -> tuple[Array, Array]:
    """Return the cost-to-go before a stage in which both players use given gains, and its loop.

    At the saddle point this equals the textbook Riccati update. Unlike that, it is stationary in
    both gains, so their errors enter only squared, and it stays accurate as M turns singular.
    """
    F, B, Xi, cost, R, N = game
    if K.size:
        F = F - B.dot(K)
        cost = cost + (K.T.dot(R) - (N + N)).dot(K)
    if penalty < np.inf:
        gradient = L.dot(F)
        move = gradient / penalty
        F = F + Xi.dot(move)
        cost = cost - gradient.T.dot(move)
    return symmetric(cost + F.T.dot(P).dot(F)), F


def factored_cost(game: Game, root: Array, penalty: float, K: Array) -> Array:
    """Return a square root of `policy_cost` from one of P, in which no digits cancel."""
    seen = root @ game.Xi
    M = identity(len(root)) - seen @ seen.T / penalty
    if not is_definite(M):
        raise Inadmissible
    ahead = np.linalg.solve(np.linalg.cholesky(M), root @ (game.A - game.B @ K))
    stage = square_root(game.weight) @ np.vstack([identity(len(game.A)), -K])
    return np.asarray(np.linalg.qr(np.vstack([ahead, stage]), "r"))


def is_nearly_singular(LXi: Array, penalty: float) -> bool:
    """Tell from LΞ whether M is close to singular, since M⁻¹ = I + LΞ/λ."""
    return bool(largest(LXi) > _LARGE_INVERSE * penalty)


def headroom(LXi: Array, penalty: float) -> float:
    """Return the least eigenvalue of M.

    Of a stack, it is that of the stage with the largest entry, which is the least when it matters.
    """
    if LXi.ndim == 3:
        LXi = LXi[LXi.reshape(len(LXi), -1).max(axis=1).argmax()]
    return 1.0 if penalty == np.inf else 1 / (1 + largest_eigenvalue(LXi) / penalty)


def after_adversary(game: Game, L: Array, penalty: float, X: Array) -> Array:
    """Return (I + ΞL/λ)X: where the adversary takes the states in the columns of X."""
    return X + game.Xi @ (L @ X / penalty)
