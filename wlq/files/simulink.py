"""A controller as the variables of a MAT-file."""

from __future__ import annotations

import io
from typing import Any

import numpy as np

from wlq.controllers.base import BaseController, realization_of, stepper_of
from wlq.controllers.bounds import signal_names
from wlq.controllers.static import Controller
from wlq.errors import InputError
from wlq.support.display import listed

_EQUATIONS = (
    "u = C*xc + D*y + offset + setpoint_D*(r - setpoint); "
    "next xc = A*xc + B*y + state_offset + setpoint_B*(r - setpoint); "
    "first xc = start*y + start_offset"
)


def mat_file(controller: BaseController, single: bool) -> bytes:
    """Return the file's content. A stack has its stages last, as MATLAB's pages are."""
    import scipy.io

    limits, linear = (
        realization_of(controller).limits,
        getattr(controller, "controller", controller),
    )
    system, stepper, sensor = controller.system, stepper_of(linear), realization_of(linear).sensor
    if limits and (soft := [signal_names(system)[i] for i in limits.bounds.soft(system)]):
        raise InputError(
            f"controller: expected limits on controls alone, got some on {listed(soft)}, which "
            "need a solver at each step. Export it as C, or export one without those."
        )
    p, m, q, aim = stepper.p, stepper.m, stepper.last.start, stepper.targets.matrix
    matrix, first = stepper.matrix[..., : m + q, :], stepper.starts[0, :q]
    parts = [matrix[..., :p], matrix[..., p : p + q], matrix[..., -1:]]
    parts.append(matrix[..., -len(aim) - 1 : -1] @ aim)
    names = ("D", "B"), ("C", "A"), ("offset", "state_offset"), ("setpoint_D", "setpoint_B")
    numbers = {"start": first[:, :p], "start_offset": first[:, -1:]}
    numbers["setpoint"] = stepper.targets.origin[:, None]
    for pair, part in zip(names, parts, strict=True):
        pages = np.moveaxis(part, 0, -1) if stepper.horizon else part
        numbers |= dict(zip(pair, np.split(pages, [m]), strict=True))
    if isinstance(linear, Controller):
        numbers["K"] = -numbers["D"]
    if limits:
        clipping = np.array([*limits.bounds.on_controls(system), limits.bounds.rate])
        numbers |= dict(zip(("low", "high", "rate"), clipping[..., None], strict=True))
        numbers["windup"] = stepper.feed[:q]
    variables: dict[str, Any] = {
        name: X.astype(np.float32 if single else float) for name, X in numbers.items()
    }
    for key, labels in (("inputs", sensor.output_labels), ("outputs", sensor.control_labels)):
        variables[key] = np.array(
            [name.encode(errors="replace").decode() for name in labels], object
        )
    variables |= {"Ts": -1.0 if sensor.dt is True else float(sensor.dt), "equations": _EQUATIONS}
    file = io.BytesIO()
    scipy.io.savemat(file, variables, oned_as="column")
    return file.getvalue()
