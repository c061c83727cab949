"""A solved game, and the checks that it must pass, whatever its horizon."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wlq.errors import FailedCheck, SolverError
from wlq.numerics.linalg.dense import EPS, TINY, Array
from wlq.numerics.riccati.certify import ACCEPTABLE_ERROR
from wlq.numerics.riccati.data import Game

Headroom = Callable[[], tuple[float, ...]]
"""Gives numbers up to 1, of which one falls to zero about linearly at the critical penalty."""
_ROUNDING = 1e-13
"""A few hundred roundings, relative to the terms of a sum."""


_WEIGHT_SENSITIVITY = 1e-5
"""The fraction of the cost that rounding in Q may move at worst. A tenth of that is usual."""

_PLANT_SENSITIVITY = 1e-2
"""The same for A and B. They are the plant's definition, and the result is exact for them as
given, so it is withheld only if it says next to nothing about the plant that was meant."""


class Saddle(NamedTuple):
    """A solved game. Its arrays are affine, and stacked by stage when the horizon is finite."""

    penalty: float
    value: float
    P: Array
    K: Array
    L: Array
    """The adversary moves a sample ŵ by L(Ax + Bu + Ξŵ)/λ."""
    X: Array
    """The state's second moment at the saddle point."""
    shadow_price: float
    """λθ: half the guarantee's slope in the radius. It stays finite as λ → ∞."""
    near_critical: bool = False
    """M is nearly singular or a pole is near the unit circle, as at the critical penalty."""
    headroom: Headroom = tuple
    slack: float = 0.0
    """The root of what an error in the model adds to the adversary's squared budget."""

    @property
    def radius(self) -> float:
        """The root mean square Wasserstein distance that the adversary spends."""
        return self.shadow_price / self.penalty

    @property
    def own_radius(self) -> float:
        """The part of that which the model's error does not allow for."""
        return max(self.radius**2 - self.slack**2, 0) ** 0.5 if self.slack else self.radius

    def guarantee(self, radius: float) -> float:
        """Return λθ² + V(λ)."""
        paid = self.penalty * radius * radius if radius and self.penalty > TINY else 0.0
        return self.value + paid


def require_agreement(value: float, cost: float, paid: float, terms: Callable[[], float]) -> None:
    """Raise unless the backward pass's value is the forward pass's cost, less the penalty.

    `terms` gives the size of what was added up, before any of it cancelled.
    """
    forward = cost - paid
    excess = abs(value - forward) - ACCEPTABLE_ERROR * (abs(cost) + paid)
    if not (excess <= 0 or excess < _ROUNDING * terms()):
        raise FailedCheck(f"the value is {value:.9g}, but a forward pass gives {forward:.9g}")


def require_resolved(cost: float, Q: Array, X: Array) -> None:
    """Raise if the cost has lost its digits as the sum of Q ∘ X, unless it is plainly zero.

    Q and X have the same shape: `vdot` is quicker than a sum, but does not broadcast.
    """
    terms = np.vdot(abs(Q), abs(X))
    if _ROUNDING * terms < cost < EPS / ACCEPTABLE_ERROR * 100 * terms:
        raise FailedCheck("the cost is a small difference of large terms")


def require_determined(given: Game, cost: float, K: Array, X: Array, PFX: Array) -> None:
    """Raise if the last digits of the given data decide the cost.

    The cost's gradient is X in Q, 2PFX in A, and −2PFXKᵀ in B, all in the given coordinates.
    """
    in_weight = np.sum(abs(given.Q * X))
    in_plant = 2 * (np.sum(abs(given.A * PFX)) + np.sum(abs(given.B * (PFX @ K.mT))))
    parts = ("Q", in_weight, _WEIGHT_SENSITIVITY), ("A and B", in_plant, _PLANT_SENSITIVITY)
    for name, terms, allowed in parts:
        if not EPS / 2 * terms <= allowed * cost:
            raise SolverError(
                f"The plant's coordinates are so badly conditioned that the last digits of {name} "
                "decide the cost. Build it from physical states, or realize it in continuous time "
                "and let wlq.System sample it."
            )
