"""A controller as a MATLAB function for a Simulink block, or as the variables of a MAT-file."""

from __future__ import annotations

import io
import re
import struct
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from wlq.controllers.base import BaseController, realization_of, stepper_of
from wlq.controllers.static import Controller
from wlq.files.comments import described, signal_lines, wrapped
from wlq.files.matrices import tables_of
from wlq.numerics.linalg.dense import Array
from wlq.plants.data import details

_TEMPLATE = Path(__file__).parent / "matlab" / "law.m"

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
    "first xc = start*y + start_offset. "
    "That is the linear part alone. The variable code is the whole controller, for Simulink."
)


def matlab_function(controller: BaseController, name: str) -> str:
    """Return a function that does all that `step` does, with clipping in place of any MPC."""
    own = realization_of(controller)
    stepper = stepper_of(controller)
    tables = tables_of(controller, plans=False)
    p = stepper.p
    m = stepper.m
    order = stepper.size - m
    r = len(stepper.targets.names)
    tracks = own.feedforward is None
    unbounded = np.array([[-np.inf], [np.inf], [np.inf]])
    # The second of the starts is for a loop with a set point.
    first = tables["first"][int(tracks)] if "first" in tables else np.zeros((m, p + m + r + 1))
    constants = {
        "m": np.array(m),
        "rows": np.array(stepper.rows),
        "height": np.array(m + order),
        "origin": tables["default"],
        "sensors": tables.get("sensors", np.tile(unbounded[:2], p)),
        "limits": tables.get("range", np.tile(unbounded, m)),
        "resting": tables.get("resting", np.zeros((p, r + 1))),
        "first": first,
        "expected": tables["expected"],
        "preview": tables.get("preview", np.zeros((r, 0))),
        "theta": np.vstack(list(tables["theta"])),
        "feed": tables.get("feed", np.zeros((0, m))),
    }
    inputs = ["y"]
    if tracks:
        inputs.append("setpoint")
    if details(own.sensor).measured:
        inputs.append("measured")
    about = signal_lines(controller, matlab=True) + wrapped(described(controller, clips=True))
    parts = {
        "name": name,
        "arguments": ", ".join(inputs),
        "about": "\n% ".join(about).replace("% \n", "%\n"),
        "constants": "\n".join(f"{key} = {_literal(X)};" for key, X in constants.items()),
        "reading": "[y(:); measured(:)]" if "measured" in inputs else "y(:)",
        "setpoint": "setpoint" if tracks else "origin",
    }
    return re.sub(r"@(\w+)", lambda mark: parts[mark[1]], _TEMPLATE.read_text("ascii"))


def _literal(X: Array) -> str:
    if not X.ndim:
        return str(X)
    if not X.size:
        return f"zeros{X.shape}"
    rows = (", ".join(map(repr, row)) for row in np.atleast_2d(X).tolist())
    return "[" + "\n    ".join(rows) + "]"


def mat_file(controller: BaseController, name: str, single: bool) -> bytes:
    """Return the file's content. A stack has its stages last, as MATLAB's pages are."""
    import scipy.io

    limits = realization_of(controller).limits
    linear = getattr(controller, "controller", controller)
    system = controller.system
    stepper = stepper_of(linear)
    sensor = realization_of(linear).sensor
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
    variables: dict[str, Any] = {key: X.astype(kind) for key, X in numbers.items()}
    variables |= {"Ts": -1.0 if sensor.dt is True else float(sensor.dt), "equations": _EQUATIONS}
    variables["code"] = matlab_function(controller, name)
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
