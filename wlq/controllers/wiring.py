"""Build python-control systems from wlq's laws."""

from __future__ import annotations

from collections.abc import Callable

import control
import numpy as np

from wlq.controllers.closed_loop import ClosedLoop
from wlq.errors import InputError
from wlq.numerics.game.law import Law
from wlq.numerics.linalg.dense import Array
from wlq.plants.data import details, require_constant, with_past
from wlq.plants.signals import numbered, ports
from wlq.plants.system import System


def static_gain(D: Array, dt: float, inputs: list[str], outputs: list[str]) -> control.StateSpace:
    """Return a named `StateSpace` with no state."""
    return control.ss([], [], [], D, dt=dt, inputs=ports(inputs), outputs=ports(outputs))


def linear_system(
    matrix: Array, signals: tuple[list[str], list[str]], states: list[str], dt: float
) -> control.StateSpace:
    """Return the linear part of [outputs; next state] = matrix·[inputs; state; 1]."""
    inputs, outputs = map(ports, signals)
    rows = np.vsplit(matrix[:, :-1], [len(outputs)])
    (D, C), (B, A) = (np.hsplit(part, [len(inputs)]) for part in rows)
    named = {"inputs": inputs, "outputs": outputs, "states": states}
    return control.ss(A, B, C, D, dt, remove_useless_states=False, **named)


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
    loop, shown = ClosedLoop(plant, law), np.r_[: system.nstates, -system.ncontrols : 0]
    through = details(sensor).feedthrough[:, system.ncontrols :]
    return control.ss(
        loop.F,
        loop.disturbance + loop.noise @ through,
        loop.signals[shown],
        np.vstack([0 * system.Xi, law.Theta[: system.ncontrols, : len(through)] @ through]),
        system.dt,
        states=plant.state_labels + controller_states(law.order),
        inputs=ports(system.disturbance_labels),
        outputs=ports(system.state_labels + system.control_labels),
        remove_useless_states=False,
    )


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
