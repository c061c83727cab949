"""Refine a candidate Riccati solution, and accept it only if it passes every check."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wlq.errors import FailedCheck
from wlq.numerics.linalg.dense import EPS, TINY, Array, is_finite, largest
from wlq.numerics.linalg.stein import Dynamics, is_stable
from wlq.numerics.riccati.bellman import Step, bellman_step, policy_cost
from wlq.numerics.riccati.data import Game

ACCEPTABLE_ERROR = 1e-6
"""A result whose estimated relative error is larger is withheld."""

_GOOD_ERROR = 1e-12
"""A result whose estimated relative error is smaller is not refined."""

_FLOOR = 1e-6
"""A balanced state whose cost is below this fraction of the largest is judged at that fraction."""

_MOST_NEWTON_STEPS = 40
"""Near the critical penalty, Newton's method only halves the error in each."""


_LARGEST_EXTENDED = 80
"""Extended precision has no BLAS, and takes too long on more states than this."""


class FixedPoint(NamedTuple):
    """A checked solution P, the Bellman step from it, and the loop under both players."""

    P: Array
    step: Step
    dynamics: Dynamics


def certify(game: Game, P: Array, penalty: float) -> FixedPoint:
    """Refine P by Newton's method as far as its residual asks, and check it.

    It must solve the equation, leave M positive definite, and give a loop that is stable with and
    without the adversary. It is then at least that stable loop's own cost, and so semidefinite.
    """
    point, error = _refine(game, P, penalty)
    if not error <= ACCEPTABLE_ERROR:
        raise FailedCheck(f"the solution's estimated relative error is {error:.1e}")
    if penalty < np.inf and not is_stable(game.A - game.B.dot(point.step.K)):
        raise FailedCheck("the loop is unstable without the adversary")
    return point


def _refine(game: Game, P: Array, penalty: float) -> tuple[FixedPoint, float]:
    """Return the refined point and its relative error: the size of the next Newton step."""
    point = _fixed_point(game, P, penalty)
    unit = np.sqrt(_size(game, P))
    residual = point.step.P - P
    error = max(_relative(residual, unit), EPS) * point.dynamics.gain
    if error > _GOOD_ERROR >= EPS * point.dynamics.gain:
        error = _relative(point.dynamics.cost(residual), unit)
    if error <= _GOOD_ERROR:
        return point, error

    best = point
    error = np.inf
    for _ in range(_MOST_NEWTON_STEPS):
        correction = point.dynamics.cost(_precise_residual(game, point, penalty))
        size = _relative(correction, np.sqrt(_size(game, point.P)))
        stalled = not size < 0.9 * error and size < 1e-3
        if size < error:
            best = point
            error = size
        if stalled or not size > _GOOD_ERROR / 10:
            break
        point = _fixed_point(game, point.P + correction, penalty)
    return best, error


def _fixed_point(game: Game, P: Array, penalty: float) -> FixedPoint:
    if not is_finite(P):
        raise FailedCheck("the solution is not finite")
    step = bellman_step(game, P, penalty)
    dynamics = Dynamics(step.F)
    if not dynamics.stable:
        raise FailedCheck("the solution does not stabilize the loop")
    return FixedPoint(P, step, dynamics)


def _precise_residual(game: Game, point: FixedPoint, penalty: float) -> Array:
    """Return the residual in extended precision. The gains' own rounding does not enter it."""
    precision = np.longdouble if len(point.P) <= _LARGEST_EXTENDED else np.float64
    P, K, L = (X.astype(precision) for X in (point.P, point.step.K, point.step.L))
    return (policy_cost(game, P, penalty, K, L)[0] - P).astype(float)


def _size(game: Game, P: Array) -> Array:
    """Return each state's cost, against which its errors are measured."""
    cost = abs(P.diagonal() + game.Q.diagonal())
    return cost + (_FLOOR * largest(cost) + TINY)


def _relative(error: Array, unit: Array) -> float:
    return largest(abs(error / unit / unit[:, None]))
