"""What a loop is to follow: the steady state that holds a set point, or a path."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from wlq.errors import ShapeError, bad_argument, reworded
from wlq.numerics.linalg.dense import Array, diagonal_scale, identity, square_root, without_rounding
from wlq.plants.data import details, origin_of
from wlq.plants.inverses import equilibration
from wlq.plants.system import System
from wlq.support import checks
from wlq.support.checks import real_array
from wlq.support.display import counted, listed
from wlq.warnings import ExtrapolationWarning, warn

_TOLERANCE = 1e-6
"""A set point can be held if a steady state misses it by less than this fraction."""

_RANK = 1e-10
"""A smaller miss is rounding, so that no set point need be checked."""


_BEYOND = 0.5
"""A set point is well outside the log if it is beyond its range by this fraction of that range."""


class Targets:
    """Gives the target [xd; ud], measured from the operating point, for a set point.

    Every output has a set point, but for measured disturbances and added integrators. That of an
    output which is not held is ignored.
    """

    def __init__(self, system: System) -> None:
        system, more = system.at(0), details(system)
        n, m = system.B.shape
        added = more.integrators
        count = len(system.C) - more.measured - added
        self.names = system.output_labels[:count]
        self.origin = origin_of(system)[0][:count]
        self.held = np.arange(count) if more.held is None else np.flatnonzero(more.held)
        self.shown = np.hstack([system.C, system.D])[:count]
        self.covered = np.array([[-np.inf], [np.inf]]).repeat(count, axis=1)
        """The set points, less `origin`, that are not well outside the log."""
        if more.logged is not None:
            wide = more.logged[:2] + _BEYOND * np.outer([-1, 1], more.logged[1] - more.logged[0])
            self.covered[:, self.held] = (wide[:, :count] - self.origin)[:, self.held]
        self._system = system
        self._effort = more.effort
        self._unwarned = more.logged
        # An integrator is taken to be zero. So is an innovation.
        self._free = identity(n + m)[:, np.r_[more.innovations : n - added, n : n + m]]
        steady = np.hstack([without_rounding(system.A - identity(n), identity(n)), system.B])
        self._steady = steady[more.innovations : n - added] @ self._free
        self.matrix = self._steady_states(self.shown[self.held]) @ identity(count)[self.held]
        """Takes a set point, less `origin`, to its target or else to the nearest."""
        miss = abs(self.shown @ self.matrix - identity(count))[self.held].max(initial=0.0)
        self.reachable = miss < _TOLERANCE
        self._exact = miss < _RANK

    def _steady_states(self, shown: Array) -> Array:
        """Return the map from some signals' values to the steady state of least uᵀRu."""
        both = np.vstack([self._steady, shown @ self._free])
        rows, columns = equilibration(both)
        steady, scaled = np.vsplit(both / rows / columns, [len(self._steady)])
        basis = scipy.linalg.null_space(steady, _RANK)
        if not basis.size:
            return np.zeros((len(self._free), len(shown)))
        inverse = scipy.linalg.pinv(scaled @ basis, atol=_RANK, rtol=0)
        found = self._free @ (basis @ inverse / columns[:, None] / rows[len(steady) :].T)
        if self._effort is None:
            return found
        spare = self._spare(shown)
        root = square_root(self._effort)
        m = len(root)
        return found - spare @ np.linalg.lstsq(root @ spare[-m:], root @ found[-m:])[0]

    def _spare(self, shown: Array) -> Array:
        """Return a basis of the steady states that some signals do not show."""
        both = np.vstack([self._steady, shown @ self._free])
        rows, columns = equilibration(both)
        basis = scipy.linalg.null_space(both / rows / columns, _RANK)
        return self._free @ (basis / columns[:, None])

    def directions(self) -> Array:
        """Return a basis of the steady controls that have the least uᵀRu for their outputs."""
        m = self._system.ncontrols
        r = len(self.held)
        if self._effort is None or m == r:
            return identity(m)
        unit = diagonal_scale(self._effort)[:, None]
        R = self._effort / unit / unit.T + _RANK * identity(m)
        spare = unit * self._spare(self.shown[self.held])[-m:]
        return np.linalg.svd(R @ spare)[0][:, m - r :] / unit

    def target(self, setpoint: Any) -> Array:
        """Check the argument `setpoint`, and return its target."""
        if isinstance(setpoint, Mapping):
            values = checks.vector("setpoint", list(setpoint.values()), len(setpoint))
            return self._by_name(list(setpoint), values)
        given = checks.real_array("setpoint", setpoint)
        if given.size == len(self.held) < len(self.names):
            setpoint = self.origin.copy()
            setpoint[self.held] = given.ravel()
        try:
            wanted = checks.vector("setpoint", setpoint, len(self.names)) - self.origin
        except ShapeError as error:
            raise reworded(
                error,
                f"{error} Give a value for each of {listed(self.names)}, or for some by name, as "
                f"in {{{self.names[0]!r}: 1.0}}. Rows of a profile need a design with a preview.",
            ) from None
        return self.matrix.dot(wanted) if self._exact else self.checked(wanted)

    def _by_name(self, names: list[Any], values: Array) -> Array:
        """Return the target for the values of some outputs or states, or for each row of them."""
        n = self._system.nstates
        chosen = checks.positions("setpoint", names, self.names + self._system.state_labels)
        shown = np.vstack([self.shown, np.eye(n, self.shown.shape[1])])[chosen]
        wanted = (values - np.append(self.origin, np.zeros(n))[chosen]).T
        used = [i in self.held or i >= len(self.names) for i in chosen]
        used = used if any(used) else [True] * len(used)
        return self.checked(wanted[used], shown[used])

    def profile(self, setpoint: Any, rows: int) -> Array:
        """Check rows of set points, and return a column of targets for each of so many steps."""
        if isinstance(setpoint, Mapping) and setpoint:
            columns = [_first_rows(values, rows, [1]) for values in setpoint.values()]
            return self._by_name(list(setpoint), np.hstack(columns))
        given = _first_rows(setpoint, rows, [len(self.names), len(self.held)])
        wanted = np.zeros((len(self.names), rows))
        chosen = self.held if given.shape[1] < len(self.names) else slice(None)
        wanted[chosen] = (given - self.origin[chosen]).T
        return self.matrix.dot(wanted) if self._exact else self.checked(wanted)

    def checked(self, wanted: Array, shown: Array | None = None) -> Array:
        """Return the target for each column of values, less the origin, if it is reachable."""
        matrix = self.matrix[:, self.held] if shown is None else self._steady_states(shown)
        if shown is None:
            shown = self.shown[self.held]
            wanted = wanted[self.held]
        reached = shown @ matrix
        size = (abs(reached) + _TOLERANCE) @ abs(wanted) + abs(wanted)
        if (abs(reached @ wanted - wanted) > _TOLERANCE * size).any():
            raise bad_argument(
                "setpoint",
                "it is not a reachable steady state: no constant control holds it. Ask "
                f"for fewer outputs, by name, as in {{{self.names[0]!r}: 1.0}}.",
            )
        return matrix @ wanted

    def watched(self, target: Array) -> Array:
        """Return a target, or one in each column, and warn once if it is well outside the log."""
        logged = self._unwarned
        if logged is None:
            return target
        values = self.shown.dot(target).T
        beyond = (values < self.covered[0]) | (values > self.covered[1])
        if beyond.any():
            i = int(np.argwhere(beyond)[0, -1])
            self._unwarned = None
            text = (
                f"The set point of {self.names[i]} is well outside the log, which ran from "
                f"{logged[0, i]:.4g} to {logged[1, i]:.4g}. The model was never tested there, so "
                "the guarantee may not hold. Log a test near it, and see wlq.schedule."
            )
            warn(ExtrapolationWarning(text))
        return target


def _first_rows(profile: Any, rows: int, widths: list[int]) -> Array:
    """Return so many rows of a profile, whose last one holds. It has any one of some widths."""
    if isinstance(profile, np.ndarray | list | tuple) and np.iterable(profile):
        # A long profile must not be checked whole at each step. One row may be longer than this.
        profile = profile[: max(rows, widths[0] + 1)]
    given = real_array("setpoint", profile)
    if given.ndim < 2:
        is_one_row = given.size in widths or 1 not in widths
        given = given.reshape((1, -1) if is_one_row else (-1, 1))
    if given.ndim > 2 or not len(given) or given.shape[1] not in widths:
        raise bad_argument(
            "setpoint",
            f"expected a row for each step from now on, with {counted(widths[0], 'column')}, got "
            f"rows of shape {given.shape[1:] if given.size else 'none'}. If the steps are in "
            "columns, transpose it.",
            ShapeError,
        )
    return given[np.minimum(np.arange(rows), len(given) - 1)]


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
