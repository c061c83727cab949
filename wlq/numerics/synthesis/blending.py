"""The loop between two operating points: a blend of two laws, closed on a blend of two plants."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.linalg

from wlq.numerics.game.law import Law
from wlq.numerics.linalg.dense import Array, identity, selectors, spectral_radius

_SLOWEST = 0.999
"""A pole outside this circle is moved inside it, so that an integrator has a stable observer."""


class Plant(NamedTuple):
    """x⁺ = Ax + Bu and y = Cx."""

    A: Array
    B: Array
    C: Array


def blend_weight(fraction: float, ratio: float) -> float:
    """Return the upper law's weight, some fraction of the way from the lower one's point.

    At a ratio of 1 the laws' gains are interpolated linearly. At the ratio of the plants' gains
    their inverses are, which keeps the loop's gain constant if the plant's varies linearly.
    """
    return fraction * ratio / (1 - fraction + fraction * ratio)


def blended_law(lower: Law, upper: Law, weight: float, C: Array) -> Law:
    """Return the law of two that run side by side, and are told the blend that was applied."""
    m = lower.windup.shape[1]
    y, xi_lower, xi_upper, one = selectors(len(C), lower.order, upper.order, 1)
    below = lower.Theta @ np.vstack([y, xi_lower, 0 * one])
    above = upper.Theta @ np.vstack([y, xi_upper, 0 * one])
    u = (1 - weight) * below[:m] + weight * above[:m]
    next_lower = below[m:] + lower.windup @ (u - below[:m])
    next_upper = above[m:] + upper.windup @ (u - above[:m])
    return Law(np.vstack([u, next_lower, next_upper]), C)


def interpolated_plant(lower: Plant, upper: Plant, fraction: float) -> Plant:
    """Interpolate the matrices of two plants whose states have the same meaning."""
    pairs = zip(lower, upper, strict=True)
    return Plant(*((1 - fraction) * below + fraction * above for below, above in pairs))


class PlantBlend:
    """The plants between two whose states have nothing in common.

    Each is written as an observer of the blend's output, which interpolates their coprime factors.
    A stable plant needs no correction, and then it is their outputs that are interpolated.
    """

    def __init__(self, lower: Plant, upper: Plant) -> None:
        self._lower = lower
        self._upper = upper
        self._gains = _least_observer_gain(lower), _least_observer_gain(upper)

    def at(self, fraction: float) -> Plant:
        """Return the plant that is some fraction of the way from the lower to the upper."""
        lower = self._lower
        upper = self._upper
        C = np.hstack([(1 - fraction) * lower.C, fraction * upper.C])
        L_lower, L_upper = self._gains
        F = scipy.linalg.block_diag(lower.A - L_lower @ lower.C, upper.A - L_upper @ upper.C)
        return Plant(F + np.vstack(self._gains) @ C, np.vstack([lower.B, upper.B]), C)


def _least_observer_gain(plant: Plant) -> Array:
    """Return the gain that mirrors the unstable poles into the unit circle, and moves no others."""
    A = plant.A / _SLOWEST
    C = plant.C
    if spectral_radius(A) < 1:
        return np.zeros(C.T.shape)
    P = scipy.linalg.solve_discrete_are(A.T, C.T, np.zeros(A.shape), identity(len(C)))
    return plant.A @ P @ C.T @ np.linalg.inv(C @ P @ C.T + identity(len(C)))
