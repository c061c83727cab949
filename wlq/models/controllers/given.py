"""Check a controller that a user brings to be judged."""

from __future__ import annotations

from typing import Any

import control
import numpy as np

from wlq.errors import InputError, ShapeError
from wlq.models.checks import shaped
from wlq.models.controllers.dynamic import DynamicController, require_timebase
from wlq.models.controllers.static import Controller
from wlq.models.controllers.wiring import static_gain
from wlq.models.system import System

AnyController = Controller | DynamicController


def as_controller(
    given: Any, system: System, horizon: int | None, *, measured: bool
) -> AnyController:
    """Return `given` as a controller for `system`, which sees only its outputs if `measured`."""
    n, m, p = system.nstates, system.ncontrols, len(system.C)
    if isinstance(given, control.StateSpace):
        controller = DynamicController(system if measured else system._measuring_state(), given)
        static = not measured and not given.nstates
        return Controller(system, -controller._Theta[:, :-1]) if static else controller
    if isinstance(given, control.InputOutputSystem):
        raise InputError(
            f"controller: expected a linear one, got a {type(given).__name__}. Convert a transfer "
            "function with control.ss, or pass the wlq controller itself."
        )
    if not isinstance(given, AnyController):
        if measured:
            D = -shaped("controller", given, (m, p))
            gain = static_gain(D, system.dt, system.output_labels, system.control_labels)
            return DynamicController(system, gain)
        given = Controller(system, shaped("controller", given, (m, n), ("T", m, n)))

    theirs = given.system
    if measured and isinstance(given, Controller):
        raise InputError(
            "controller: expected one that works from the measurements, got state feedback. Pass a "
            "DynamicController or a StateSpace from y to u, or judge it in an AverageCostMinimax."
        )
    wanted = (p if measured else n, m)
    got = (len(theirs.C) if measured else theirs.nstates, theirs.ncontrols)
    if got != wanted:
        raise ShapeError(
            f"controller: expected one from {wanted[0]} signals to {m} controls, got one from "
            f"{got[0]} to {got[1]}."
        )
    require_timebase(system, theirs.dt)
    if given._horizon not in (None, horizon):
        expected = f"a horizon of {horizon}" if horizon else "one that does not vary in time"
        raise InputError(f"controller: expected {expected}, got one of {given._horizon} stages.")
    if measured and not np.array_equal(theirs.C, system.C):  # It is fed this plant's outputs.
        return DynamicController._from_law(system, given._law())
    return given
