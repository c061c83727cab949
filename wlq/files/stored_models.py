"""Plants and controllers, to their fields and back."""

from __future__ import annotations

from typing import Any

import numpy as np

from wlq.controllers.bounds import Bounds, signal_names
from wlq.controllers.dynamic import DynamicController
from wlq.controllers.given import AnyController
from wlq.controllers.limited import LimitedController, Outlook
from wlq.controllers.static import Controller
from wlq.errors import InputError
from wlq.files.record import Record
from wlq.numerics.game.law import Law
from wlq.plants.signals import sampling_time
from wlq.plants.system import System, require_constant

Fields = dict[str, Any]

_NAMES = {"x": "states", "u": "controls", "w": "disturbances", "y": "outputs"}


def system_fields(system: System) -> Fields:
    """Describe a plant."""
    return {
        "kind": "System",
        "dt": system.dt,
        **{field: system._labels[key] for key, field in _NAMES.items()},
        **{name: getattr(system, name) for name in ("A", "B", "Xi", "offset", "C")},
        "feedthrough": system._feedthrough,
        "integrators": system._integrators,
    }


def system_from(record: Record) -> System:
    """Rebuild a plant."""
    labels = {key: record.names(field) for key, field in _NAMES.items()}
    n, m, k, p = map(len, labels.values())
    A = record.array("A", (n, n), ("T", n, n))
    lead = A.shape[:-2]
    B, Xi = record.array("B", (*lead, n, m)), record.array("Xi", (*lead, n, k))
    if (integrators := record.count("integrators", 0)) >= min(n, p):
        raise InputError(f"integrators: expected fewer than the outputs, got {integrators}.")
    dt = sampling_time(True, record["dt"])
    return System._assembled(A, B, Xi, record.array("C", (p, n)), labels, dt)._with(
        offset=record.array("offset", (*lead, n)),
        _feedthrough=record.array("feedthrough", (p, m + k)),
        _integrators=integrators,
    )


def controller_fields(controller: AnyController) -> Fields:
    """Describe a linear controller."""
    system = system_fields(controller.system)
    if isinstance(controller, Controller):
        law = {"K": controller.K, "offset": controller.offset}
        return {
            "kind": "Controller",
            "system": system,
            **law,
            "reference": controller._reference_part,
        }
    Theta, _, _, S, Psi, W = controller._description
    parts = {
        "order": len(controller.state_offset),
        "matrix": Theta,
        "start": S,
        "windup": Psi,
        "expected": W,
    }
    return {"kind": "DynamicController", "system": system, **parts}


def controller_from(record: Record) -> AnyController:
    """Rebuild a linear controller."""
    system = system_from(record.part("system"))
    n, m, p = system.nstates, system.ncontrols, len(system.C)
    if record.choice("kind", ("Controller", "DynamicController")) == "Controller":
        K = record.array("K", (m, n), ("T", m, n))
        controller = Controller(system, K, record.array("offset", K.shape[:-1]))
        controller._set(_reference_part=record.optional("reference", K.shape[:-1]))
        return controller
    q = record.count("order", 0)
    law = Law(
        record.array("matrix", (m + q, p + q + 1)),
        system.C,
        S=record.optional("start", (q, p)),
        Psi=record.optional("windup", (q, m)),
        W=record.optional("expected", (system.ndisturbances, p + q + 1)),
    )
    return DynamicController._described(system, law)


def limited_fields(limited: LimitedController) -> Fields:
    """Describe a controller with limits."""
    H, W, low, high = limited._outlook
    return {
        "kind": "LimitedController",
        "system": system_fields(limited.system),
        "controller": controller_fields(limited.controller),
        **limited._bounds._asdict(),
        **{"H": H, "expected": W, "mean_low": low.ravel(), "mean_high": high.ravel()},
    }


def limited_from(record: Record) -> LimitedController:
    """Rebuild a controller with limits."""
    linear = controller_from(record.part("controller"))
    system, law = system_from(record.part("system")), linear._law()
    (n, m), count = system.B.shape[-2:], len(signal_names(system))
    require_constant(system, "limits")
    if linear._horizon or linear.system.ncontrols != m or not np.array_equal(law.C, np.eye(n)):
        raise InputError("controller: expected one that reads the states, and does not vary.")
    bounds = Bounds(
        record.array("low", (count,), finite=False),
        record.array("high", (count,), finite=False),
        record.array("rate", (m,), finite=False),
        record.number("risk"),
        record.count("horizon"),
    ).checked(system)
    soft = len(bounds.soft(system))
    outlook = Outlook(
        record.array("H", (m, m)),
        record.array("expected", (system.ndisturbances, n + law.order + 1)),
        *(record.bounds(name, bounds.horizon + 1, soft) for name in ("mean_low", "mean_high")),
    )
    return LimitedController(system, linear, bounds, outlook)
