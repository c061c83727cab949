"""The path that a finite-horizon problem follows."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from wlq.errors import InputError
from wlq.numerics.linalg.dense import Array
from wlq.plants.system import System
from wlq.support.checks import brief, real_array, shaped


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
        raise InputError(
            f"reference: expected a pair (xd, ud), got {brief(value)}. For a reference on the "
            "states alone, pass (xd, 0)."
        )
    x = _signal("reference's xd", value[0], system.nstates, [T + 1])
    return Reference(x, _signal("reference's ud", value[1], system.ncontrols, [T, T + 1]))


def _signal(name: str, value: Any, size: int, lengths: list[int]) -> Array:
    """Return a row for each step, from a constant or from a column for each step."""
    array = real_array(name, 0.0 if value is None else value)
    if array.ndim == 0 and not array:
        array = np.zeros(size)
    if size == 1 and array.ndim == 1:
        array = array[None]
    array = shaped(name, array, (size,), (size, 1), *((size, length) for length in lengths))
    return np.broadcast_to(array.reshape(size, -1).T[: lengths[0]], (lengths[0], size)).copy()
