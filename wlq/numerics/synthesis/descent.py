"""Descent on an output-feedback controller's exact guarantee."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.optimize

from wlq.numerics.game.law import Law
from wlq.numerics.game.penalty import FAILURES, Shortcuts, best_penalty, saddle_point
from wlq.numerics.game.saddle import Saddle
from wlq.numerics.linalg.dense import Array, diagonal_scale, padded, symmetric, whitening
from wlq.numerics.riccati.coordinates import Coordinates
from wlq.numerics.riccati.data import Game
from wlq.numerics.riccati.solver import Unstabilizable
from wlq.numerics.statistics.moments import Moments

_ROUND = 60
"""Iterations before the coordinates and the preconditioner are renewed."""

_LEAST_GAIN = 1e-4
"""A round that lowers the guarantee by a smaller fraction ends the descent."""

_LEAST_STEP = 1e-9
"""An iteration that does so ends its round."""

_SEARCH_TOLERANCE = 1e-4
"""The penalty's error enters the guarantee squared, so the inner search can be loose."""


class Trial(NamedTuple):
    """A law, and what it was found to guarantee."""

    law: Law
    cost: float
    saddle: Saddle
    coordinates: Coordinates


class Objective(NamedTuple):
    """The guarantee at a radius or, when `radius` is None, the value at a penalty."""

    plant: Game
    moments: Moments
    penalty: float | None
    radius: float | None

    def judge(self, law: Law, near: Trial | None = None, ceiling: float = np.inf) -> Trial | None:
        """Evaluate a law, or return None if it costs far too much. `near` saves work."""
        try:
            game = law.steady(self.plant, near.coordinates if near else None)
            if self.penalty is not None:
                saddle = saddle_point(game, self.penalty, self.moments)
            else:
                guess = near.saddle.penalty if near else None
                shortcuts = Shortcuts(_SEARCH_TOLERANCE, guess, ceiling)
                saddle = best_penalty(game, self.moments, self.radius or 0.0, shortcuts).saddle
        except (*FAILURES, Unstabilizable, np.linalg.LinAlgError):
            return None
        return Trial(law, saddle.guarantee(self.radius or 0.0), saddle, game.coordinates)

    def derivatives(self, trial: Trial) -> tuple[Array, Array, Array]:
        """Return the gradient in Θ, and H and Z such that the curvature is about 2·H ⊗ Z.

        By the envelope theorem the penalty and the adversary may be held fixed, which leaves
        the gradient of a plain LQ cost. With s = [x; ξ; 1] and z = [y; ξ; 1]::

            H = R + BᵀP̃B      Z = E zzᵀ      gradient = 2(HΘZ + (BᵀP̃A + Nᵀ) E szᵀ)
        """
        law = trial.law
        saddle = trial.saddle
        A, B, Xi, _, R, N = law.game(self.plant).with_mean(self.moments.mean)
        BP = B.T @ (saddle.P + saddle.P @ Xi @ saddle.L / saddle.penalty)
        H = symmetric(R + BP @ B)
        cross = saddle.X @ law.sensor.T
        Z = law.sensor @ cross
        if law.V is not None:
            Z = Z + padded(law.V, law.order + 1, law.order + 1)
        return 2 * (H @ law.Theta @ Z + (BP @ A + N.T) @ cross), H, Z


def descend(
    objective: Objective, start: Trial, iterations: int, tick: Callable[[], object]
) -> Trial:
    """Return the best law that L-BFGS finds from `start`, calling `tick` at each iteration."""
    best = start
    for done in range(0, iterations, _ROUND):
        if best.cost == 0:
            break
        found = _round(objective, best, min(_ROUND, iterations - done), tick)
        fresh = objective.judge(found.law)
        if fresh is None or not fresh.cost < best.cost or _drifts(fresh) > _drifts(start):
            break
        best, gain = fresh, 1 - fresh.cost / best.cost
        if gain < _LEAST_GAIN:
            break
    return best


def _drifts(trial: Trial) -> int:
    """Count the modes that drift. A descent must not push one of the controller's that far."""
    return len(trial.coordinates.drift.values)


def _round(
    objective: Objective, start: Trial, iterations: int, tick: Callable[[], object]
) -> Trial:
    """Descend on Θ = Θ₀ + left·Δ·right, in which the curvature is about 1 in any units."""
    _, H, Z = objective.derivatives(start)
    # Θ must go on ignoring whatever drifts, or the cost would start to see it.
    drift = start.coordinates.drift
    unit = diagonal_scale(Z)
    seen = start.law.sensor @ padded(drift.basis / drift.scale[:, None], 1, 0)
    free = np.diag(1 / unit)
    if drift.values.size:
        free = scipy.linalg.null_space(seen.T / unit).T / unit
    # Scaled so that L-BFGS's first step, of length 1, changes the cost by about a hundredth.
    left = whitening(H).T * np.sqrt(start.cost / 100)
    right = whitening(free @ Z @ free.T) @ free
    shape = (left.shape[1], len(right))
    best = start

    def cost_and_gradient(Delta: Array) -> tuple[float, Array]:
        nonlocal best
        Theta = start.law.Theta + left @ Delta.reshape(shape) @ right
        trial = objective.judge(start.law._replace(Theta=Theta), best)
        if trial is None or trial.cost > 2 * start.cost:
            return 2.0, np.zeros_like(Delta)  # A finite wall, from which the line search returns.
        if trial.cost < best.cost:
            best = trial
        gradient = left.T @ objective.derivatives(trial)[0] @ right.T
        return trial.cost / start.cost, gradient.ravel() / start.cost

    if min(shape):
        scipy.optimize.minimize(
            cost_and_gradient,
            np.zeros(shape).ravel(),
            jac=True,
            method="L-BFGS-B",
            callback=lambda _: tick(),
            options={"maxiter": iterations, "maxcor": 30, "ftol": _LEAST_STEP, "gtol": 1e-8},
        )
    return best
