"""The record of a solved game."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from wlq.numerics.linalg.dense import TINY, Array

Headroom = Callable[[], tuple[float, ...]]
"""Gives numbers up to 1, of which one falls to zero about linearly at the critical penalty."""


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
    allowance: float = 0.0
    """The root of what an error in the model adds to the adversary's squared budget."""

    @property
    def radius(self) -> float:
        """The root mean square Wasserstein distance that the adversary spends."""
        return self.shadow_price / self.penalty

    @property
    def own_radius(self) -> float:
        """The part of that which the model's error does not allow for."""
        return max(self.radius**2 - self.allowance**2, 0) ** 0.5 if self.allowance else self.radius

    def guarantee(self, radius: float) -> float:
        """Return λθ² + V(λ)."""
        paid = self.penalty * radius * radius if radius and self.penalty > TINY else 0.0
        return self.value + paid
