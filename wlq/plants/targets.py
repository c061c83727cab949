"""From a set point to the state and the control at which a plant rests there."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.linalg

from wlq.errors import InputError, ShapeError
from wlq.numerics.linalg.dense import Array, diagonal_scale, identity, without_rounding
from wlq.plants.data import details, origin_of
from wlq.plants.inverses import equilibration
from wlq.plants.system import System
from wlq.support import checks
from wlq.support.display import listed

_TOLERANCE = 1e-6
_RANK = 1e-10


class Targets:
    """Gives the target [xd; ud], measured from the plant's origin, for a set point.

    Every output has a set point, but for measured disturbances and added integrators.
    """

    def __init__(self, system: System) -> None:
        system, more = system.at(0), details(system)
        (n, m), added = system.B.shape, more.integrators
        count = len(system.C) - more.measured - added
        self.names, self.origin = system.output_labels[:count], origin_of(system)[0][:count]
        self.shown = np.hstack([system.C, system.D])[:count]
        self._system = system
        # An integrator is taken to be zero. So is an innovation.
        errors = more.innovations
        self._free = identity(n + m)[:, np.r_[errors : n - added, n : n + m]]
        rest = np.hstack([without_rounding(system.A - identity(n), identity(n)), system.B])
        self._rest = rest[errors : n - added] @ self._free
        self.matrix = self._steady_states(self.shown)
        """Takes a set point, less `origin`, to its target or else to the nearest."""
        miss = abs(self.shown @ self.matrix - identity(count)).max()
        self.reachable, self._exact = miss < _TOLERANCE, miss < _RANK

    def _steady_states(self, shown: Array) -> Array:
        both = np.vstack([self._rest, shown @ self._free])
        rows, columns = equilibration(both)
        rest, shown = np.vsplit(both / rows / columns, [len(self._rest)])
        basis = scipy.linalg.null_space(rest, _RANK)
        if not basis.size:
            return np.zeros((len(self._free), len(shown)))
        inverse = scipy.linalg.pinv(shown @ basis, atol=_RANK, rtol=0)
        return self._free @ (basis @ inverse / columns[:, None] / rows[len(rest) :].T)

    def directions(self, R: Array) -> Array:
        """Return a basis of the steady controls that have the least uᵀRu for their outputs."""
        both, m = np.vstack([self._rest, self.shown @ self._free]), len(R)
        if m == len(self.names):
            return identity(m)
        rows, columns = equilibration(both)
        spare = (scipy.linalg.null_space(both / rows / columns, _RANK) / columns[:, None])[-m:]
        unit = diagonal_scale(R)
        weighted = (R / unit / unit[:, None] + _RANK * identity(m)) @ (unit[:, None] * spare)
        return np.linalg.svd(weighted)[0][:, m - len(self.names) :] / unit[:, None]

    def target(self, setpoint: Any) -> Array:
        """Check the argument `setpoint`, and return its target."""
        if isinstance(setpoint, Mapping):
            n, names = self._system.nstates, self.names + self._system.state_labels
            chosen = checks.positions("setpoint", list(setpoint), names)
            shown = np.vstack([self.shown, np.eye(n, self.shown.shape[1])])[chosen]
            wanted = checks.vector("setpoint", list(setpoint.values()), len(chosen))
            return self.checked(wanted - np.append(self.origin, np.zeros(n))[chosen], shown)
        try:
            wanted = checks.vector("setpoint", setpoint, len(self.names)) - self.origin
        except ShapeError as error:
            raise ShapeError(
                f"{error} Give a value for each of {listed(self.names)}, or for some by name, as "
                f"in {{{self.names[0]!r}: 1.0}}."
            ) from None
        return self.matrix.dot(wanted) if self._exact else self.checked(wanted)

    def checked(self, wanted: Array, shown: Array | None = None) -> Array:
        """Return the target for each column of values, less the origin, if the plant has one."""
        matrix = self.matrix if shown is None else self._steady_states(shown)
        reached = (self.shown if shown is None else shown) @ matrix
        size = (abs(reached) + _TOLERANCE) @ abs(wanted) + abs(wanted)
        if (abs(reached @ wanted - wanted) > _TOLERANCE * size).any():
            raise InputError(
                "setpoint: expected values at which the plant can rest, got some that no constant "
                f"control holds. Ask for fewer, by name, as in {{{self.names[0]!r}: 1.0}}."
            )
        return matrix @ wanted
