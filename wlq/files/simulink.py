"""A controller as the variables of a MAT-file."""

from __future__ import annotations

import io
import struct
from collections.abc import Sequence
from typing import Any

import numpy as np

from wlq.controllers.base import BaseController, realization_of, stepper_of
from wlq.controllers.bounds import signal_names
from wlq.controllers.static import Controller
from wlq.errors import bad_argument
from wlq.support.display import listed

# The codes of array classes and of data types, from MathWorks' "MAT-File Format".
_CELL = 1
_CHAR = 4
_INT8 = 1
_INT32 = 5
_UINT32 = 6
_MATRIX = 14
_UTF16 = 17

_EQUATIONS = (
    "u = C*xc + D*y + offset + setpoint_D*(r - setpoint); "
    "next xc = A*xc + B*y + state_offset + setpoint_B*(r - setpoint); "
    "first xc = start*y + start_offset"
)


def mat_file(controller: BaseController, single: bool) -> bytes:
    """Return the file's content. A stack has its stages last, as MATLAB's pages are."""
    import scipy.io

    limits = realization_of(controller).limits
    linear = getattr(controller, "controller", controller)
    system = controller.system
    stepper = stepper_of(linear)
    sensor = realization_of(linear).sensor
    soft = [signal_names(system)[i] for i in limits.bounds.soft(system)] if limits else []
    if soft:
        raise bad_argument(
            "controller",
            f"expected limits on controls alone, got some on {listed(soft)}, which "
            "need a solver at each step. Export it as C, or export one without those.",
        )
    p = stepper.p
    m = stepper.m
    q = stepper.state.own.stop
    to_target = stepper.targets.matrix
    matrix = stepper.matrix[..., : m + q, :]
    first = stepper.starts.unknown[:q]
    parts = [matrix[..., :p], matrix[..., p : p + q], matrix[..., -1:]]
    parts.append(matrix[..., -len(to_target) - 1 : -1] @ to_target)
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
    kind = np.float32 if single else float
    variables: dict[str, Any] = {name: X.astype(kind) for name, X in numbers.items()}
    variables |= {"Ts": -1.0 if sensor.dt is True else float(sensor.dt), "equations": _EQUATIONS}
    file = io.BytesIO()
    scipy.io.savemat(file, variables, oned_as="column")
    file.write(_cell("inputs", sensor.output_labels) + _cell("outputs", sensor.control_labels))
    return file.getvalue()


def _cell(name: str, labels: Sequence[str]) -> bytes:
    """Return a cell array of text in UTF-16, as MATLAB does. Octave cuts SciPy's UTF-8 short."""
    texts = [label.encode("utf-16", "replace")[2:] for label in labels]
    cells = [_array(_CHAR, (1, len(text) // 2), "", _element(_UTF16, text)) for text in texts]
    return _array(_CELL, (len(cells), 1), name, b"".join(cells))


def _array(kind: int, shape: tuple[int, int], name: str, content: bytes) -> bytes:
    flags = struct.pack("=II", kind, 0)
    size = struct.pack("=ii", *shape)
    head = _element(_UINT32, flags) + _element(_INT32, size) + _element(_INT8, name.encode())
    return _element(_MATRIX, head + content)


def _element(kind: int, data: bytes) -> bytes:
    return struct.pack("=II", kind, len(data)) + data + bytes(-len(data) % 8)
