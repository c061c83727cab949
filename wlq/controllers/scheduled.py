"""Gain scheduling: a controller for each operating point, run side by side."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from itertools import product
from typing import Any

import control
import numpy as np
from numpy.typing import ArrayLike

from wlq.controllers import wiring
from wlq.controllers.base import realization_of, stepper_of
from wlq.controllers.dynamic import DynamicController
from wlq.controllers.limited import LimitedController
from wlq.controllers.margins import margins_if_any
from wlq.controllers.static import Controller
from wlq.controllers.stepping import Stepper
from wlq.errors import InputError
from wlq.numerics.linalg.dense import Array
from wlq.plants.data import altered, details, origin_of
from wlq.plants.signals import ports
from wlq.plants.system import System
from wlq.plants.targets import Targets
from wlq.support import checks
from wlq.support.display import Sheet, Tabular, listed
from wlq.support.frozen import Frozen

MOST_DESIGNS = 32

_DISTINCT = 1e-6

Local = Controller | DynamicController | LimitedController


class ScheduledController(Frozen, Tabular):
    """Local controllers, whose controls are interpolated linearly in a scheduling variable.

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
    system: System
    _steppers: tuple[Stepper, ...]
    _middle: Local
    _index: int

    def __init__(self, controllers: Sequence[Local], by: str, at: Array, guarantees: Array) -> None:
        order, middle = np.argsort(at), controllers[np.argsort(at)[(len(at) - 1) // 2]]
        _require_alike(controllers)
        if (np.diff(at[order]) <= _DISTINCT * (np.ptp(at) + abs(at).max() * _DISTINCT)).any():
            raise InputError(
                f"at: expected a different value of {by} for each design, got "
                f"{listed([f'{value:.4g}' for value in at])}. Give the operating points in at=, or "
                "schedule by another signal."
            )
        names = realization_of(middle).sensor.output_labels
        self._set(controllers=tuple(controllers[i] for i in order), by=by, at=at[order])
        self._set(guaranteed_costs=guarantees[order], system=middle.system, _middle=middle)
        self._set(
            _steppers=tuple(map(stepper_of, self.controllers)),
            _index=checks.position("by", by, names),
        )

    @cached_property
    def _targets(self) -> Targets:
        """The middle design's, but with a log that spans those of them all."""
        plant, logs = (
            realization_of(self._middle).plant,
            [details(each.system).logged for each in self.controllers],
        )
        if any(log is None for log in logs):
            return Targets(altered(plant, logged=None))
        both = np.array(logs)
        return Targets(
            altered(plant, logged=np.array([both[:, 0].min(axis=0), *both[:, 1:].max(axis=0)]))
        )

    def _setpoint(self, setpoint: Any) -> Array:
        targets = self._targets
        if setpoint is None:
            return targets.origin
        return targets.shown @ targets.watched(targets.target(setpoint)) + targets.origin

    def _first(self, y: Array, r: Array, applied: Array | None) -> Array:
        starts = [each.started(y, each.target_of(r), applied) for each in self._steppers]
        value = origin_of(realization_of(self._middle).sensor)[0][self._index]
        return np.concatenate([*starts, [value]])

    def _advance(
        self, state: Array, y: Array, r: Array, applied: Array | None
    ) -> tuple[Array, Array]:
        """Return u and the next state, which is each local one and then the scheduling variable."""
        steppers, m = self._steppers, self._steppers[0].m
        value = state[-1] if np.isnan(y[self._index]) else y[self._index]
        place = float(np.interp(value, self.at, np.arange(len(self.at))))
        low, share, decided = int(place), place % 1, []
        states = np.split(state, np.cumsum([each.size for each in steppers]))
        for i, (each, z) in enumerate(zip(steppers, states, strict=False)):
            z = z if applied is None else z + each.feed @ (applied - z[each.last])
            known = each.filled(y, z, each.target_of(r))
            decided.append(each.advance(known, plans=low <= i < place + 1)[0])
        below, above = decided[low][:m], decided[low + (share > 0)][:m]
        u = np.clip(
            below + share * (above - below), np.minimum(below, above), np.maximum(below, above)
        )
        onward = [
            X[m:] + each.feed @ (u - X[:m]) for each, X in zip(steppers, decided, strict=True)
        ]
        return u, np.concatenate([*onward, [value]])

    def start(
        self,
        y: ArrayLike,
        *,
        setpoint: Any = None,
        measured: ArrayLike | None = None,
        applied: ArrayLike | None = None,
    ) -> Array:
        """Return the state that None stands for in `step`.

        Parameters
        ----------
        y, setpoint, measured, applied : array_like
            As in `DynamicController.start`.
        """
        middle = self._middle
        return self._first(
            middle._reading(y, measured), self._setpoint(setpoint), middle._applied(applied)
        )

    def step(
        self,
        state: ArrayLike | None,
        y: ArrayLike | None,
        *,
        setpoint: Any = None,
        measured: ArrayLike | None = None,
        applied: ArrayLike | None = None,
    ) -> tuple[Array, Array]:
        """Take one step of a real-time loop: read y, call this, and apply u.

        Parameters
        ----------
        state, y, setpoint, measured, applied : array_like
            As in `DynamicController.step`. While the scheduling variable is missing, its last value
            is used.

        Returns
        -------
        u : (m,) ndarray
            The control to apply now. It is always within any limits and rates on controls.
        next_state : ndarray
            The state to pass at the next step.
        """
        reading, r, told = (
            self._middle._reading(y, measured),
            self._setpoint(setpoint),
            self._middle._applied(applied),
        )
        with np.errstate(all="ignore"):
            if state is None:
                return self._advance(self._first(reading, r, told), reading, r, None)
            size = sum(each.size for each in self._steppers) + 1
            return self._advance(checks.shaped("state", state, (size,)), reading, r, told)

    def iosystem(
        self,
        *,
        name: str | None = None,
        tracking: bool = False,
        applied: bool = False,
        missing: bool = False,
    ) -> control.NonlinearIOSystem:
        """Return the whole schedule, for `control.interconnect`.

        Parameters
        ----------
        name : str, optional
            The system's name.
        tracking : bool, optional
            Whether the first inputs are ``setpoint_<output>``, and then any measured disturbances.
        applied : bool, optional
            Whether to end the inputs with ``applied_<control>``.
        missing : bool, optional
            A reading that is NaN is always taken to be missing, so this changes nothing.

        Returns
        -------
        control.NonlinearIOSystem
            From what the controllers read to the controls. Start its state at `start(y)`.
        """
        sensor, steppers = realization_of(self._middle).sensor, self._steppers
        read, controls = ports(sensor.output_labels), ports(sensor.control_labels)
        goals = [f"setpoint_{output}" for output in ports(steppers[0].targets.names)] * tracking
        order = np.roll(np.arange(len(read)), details(sensor).measured * tracking)

        def step(_t: float, state: Array, inputs: Array) -> Array:
            r, reading, told = np.split(inputs, np.cumsum([len(goals), len(read)]))
            y = np.where(np.isfinite(reading), reading, np.nan)[np.argsort(order)]
            u, onward = self._advance(state, y, r if tracking else self._setpoint(None), None)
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
            linear, own = getattr(each, "controller", each), realization_of(each)
            margins = margins_if_any(own.plant, realization_of(linear).feedback)
            figures = cost, margins.sensitivity if margins else np.nan
            shown = ["unknown" if np.isnan(figure) else f"{figure:.3g}" for figure in figures]
            rows.append((f"{at:.4g}", *shown, repr(linear).strip("<>")))
        note = "Each guarantee holds at its own point. No guarantee covers the way between them."
        return Sheet(
            "Schedule", rows, (self.by, "Guaranteed cost", "Peak sensitivity", "Controller"), [note]
        )


def _require_alike(controllers: Sequence[Local]) -> None:
    def facts(controller: Local) -> dict[str, Any]:
        own, targets = realization_of(controller), stepper_of(controller).targets
        if own.horizon or own.feedforward is not None or details(own.plant).integrators:
            raise InputError(
                "designs: expected controllers for the average cost, on plants with no added "
                "integrators. Use wlq.design, with offset_free=True."
            )
        limits = getattr(controller, "limits", {}), getattr(controller, "rates", {})
        signals = (
            own.sensor.output_labels,
            own.sensor.control_labels,
            [targets.names[i] for i in targets.held],
        )
        return {"signals": signals, "steps": f"{float(own.sensor.dt):.4g}", "limits": limits}

    remedies = {
        "signals": "Identify each log with the same controls, outputs and measured signals.",
        "steps": "Identify each log with the same dt=.",
        "limits": "Give each design the same with_limits, or none.",
    }
    first, *others = map(facts, controllers)
    for (i, other), (name, remedy) in product(enumerate(others, 1), remedies.items()):
        if other[name] != first[name]:
            raise InputError(
                f"designs: expected the same {name} in all, got {first[name]} in the first and "
                f"{other[name]} in designs[{i}]. {remedy}"
            )


def targets_of(schedule: ScheduledController) -> Targets:
    """Return what checks a schedule's set points."""
    return schedule._targets
