"""A reference governor: it moves a set point to the nearest steady state that the limits allow."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wlq.numerics.linalg.dense import Array

SWEEPS = 8
"""The set point is projected on each limit in turn so often.

It is fixed, so that C does the same.
"""


class Governor(NamedTuple):
    """Keeps steady·[y; z; target; 1] within bounds, by projecting on each in turn."""

    steady: Array
    bounds: Array
    towards: Array
    """For each row, the least change in the set point that raises it by one."""
    targets: Array
    """Takes that change to one in the target."""
    always: bool
    """Whether it acts on the default set point too."""

    def __call__(self, known: Array) -> Array:
        """Return what is known, or each column of it, with a target that is allowed."""
        target = known[-len(self.targets) - 1 : -1]
        if not (self.always or np.count_nonzero(target)):
            return known
        # A loop with no set point is left alone, unless its origin is itself an operating point.
        acts = self.always or target.any(axis=0)
        for _ in range(SWEEPS):
            values = self.steady.dot(known).T
            if ((self.bounds[:, 0] <= values) & (values <= self.bounds[:, 1])).all():
                break
            known = known.copy()
            target = known[-len(target) - 1 : -1]
            # Project the target on each limit in turn, along the set point that moves it most.
            for row, (low, high), towards in zip(
                self.steady, self.bounds, self.towards, strict=True
            ):
                value = row.dot(known)
                excess = value - np.clip(value, low, high)
                target -= np.multiply.outer(self.targets @ towards, excess * acts)
        return known
