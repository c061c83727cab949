"""Gain scheduling: a controller for each operating point, run side by side."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import control
import numpy as np

from wlq.controllers import wiring
from wlq.controllers.base import BaseController, realization_of, stepper_of
from wlq.controllers.dynamic import DynamicController
from wlq.controllers.limited import LimitedController
from wlq.controllers.margins import margins_if_any
from wlq.controllers.static import Controller
from wlq.controllers.stepping import Stepper
from wlq.controllers.wiring import Wires
from wlq.errors import bad_argument
from wlq.messages import option
from wlq.numerics.linalg.dense import Array
from wlq.numerics.synthesis.blending import blend_weight
from wlq.plants.data import altered, details, origin_of
from wlq.plants.signals import ports
from wlq.plants.targets import Targets
from wlq.support import checks
from wlq.support.display import Sheet, Tabular, listed

MOST_DESIGNS = 32
"""Every local controller runs in each step, so their number is limited."""


_DISTINCT = 1e-6
"""Points that are closer, relative to their range, are one point to single precision."""


Local = Controller | DynamicController | LimitedController


class Interval(NamedTuple):
    """The way between two neighbouring operating points."""

    ratio: float = 1.0
    """How the two are blended there, as in `blend_weight`. At 1 it is linearly."""
    peak: float = np.nan
    """The greatest Ms that was found there, on a blend of their plants."""


class ScheduledController(BaseController, Tabular):
    """Local controllers, whose controls are interpolated in a scheduling variable.

    Get one from `schedule`; the constructor is private. Each local controller is told what was
    applied, so passing from one to the next is bumpless. Beyond the range, the end ones hold.

    Attributes
    ----------
    controllers : tuple
        The local controllers, in the order of `at`.
    by : str
        The name of the scheduling variable.
    at : ndarray
        Its value at each operating point, rising.
    guaranteed_costs : ndarray
        Each design's guarantee at its own operating point, or NaN if a controller was given.
    system : System
        The plant of the middle design, whose operating point is the default set point.
    """

    controllers: tuple[Local, ...]
    by: str
    at: Array
    guaranteed_costs: Array
    _intervals: tuple[Interval, ...]
    _steppers: tuple[Stepper, ...]
    _index: int

    def __init__(
        self,
        controllers: Sequence[Local],
        by: str,
        at: Array,
        guarantees: Array,
        intervals: Sequence[Interval] = (),
    ) -> None:
        _require_alike(controllers)
        order = np.argsort(at)
        if (np.diff(at[order]) <= _DISTINCT * (np.ptp(at) + abs(at).max() * _DISTINCT)).any():
            raise bad_argument(
                "at",
                f"expected a different value of {by} for each design, got "
                f"{listed([f'{value:.4g}' for value in at])}. Give the operating points in "
                + option("at")
                + ", or schedule by another signal.",
            )
        middle = controllers[order[(len(at) - 1) // 2]]
        self._set(controllers=tuple(controllers[i] for i in order), by=by, at=at[order])
        self._set(guaranteed_costs=guarantees[order], system=middle.system)
        self._set(_intervals=tuple(intervals) or (Interval(),) * (len(at) - 1))
        self._set(_realization=realization_of(middle), _stepper=stepper_of(middle))
        self._set(_steppers=tuple(map(stepper_of, self.controllers)))
        self._set(_index=checks.position("by", by, self._realization.sensor.output_labels))

    @cached_property
    def _targets(self) -> Targets:
        """The middle design's, but with a log that spans those of them all."""
        logs = [details(each.system).logged for each in self.controllers]
        logged = None
        if not any(log is None for log in logs):
            both = np.array(logs)
            logged = np.array([both[:, 0].min(axis=0), *both[:, 1:].max(axis=0)])
        return Targets(altered(self._realization.plant, logged=logged))

    def _setpoint(self, setpoint: Any) -> Array:
        """Return a row of set points for now, and one for each later step of any preview."""
        targets = self._targets
        rows = self._stepper.rows
        if setpoint is None:
            return np.tile(targets.origin, (rows, 1))
        found = targets.profile(setpoint, rows) if rows > 1 else targets.target(setpoint)[:, None]
        return (targets.shown @ targets.watched(found)).T + targets.origin

    def _start(self, y: Array, setpoint: Any, applied: Array | None) -> Array:
        r = self._setpoint(setpoint)[0]
        starts = [each.started(y, each.target_of(r), applied) for each in self._steppers]
        return np.concatenate([*starts, [origin_of(self._realization.sensor)[0][self._index]]])

    def _advance(
        self, state: Array, y: Array, r: Array, applied: Array | None
    ) -> tuple[Array, Array]:
        """Return u and the next state, which is each local one and then the scheduling variable."""
        steppers = self._steppers
        m = self._steppers[0].m
        value = state[-1] if np.isnan(y[self._index]) else y[self._index]
        place = float(np.interp(value, self.at, np.arange(len(self.at))))
        low = int(place)
        fraction = place % 1
        weight = blend_weight(fraction, self._intervals[low].ratio) if fraction else 0.0
        decided = []
        states = np.split(state, np.cumsum([each.size for each in steppers]))
        for i, (each, z) in enumerate(zip(steppers, states, strict=False)):
            z = z if applied is None else each.told(z, applied)
            known = each.filled(y, z, each.target_of(r[0]))
            profile = each.target_of(r) if len(r) > 1 else None
            decided.append(each.advance(known, plans=low <= i < place + 1, profile=profile)[0])
        below = decided[low][:m]
        above = decided[math.ceil(place)][:m]
        u = np.clip(below + weight * (above - below), *np.sort([below, above], axis=0))
        pairs = zip(steppers, decided, strict=True)
        onward = [X[m:] + each.feed @ (u - X[:m]) for each, X in pairs]
        return u, np.concatenate([*onward, [value]])

    def _step(
        self, state: Any, y: Any, setpoint: Any, measured: Any, applied: Any
    ) -> tuple[Array, Array]:
        reading = self._reading(y, measured)
        r = self._setpoint(setpoint)
        told = self._applied(applied)
        with np.errstate(all="ignore"):
            if state is None:
                return self._advance(self._start(reading, setpoint, told), reading, r, None)
            size = sum(each.size for each in self._steppers) + 1
            return self._advance(checks.shaped("state", state, (size,)), reading, r, told)

    def _wired(self, name: str | None, wires: Wires) -> control.NonlinearIOSystem:
        sensor = self._realization.sensor
        steppers = self._steppers
        tracking, applied, _ = wires
        read = ports(sensor.output_labels)
        controls = ports(sensor.control_labels)
        goals = wiring.setpoint_ports(steppers[0]) * tracking
        order = np.roll(np.arange(len(read)), details(sensor).measured * tracking)

        def step(_t: float, state: Array, inputs: Array) -> Array:
            r, reading, told = np.split(inputs, np.cumsum([len(goals), len(read)]))
            y = np.where(np.isfinite(reading), reading, np.nan)[np.argsort(order)]
            r = r.reshape(steppers[0].rows, -1) if tracking else self._setpoint(None)
            u, onward = self._advance(state, steppers[0].screened(y), r, None)
            if applied:
                onward[:-1] += np.vstack([each.feed for each in steppers]) @ (told - u)
            return np.append(u, onward)

        inputs = goals + [read[i] for i in order] + [f"applied_{u}" for u in controls] * applied
        states = wiring.controller_states(sum(each.size for each in steppers) + 1)
        return wiring.stepping_system(step, (inputs, controls), states, sensor.dt, name)

    def __repr__(self) -> str:
        return f"<ScheduledController: {len(self.at)} operating points, by {self.by}>"

    def _sheet(self) -> Sheet:
        rows = []
        for at, each, cost in zip(self.at, self.controllers, self.guaranteed_costs, strict=True):
            linear = getattr(each, "controller", each)
            own = realization_of(each)
            margins = margins_if_any(own.plant, realization_of(linear).feedback)
            figures = cost, margins.sensitivity if margins else np.nan
            shown = ["unknown" if np.isnan(figure) else f"{figure:.3g}" for figure in figures]
            rows.append((f"{at:.4g}", *shown, repr(linear).strip("<>")))
        notes = ["Each guarantee holds at its own point. No guarantee covers the way between them."]
        peak = np.max([interval.peak for interval in self._intervals])
        if np.isfinite(peak):
            notes.append(f"On blends of their plants, the peak sensitivity is at most {peak:.3g}.")
        header = self.by, "Guaranteed cost", "Peak sensitivity", "Controller"
        return Sheet("Schedule", rows, header, notes)


def _require_alike(controllers: Sequence[Local]) -> None:
    def facts(controller: Local) -> dict[str, Any]:
        own = realization_of(controller)
        targets = stepper_of(controller).targets
        if own.horizon or own.feedforward is not None or details(own.plant).integrators:
            raise bad_argument(
                "designs",
                "expected controllers for the average cost, on plants with no added "
                "integrators. Use wlq.design, with offset_free=True.",
            )
        limits = [getattr(controller, kind, {}) for kind in ("limits", "rates", "sensors")]
        held = [targets.names[i] for i in targets.held]
        signals = own.sensor.output_labels, own.sensor.control_labels, held
        return {
            "signals": signals,
            "steps": f"{float(own.sensor.dt):.4g}",
            "limits": tuple(limits),
            "rows of preview": own.profile_rows,
        }

    remedies = {
        "signals": "Identify each log with the same controls, outputs and measured signals.",
        "steps": "Identify each log with the same " + option("dt") + ".",
        "limits": "Give each design the same with_limits, or none.",
        "rows of preview": "Give each design the same " + option("preview") + ".",
    }
    first, *others = map(facts, controllers)
    for (i, other), (name, remedy) in product(enumerate(others, 1), remedies.items()):
        if other[name] != first[name]:
            raise bad_argument(
                "designs",
                f"expected the same {name} in all, got {first[name]} in the first and "
                f"{other[name]} in designs[{i}]. " + remedy,
            )


def targets_of(schedule: ScheduledController) -> Targets:
    """Return what checks a schedule's set points."""
    return schedule._targets


def intervals_of(schedule: ScheduledController) -> tuple[Interval, ...]:
    """Return how a schedule blends between each of its points and the next."""
    return schedule._intervals
