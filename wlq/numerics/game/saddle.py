"""The record of a solved game."""

from __future__ import annotations

from typing import NamedTuple

from wlq.numerics.linalg.dense import TINY, Array


class Saddle(NamedTuple):
    """A solved game. Its arrays are affine, and stacked by stage when the horizon is finite."""

    penalty: float
    value: float
    P: Array
    K: Array
    L: Array
    """The adversary moves a sample ŵ by L(Ax + Bu + Ξŵ)/λ."""
    X: Array
    """The state's second moment when both play the saddle point."""
    pull: float
    """λ times the root mean square move, which stays finite as λ → ∞."""
    delicate: bool = False
    """M is nearly singular or a pole is near the unit circle, as at the critical penalty."""

    @property
    def radius(self) -> float:
        """The root mean square Wasserstein distance that the adversary spends."""
        return self.pull / self.penalty

    def guarantee(self, radius: float) -> float:
        """Return λθ² + V(λ)."""
        return self.value + (
            self.penalty * radius * radius if radius and self.penalty > TINY else 0.0
        )
