"""The limits that a user asks for, checked."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from wlq.errors import bad_argument
from wlq.numerics.linalg.dense import Array, identity
from wlq.plants.data import origin_of
from wlq.plants.system import System
from wlq.support import checks

LONGEST_HORIZON = 200
"""The plan's work grows as the cube of its moves, and no example has gained from this many."""

MOST_VARIABLES = 2000
"""The limit on the horizon times the number of controls and of limited states and outputs."""


class Bounds(NamedTuple):
    """Limits on each of the states, the controls and the outputs, in that order."""

    low: Array
    high: Array
    rate: Array
    """The largest change of each control in one step."""
    risk: float
    horizon: int
    """0 until one is chosen."""
    sensors: Array | None = None
    """The least and the greatest valid value of each reading, in two rows, if any has a range."""

    @property
    def restricts(self) -> bool:
        """Whether any signal or rate has a limit."""
        return bool(self.limited.size or np.isfinite(self.rate).any())

    @property
    def limited(self) -> Array:
        """The indices of the signals that have a limit."""
        return np.flatnonzero(np.isfinite(self.low) | np.isfinite(self.high))

    def soft(self, system: System) -> Array:
        """Return the indices of the limited states and outputs."""
        return np.setdiff1d(self.limited, system.nstates + np.arange(system.ncontrols))

    def longest(self, system: System) -> int:
        """Return the longest horizon allowed."""
        return min(LONGEST_HORIZON, MOST_VARIABLES // (system.ncontrols + len(self.soft(system))))

    def on_controls(self, system: System) -> tuple[Array, Array]:
        """Return the low and the high limits of the controls."""
        u = slice(system.nstates, system.nstates + system.ncontrols)
        return self.low[u], self.high[u]

    def checked(self, system: System) -> Bounds:
        """Return the bounds, if a controller can be built on them."""
        most = self.longest(system)
        if self.horizon > most:
            raise bad_argument(
                "horizon",
                f"expected at most {most} steps, got {self.horizon}. To look farther "
                "ahead, sample the plant more slowly.",
            )
        if not self.restricts and self.sensors is None:
            example = {system.control_labels[0]: 2.0}
            raise bad_argument("limits", f"expected at least one, such as {example}, got none.")
        if not ((self.low <= self.high).all() and (self.rate > 0).all()):
            raise bad_argument(
                "limits", "expected each low one below the high, and positive rates."
            )
        return self._replace(risk=checks.probability("risk", self.risk))


class Limits(NamedTuple):
    """Bounds, and what a controller needs to keep within them."""

    bounds: Bounds
    H: Array
    """A correction v costs vᵀHv."""
    knots: Array
    """The steps ahead at which corrections are free. Any past the horizon are for the tail."""
    steps: Array
    """The steps ahead at which the bounds are checked."""
    low: Array
    high: Array
    """The bounds on the mean of each soft signal, by (step, signal)."""


def signal_names(system: System) -> list[str]:
    """Return the names of the signals that can have limits."""
    return system.state_labels + system.control_labels + system.output_labels


def signal_rows(system: System) -> Array:
    """Return the map from [x; u] to those signals."""
    return np.vstack([identity(sum(system.B.shape)), np.hstack([system.C, system.D])])


def signal_origins(system: System) -> Array:
    """Return the user's value of each of those signals where the plant's own is zero."""
    y, u = origin_of(system)
    return np.concatenate([np.zeros(system.nstates), u, y])


class Asked(NamedTuple):
    """The arguments of `with_limits`, as they were given."""

    limits: Any
    rates: Any
    risk: Any
    horizon: Any
    sensors: Any


def as_bounds(system: System, readings: list[str], asked: Asked) -> Bounds:
    """Check the arguments of `with_limits`, for a controller that reads some named signals."""
    limits, rates, risk, horizon, sensors = asked
    names = signal_names(system)
    controls = system.control_labels
    low, high = np.full((2, len(names)), [[-np.inf], [np.inf]])
    rate = np.full(len(controls), np.inf)
    for key, value in _named("limits", limits, names):
        if key in controls and key in system.state_labels:
            raise bad_argument(
                "limits", f"{key!r} is both a state and a control. Rename one of them."
            )
        i = system.nstates + controls.index(key) if key in controls else names.index(key)
        low[i], high[i] = _interval(f"limits[{key!r}]", value)
    for key, value in _named("rates", rates, controls):
        rate[controls.index(key)] = checks.positive(f"rates[{key!r}]", value)
    horizon = 0 if horizon is None else checks.count("horizon", horizon)
    return Bounds(low, high, rate, risk, horizon, _ranges(sensors, readings)).checked(system)


def _ranges(sensors: Any, readings: list[str]) -> Array | None:
    """Check the argument `sensors`."""
    ranges = np.full((2, len(readings)), [[-np.inf], [np.inf]])
    for key, value in _named("sensors", sensors, readings):
        low, high = _interval(f"sensors[{key!r}]", value)
        if low == high:
            raise bad_argument(f"sensors[{key!r}]", f"expected a range, got only {low:g}.")
        ranges[:, readings.index(key)] = low, high
    return ranges if np.isfinite(ranges).any() else None


def _named(argument: str, given: Any, names: list[str]) -> list[tuple[str, Any]]:
    if not isinstance(given, Mapping | None):
        raise checks.invalid(argument, f"a dict by name, such as {{{names[0]!r}: 2.0}}", given)
    for key in given or {}:
        if key not in names:
            expected = f"one of {', '.join(map(repr, dict.fromkeys(names)))}"
            raise checks.invalid(argument, expected, key, checks.suggestion(key, names))
    return list((given or {}).items())


def _interval(name: str, value: Any) -> tuple[float, float]:
    expected = "(low, high), either of which may be None, or one positive number"
    if isinstance(value, tuple | list | np.ndarray) and np.shape(np.array(value, object)) == (2,):
        low = -np.inf if value[0] is None else checks.real_number(name, value[0], expected)
        high = np.inf if value[1] is None else checks.real_number(name, value[1], expected)
    else:
        high = checks.real_number(name, value, expected)
        low = -high
    if low > high or low == np.inf or high == -np.inf:
        got = f"{low:g} and {high:g}"
        raise bad_argument(name, f"expected a low limit not above the high one, got {got}.")
    return low, high
