"""What other layers do with a plant, beyond its public interface."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import control
import numpy as np

from wlq.errors import InputError
from wlq.numerics.linalg.dense import Array
from wlq.numerics.riccati.data import Game
from wlq.plants.system import Details, System
from wlq.support.allocation import require_memory
from wlq.support.checks import brief
from wlq.support.weights import Weights

_SMALL = 300
"""A game with fewer signals is not worth a look at the memory limit."""


def as_system(system: Any) -> System:
    """Return a `System`, wrapping a bare discrete model."""
    if isinstance(system, System):
        return system
    if isinstance(system, control.InputOutputSystem):
        return System(system)
    raise InputError(
        f"system: expected a wlq.System or a control.StateSpace, got {brief(system)}. If you have "
        "no model, fit one to a log of controls and outputs with wlq.identify, and pass it to "
        "wlq.design or wlq.IdentifiedMinimax."
    )


def details(system: System) -> Details:
    """Return what a plant keeps from its users."""
    return system._details


def assembled(
    matrices: Sequence[Any],
    labels: Mapping[str, Sequence[str]],
    dt: float,
    *,
    continuous: bool = False,
    delay: Any = 0,
    **more: Any,
) -> System:
    """Build a plant from A, B, Xi and C, with any more attributes or `Details`."""
    system = System._assembled(*matrices, labels, dt)._with(**more)
    if continuous:
        system._discretize()
    system._delay_by(delay)
    return system


def altered(system: System, **changes: Any) -> System:
    """Return a copy of a plant with other attributes or `Details`, unchecked."""
    return system._with(**changes)


def with_past(system: System, least: int = 0) -> System:
    """Return the plant with as many past controls among its states as its delay needs, or more."""
    return system._with_past(least)


def measuring_state(system: System) -> System:
    """Return the same plant with its whole state as its output."""
    return system._measuring_state()


def input_ports(system: System) -> list[str]:
    """Return the controls' and the disturbances' names, as python-control takes them."""
    return system._inputs()


def origin_of(system: System) -> tuple[Array, Array]:
    """Return the values of y and u, in the user's terms, at which the plant's own are zero."""
    origin, p = system._details.origin, len(system.C)
    origin = np.zeros(p + system.ncontrols) if origin is None else origin
    return origin[:p], origin[p:]


def game_of(system: System, weights: Weights | None = None) -> Game:
    """Return a plant's linear game, whose cost is zero if there are no weights."""
    n, m = system.B.shape[-2:]
    free = np.zeros((n, n)), np.zeros((m, m)), np.zeros((n, m))
    return Game(system.A, system.B, system.Xi, *(weights or free))


def require_room(system: System, horizon: float | None, order: int = 0) -> None:
    """Refuse a game whose matrices would not fit, with `order` more states than the plant."""
    n, m, k = system.nstates + order + 1, system.ncontrols + order, system.ndisturbances
    stage = 9 * n * n + 4 * n * m + 6 * n * k + 3 * k * k
    if horizon is not None:
        require_memory(horizon * stage, f"horizon={horizon}")
    elif n + m + k > _SMALL:
        require_memory(
            4 * stage + 6 * m * m, f"A game of {n - 1} states, {m} controls and {k} disturbances"
        )
