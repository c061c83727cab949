"""Three ways to a fixed point of the Bellman step. None of them checks its result."""

from __future__ import annotations

from contextlib import suppress

import numpy as np
import scipy.linalg

from wlq.errors import FailedCheck, SolverError
from wlq.numerics.linalg.dense import (
    EPS,
    Array,
    diagonal_scale,
    identity,
    inverted,
    least,
    solve_semidefinite,
    spectral_radius,
    symmetric,
)
from wlq.numerics.riccati.bellman import after_adversary, bellman_step
from wlq.numerics.riccati.data import Game, Inadmissible

_MOST_DOUBLINGS = 50
"""2⁵⁰ stages are enough for any pole that can be told from the unit circle."""

_NEGLIGIBLE = 1e-14
"""Once ‖F‖² is below this, so is the fraction of the cost that later stages would add."""

_MANY = 30
"""With more states, it saves time to skip the products that are known to be zero."""

_MOST_ITERATIONS = 200_000
"""Value iteration converges in these for a pole up to about 0.9999."""

_TOO_SLOW = (
    f'method="iteration" does not converge in {_MOST_ITERATIONS} steps on this plant. Leave '
    "method out: the default doubles the horizon at each step."
)

_CLEAR_FALL = 1e-6
"""A cost-to-go that falls by this fraction as the horizon grows has not done so by rounding."""


def doubling(game: Game, penalty: float, start: Array) -> Array:
    """Double the horizon until the terminal cost `start` no longer matters.

    This is Anderson's doubling algorithm. With P = start + X,
    the Bellman step reads X ← Δ + FᵀX(I + ΦX)⁻¹F, where Δ is the residual
    of `start` and F its closed loop. Two such steps are again one of the same form::

        Δ ← Δ + FᵀΔ(I + ΦΔ)⁻¹F      Φ ← Φ + F(I + ΦΔ)⁻¹ΦFᵀ      F ← F(I + ΦΔ)⁻¹F

    At a finite penalty, `start` must lie below the solution. The cost-to-go then rises with the
    horizon, and can fall only by passing through infinity, which raises `Inadmissible`.
    """
    F, Phi, Delta = _one_stage(game, penalty, start)
    for _ in range(_MOST_DOUBLINGS):
        F, Phi, rise = doubled(F, Phi, Delta)
        if penalty < np.inf and _falls(rise, Delta, start):
            raise Inadmissible
        Delta = Delta + rise
        size = np.vdot(F, F)
        if size < _NEGLIGIBLE:
            return symmetric(start + Delta)
        if not size < np.inf:
            break
    raise FailedCheck("doubling did not converge")


def doubled(F: Array, Phi: Array, Delta: Array) -> tuple[Array, Array, Array]:
    """Return F, Φ and the rise in Δ for twice the horizon."""
    if len(F) > _MANY and not Phi.any():  # Nobody moves, as in a closed loop with no adversary.
        return F.dot(F), Phi, F.T.dot(Delta.dot(F))
    inverse = inverted(identity(len(F)) + Phi.dot(Delta))
    ahead = inverse.dot(F)
    return F.dot(ahead), Phi + F.dot(inverse.dot(Phi)).dot(F.T), F.T.dot(Delta.dot(ahead))


def _one_stage(game: Game, penalty: float, start: Array) -> tuple[Array, Array, Array]:
    """Return F, Φ and Δ for a single stage that ends in the cost `start`."""
    A, B, Xi, Q, R, N = game
    if not np.count_nonzero(start):  # Then Φ is the paper's.
        inverse = solve_semidefinite(R, identity(len(R)))
        K = inverse.dot(N.T)
        return A - B.dot(K), B.dot(inverse).dot(B.T) - (Xi / penalty).dot(Xi.T), Q - N.dot(K)
    step = bellman_step(game, start, penalty)
    B_tilde, Xi_tilde = (after_adversary(game, step.L, penalty, X) for X in (B, Xi))
    steering = solve_semidefinite(R + B.T @ step.P_tilde @ B, B_tilde.T)
    return step.F, B_tilde @ steering - Xi_tilde @ Xi.T / penalty, step.P - start


def _falls(rise: Array, Delta: Array, start: Array) -> bool:
    lowest = least(rise.diagonal())
    return lowest < 0 and -lowest > _CLEAR_FALL * (start.diagonal().max() + Delta.diagonal().max())


def control_scale(B: Array, R: Array) -> Array:
    """Measure each control by its cost and by its effect on a state of unit scale."""
    return diagonal_scale(R + B.T.dot(B))


def qz(game: Game, penalty: float) -> Array:
    """Return P = U₂U₁⁻¹ from the stable deflating subspace [U₁; U₂] of the game's pencil.

    The pencil acts on the state, the costate and both players' inputs, so it inverts neither
    A nor R. It is Theorem 2 of Kim and Yang, with Schur vectors in place of eigenvectors, which
    may be dependent.
    """
    A, _, Xi, Q, _, _ = game
    unit = control_scale(game.B, game.R)
    B = np.hstack([game.B / unit, Xi / np.sqrt(penalty)])
    R = scipy.linalg.block_diag(game.R / unit / unit[:, None], -np.eye(Xi.shape[1]))
    N = np.hstack([game.N / unit, np.zeros(Xi.shape)])
    n, inputs = B.shape
    eye = np.eye(n)
    zero = np.zeros((n, n))
    flat = np.zeros((inputs, n))

    left = np.block([[A, zero], [-Q, eye], [N.T, flat]])
    right = np.block([[eye, zero], [zero, A.T], [flat, -B.T]])
    without_inputs = np.linalg.qr(np.vstack([B, -N, R]), mode="complete")[0][:, inputs:].T
    pencil = without_inputs @ left, without_inputs @ right
    # The real form is faster, but cannot always reorder pairs that lie close together.
    for output in ("real", "complex"):
        with suppress(ValueError):
            U = scipy.linalg.ordqz(*pencil, sort="iuc", output=output)[-1]
            return symmetric(np.linalg.solve(U[:n, :n].T, U[n:, :n].T).real)
    raise FailedCheck("QZ found no stable subspace")


def iteration(game: Game, penalty: float, start: Array) -> Array:
    """Repeat the Bellman step from `start` until it stands still: Proposition 1 of Kim and Yang."""
    P = start
    last_change = np.inf
    for _ in range(_MOST_ITERATIONS):
        P, previous = bellman_step(game, P, penalty).P, P
        change = abs(P - previous).max()
        size = abs(P).max()
        if not np.isfinite(change):
            break
        if change <= 4 * EPS * size or last_change <= change <= 1e4 * EPS * size:
            return P
        last_change = change
    else:
        if change <= np.sqrt(EPS) * size:
            return P
    raise SolverError(_TOO_SLOW)


def require_iterable(F: Array) -> None:
    """Raise if the optimal loop F is so slow that `iteration` could not finish."""
    rate = spectral_radius(F) ** 2
    if rate**_MOST_ITERATIONS > min(0.1, np.sqrt(EPS) / (1 - rate)):
        raise SolverError(_TOO_SLOW)
