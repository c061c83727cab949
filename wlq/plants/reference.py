"""The path that a finite-horizon problem follows."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from wlq.numerics.linalg.dense import Array
from wlq.plants.system import System
from wlq.support import checks
from wlq.support.checks import real_array


class Reference(NamedTuple):
    """The wanted states (T+1, n) and controls (T, m), a row for each step."""

    x: Array
    u: Array

    def push(self, system: System) -> Array:
        """Return by how much each step of the undisturbed plant misses the path's next state."""
        moved = system.A @ self.x[:-1, :, None] + system.B @ self.u[..., None]
        return moved[..., 0] + system.offset - self.x[1:]

    def subtraction(self, order: int) -> Array:
        """Return the stack of maps from [x; ξ; 1] to [x − xd; ξ; 1], for ξ of a given size."""
        steps, n = self.x.shape
        maps = np.tile(np.eye(n + order + 1), (steps, 1, 1))
        maps[:, :n, -1] = -self.x
        return maps


def as_reference(value: Any, system: System, T: int) -> Reference | None:
    """Check the argument `reference`."""
    if value is None:
        return None
    if not (isinstance(value, tuple | list) and len(value) == 2):
        remedy = "For a reference on the states alone, pass (xd, 0)."
        raise checks.invalid("reference", "a pair (xd, ud)", value, remedy)
    x = _signal("reference's xd", value[0], system.nstates, [T + 1])
    return Reference(x, _signal("reference's ud", value[1], system.ncontrols, [T, T + 1]))


def _signal(name: str, value: Any, size: int, lengths: list[int]) -> Array:
    """Return a row for each step, from a constant or from a column for each step."""
    array = real_array(name, 0.0 if value is None else value)
    array = np.zeros(size) if array.ndim == 0 and not array else array
    return checks.trajectory(name, array, size, *lengths).T.copy()
