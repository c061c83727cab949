"""Check a controller that a user brings to be judged."""

from __future__ import annotations

from typing import Any

import control
import numpy as np

from wlq.controllers.dynamic import DynamicController
from wlq.controllers.limited import LimitedController
from wlq.controllers.pid import from_realization
from wlq.controllers.scheduled import ScheduledController
from wlq.controllers.static import Controller
from wlq.controllers.stepping import Realization
from wlq.errors import ShapeError, bad_argument
from wlq.numerics.game.law import Law
from wlq.numerics.synthesis.laws import holding_last
from wlq.plants.conversion import realized
from wlq.plants.data import altered, details, measuring_state, origin_of
from wlq.plants.signals import matched, named_system, require_timebase
from wlq.plants.system import System
from wlq.support.checks import shaped

AnyController = Controller | DynamicController


def as_controller(
    given: Any, system: System, horizon: int | None, *, measured: bool
) -> AnyController:
    """Return `given` as a controller for `system`, which sees only its outputs if `measured`."""
    n = system.nstates
    m = system.ncontrols
    p = len(system.C)
    if isinstance(given, ScheduledController):
        raise bad_argument(
            "controller",
            "expected one for one operating point, got a schedule, which has no one "
            "plant. Pass one of its .controllers, or run it on your plant with step or iosystem.",
        )
    if isinstance(given, LimitedController):
        raise bad_argument(
            "controller",
            "expected a linear one, got one with limits, whose cost has no exact "
            "formula. Judge its .controller, or measure its cost with simulate or backtest.",
        )
    if isinstance(given, control.InputOutputSystem):
        if not isinstance(given, control.LTI):
            raise bad_argument(
                "controller",
                f"expected a linear one, got a {type(given).__name__}. Pass the wlq "
                "controller itself, or linearize this one with control.linearize.",
            )
        given = realized("controller", given)
        # Under state feedback, one that has an input for each output and not each state reads y.
        reads_y = measured or given.ninputs == p != n
        controller = DynamicController(system if reads_y else measuring_state(system), given)
        static = not reads_y and not given.nstates
        return Controller(system, -controller.statespace.D) if static else controller
    if not isinstance(given, AnyController):
        if measured:
            D = -shaped("controller", given, (m, p))
            gain = named_system(
                ([], [], [], D), system.dt, system.output_labels, system.control_labels
            )
            return DynamicController(system, gain)
        given = Controller(system, shaped("controller", given, (m, n), ("T", m, n)))

    theirs = given.system
    if measured and isinstance(given, Controller):
        raise bad_argument(
            "controller",
            "expected one that works from the measurements, got state feedback. Pass a "
            "DynamicController or a StateSpace from y to u, or judge it in an AverageCostMinimax.",
        )
    wanted = (p if measured else n, m)
    got = (len(theirs.C) if measured else theirs.nstates, theirs.ncontrols)
    if got != wanted:
        raise bad_argument(
            "controller",
            f"expected one from {wanted[0]} signals to {m} controls, got one from "
            f"{got[0]} to {got[1]}.",
            ShapeError,
        )
    require_timebase(system.dt, theirs.dt)
    stages = given._realization.horizon
    if stages not in (None, horizon):
        expected = f"a horizon of {horizon}" if horizon else "one that does not vary in time"
        raise bad_argument("controller", f"expected {expected}, got one of {stages} stages.")
    return given if theirs is system else _rewired(given, system, measured)


def _rewired(given: AnyController, system: System, measured: bool) -> AnyController:
    """Join a controller to another plant than its own, by the names of their signals."""
    theirs = given.system
    key = "y" if measured else "x"
    labels = details(system).labels
    own = details(theirs).labels
    read = matched("controller", own[key], labels[key])
    u = matched("controller", theirs.control_labels, system.control_labels)
    same_sensor = np.array_equal(theirs.C, system.C) and np.array_equal(theirs.D, system.D)
    same_sensor = same_sensor and all(map(np.array_equal, origin_of(theirs), origin_of(system)))
    if read == sorted(read) and u == sorted(u) and (same_sensor or not measured):
        return given
    if isinstance(given, Controller):
        return Controller(system, given.K[..., u, :][..., read], given.offset[..., u])
    law = given._realization.law.visible()
    Theta = np.concatenate([law.Theta[..., u, :], law.Theta[..., len(u) :, :]], axis=-2)
    S = law.S
    if measured:
        Theta = np.concatenate([Theta[..., read], Theta[..., len(read) :]], axis=-1)
        S = None if S is None else S[:, read]
        # It keeps its own operating point, which is a constant on this plant's deviations.
        y0, u0 = origin_of(theirs)
        y1, u1 = origin_of(system)
        Theta[..., -1] += Theta[..., : len(read)] @ (y1 - y0[read])
        Theta[..., : len(u), -1] += u0[u] - u1
    else:  # It keeps its own sensor.
        through = np.hstack([theirs.D[:, u], np.zeros((len(theirs.C), system.ndisturbances))])
        labels = labels | {"y": own["y"]}
        system = altered(system, C=theirs.C[:, read], feedthrough=through, labels=labels)
    law = Law(Theta, system.C, None, S, None if law.Psi is None else law.Psi[:, u])
    return from_realization(Realization(system, system, holding_last(law)))
