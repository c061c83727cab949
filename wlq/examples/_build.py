"""Turn a plant and its weights into an example of either horizon."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from wlq.numerics.linalg.dense import Array
from wlq.plants.system import System
from wlq.problems.average_cost import AverageCostMinimax
from wlq.problems.finite_horizon import FiniteHorizonMinimax
from wlq.support.checks import Seed, generator

Example = FiniteHorizonMinimax | AverageCostMinimax


class Recipe(NamedTuple):
    """A problem but for its horizon, and how to draw its default samples."""

    system: System
    Q: ArrayLike
    R: ArrayLike
    x0: ArrayLike
    draw: Callable[[np.random.Generator], Array]

    def build(self, horizon: int | None, samples: Any, seed: Seed) -> Example:
        """Return the problem. Samples are drawn last, once the horizon has been checked."""
        problem: Example
        if horizon is None:
            problem = AverageCostMinimax(self.system, self.Q, self.R)
        else:
            problem = FiniteHorizonMinimax(self.system, self.Q, self.R, horizon=horizon, x0=self.x0)
        return problem.with_samples(self.draw(generator(seed)) if samples is None else samples)
