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
from wlq.plants.signals import named_system, numbered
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
    loop, shown = ClosedLoop(plant, law), np.r_[: system.nstates, -system.ncontrols : 0]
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
