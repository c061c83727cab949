"""Build python-control systems from wlq's laws."""

from __future__ import annotations

from collections.abc import Callable

import control
import numpy as np

from wlq.errors import InputError
from wlq.models.system import System, numbered
from wlq.numerics.game.law import Law
from wlq.numerics.linalg.dense import Array, padded


def static_gain(D: Array, dt: float, inputs: list[str], outputs: list[str]) -> control.StateSpace:
    """Return a named `StateSpace` with no state."""
    return control.ss([], [], [], D, dt=dt, inputs=inputs, outputs=outputs)


def static_map(
    function: Callable[[Array, int], Array],
    horizon: int | None,
    dt: float,
    signals: tuple[list[str], list[str]],
    name: str | None,
) -> control.NonlinearIOSystem:
    """Return a stateless system whose output is `function(inputs, step)`."""

    def output(t: float, _state: Array, inputs: Array, _params: object) -> Array:
        if horizon is None:
            return function(inputs, 0)
        step = round(t / dt)
        if not 0 <= step <= horizon:
            raise InputError(
                f"t: expected a time within the horizon, from 0 to {horizon * dt:g}, got {t:g}."
            )
        # python-control asks for an output at the final time too, where it moves nothing.
        return function(inputs, min(step, horizon - 1))

    return control.nlsys(None, output, inputs=signals[0], outputs=signals[1], dt=dt, name=name)


def closed_loop(system: System, law: Law) -> control.StateSpace:
    """Return the linear part of the loop, from w to [x, u]."""
    n, m, q = system.nstates, system.ncontrols, law.order
    outputs = np.vstack([np.eye(n, n + q), -law.K[:m, :-1]])
    return control.ss(
        law.closed_matrix(system.A, system.B),
        padded(system.Xi, q, 0),
        outputs,
        np.zeros((n + m, system.ndisturbances)),
        system.dt,
        states=system.state_labels + controller_states(q),
        inputs=system.disturbance_labels,
        outputs=system.state_labels + system.control_labels,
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
