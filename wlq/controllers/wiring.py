"""Build python-control systems from wlq's laws."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import control
import numpy as np

from wlq.controllers.closed_loop import ClosedLoop
from wlq.controllers.stepping import Realization, Stepper
from wlq.errors import InputError, bad_argument
from wlq.numerics.game.law import Law
from wlq.numerics.linalg.dense import Array, identity
from wlq.plants.data import details, input_ports, require_constant, with_past
from wlq.plants.inverses import exact_solution
from wlq.plants.signals import named_system, numbered, ports, require_distinct, step_at
from wlq.plants.system import System


def linear_system(
    matrix: Array, signals: tuple[list[str], list[str]], states: list[str], dt: float
) -> control.StateSpace:
    """Return the linear part of [outputs; next state] = matrix·[inputs; state; 1]."""
    rows = np.vsplit(matrix[:, :-1], [len(signals[1])])
    (D, C), (B, A) = (np.hsplit(part, [len(signals[0])]) for part in rows)
    return named_system((A, B, C, D), dt, *signals, states=states)


def affine(*parts: Array) -> Array:
    """Join vectors, and append the constant 1."""
    return np.concatenate([*parts, [1.0]])


def stepping_system(
    step: Callable[[float, Array, Array], Array],
    signals: tuple[list[str], list[str]],
    states: list[str],
    dt: float,
    name: str | None,
) -> control.NonlinearIOSystem:
    """Return the system for which `step(t, state, inputs)` is its outputs, then its next state."""
    inputs, outputs = signals

    def part(rows: slice) -> Callable[..., Array]:
        return lambda t, state, given, _params: step(t, np.ravel(state)[: len(states)], given)[rows]

    update = part(slice(len(outputs), None)) if states else None
    named = {"inputs": inputs, "outputs": outputs, "states": states or None}
    return control.nlsys(update, part(slice(len(outputs))), dt=dt, name=name, **named)


def closed_loop(system: System, law: Law, sensor: System) -> control.StateSpace:
    """Return the linear part of the loop, from w to [x, u]."""
    require_constant(system, "one closed loop")
    plant = with_past(system)
    loop = ClosedLoop(plant, law)
    shown = np.r_[: system.nstates, -system.ncontrols : 0]
    through = details(sensor).feedthrough[:, system.ncontrols :]
    D = np.vstack([0 * system.Xi, law.Theta[: system.ncontrols, : len(through)] @ through])
    matrices = loop.F, loop.disturbance + loop.noise @ through, loop.signals[shown], D
    names = system.disturbance_labels, system.state_labels + system.control_labels
    states = plant.state_labels + controller_states(law.order)
    return named_system(matrices, system.dt, *names, states=states)


def controller_states(order: int) -> list[str]:
    """Return the names of a dynamic controller's states."""
    return numbered("xc", order)


def require_static(kind: str, horizon: int | None) -> None:
    """Refuse to give one linear model for a law that varies in time."""
    if horizon is not None:
        raise InputError(
            f"This {kind} varies in time, so no one StateSpace describes it. Use .at(t) for one "
            "stage, or .iosystem() for the whole law."
        )


class Wires(NamedTuple):
    """The options of `iosystem`."""

    tracking: bool
    applied: bool
    missing: bool


def setpoint_ports(stepper: Stepper) -> list[str]:
    """Return the names of the set points, and then those of each later row of a profile."""
    present = [f"setpoint_{output}" for output in ports(stepper.targets.names)]
    later = []
    for k in range(1, stepper.rows):
        later += [f"{name}_in_{k}" for name in present]
    return present + later


def wired(
    realization: Realization, stepper: Stepper, name: str | None, wires: Wires
) -> control.NonlinearIOSystem:
    """Return the system that takes the stepper's steps."""
    plant, sensor, law, *_ = realization
    more = details(sensor)
    p, m = sensor.D.shape
    controls = ports(sensor.control_labels)
    require_distinct(sensor.output_labels, input_ports(sensor))
    added = more.integrators if wires.tracking else 0
    n = plant.nstates
    read = ports(sensor.output_labels)
    outputs = p - added - more.measured
    goals = []
    to_target = np.zeros((n + m, 0))
    origin = np.zeros(0)
    order = np.arange(p - added)
    previews = wires.tracking and stepper.rows > 1
    by_output = more.innovations or realization.offset_free or realization.limits
    if previews or (wires.tracking and by_output and not realization.reads_states):
        goals = setpoint_ports(stepper)
        to_target = stepper.targets.matrix
        origin = stepper.targets.origin
        order = np.roll(order, more.measured)
    elif wires.tracking:
        goals = numbered("xd", n - added) + numbered("ud", m)
        to_target = np.delete(identity(n + m), np.s_[n - added : n], axis=1)
        origin = np.zeros(len(goals))

    names = controller_states(law.order)
    names[stepper.state.own.stop : stepper.state.own.stop] = [
        f"last_{control}" for control in controls
    ]
    shown = np.arange(stepper.size) < stepper.shown
    if wires.missing or stepper.sensors is not None or (realization.limits and more.integrators):
        shown[stepper.state.hidden] = True
    seen = np.hstack([sensor.C, sensor.D])
    summed = _summed(sensor.at(0), n - added)
    cuts = np.cumsum([len(goals), outputs + more.measured])

    def step(t: float, state: Array, inputs: Array) -> Array:
        goal, reading, applied = np.split(inputs, cuts)
        rows = goal.reshape(stepper.rows if previews else 1, len(origin))
        profile = stepper.targets.watched(to_target @ (rows - origin).T)
        target = profile[:, 0]
        y = np.empty(p)
        z = np.zeros(stepper.size)
        y[order], y[p - added :], z[shown] = reading, state[shown.sum() :], state[: shown.sum()]
        if not (np.isfinite(y).all() or shown[stepper.state.hidden].all()):
            raise bad_argument(
                "y",
                f"expected finite readings, got {y} at time {t:g}. If those are missing "
                "ones, use iosystem(missing=True).",
            )
        known = stepper.filled(stepper.screened(np.where(np.isinf(y), np.nan, y)), z, target)
        stage = step_at(t, sensor.dt, stepper.horizon)
        decided, _ = stepper.advance(known, stage, profile=profile if previews else None)
        u, z = np.split(decided, [m])
        if wires.applied:
            z += stepper.feed @ (applied - u)
        error = known[:p] - seen @ target - sensor.D @ (u - target[n:])
        return np.concatenate([u, z[shown], summed @ error])

    inputs = goals + [read[i] for i in order]
    inputs += [f"applied_{control}" for control in controls] if wires.applied else []
    states = [label for label, kept in zip(names, shown, strict=True) if kept]
    states += plant.state_labels[n - added :]
    return stepping_system(step, (inputs, controls), states, sensor.dt, name)


def _summed(plant: System, n: int) -> Array:
    """Return the map from the outputs, integrators included, to the integrators' next values."""
    rows = [exact_solution(plant.C.T, row) for row in plant.A[n:]]
    if any(row is None for row in rows):
        raise bad_argument(
            "tracking",
            "expected integrators of what is measured, got one of something that the "
            "outputs do not show. Pass with_integrators rows of the plant's C.",
        )
    return np.reshape(np.array(rows), (len(rows), len(plant.C)))
