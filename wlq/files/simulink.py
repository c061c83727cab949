"""A controller as the variables of a MAT-file."""

from __future__ import annotations

import io
from typing import Any

import numpy as np

from wlq.controllers.given import AnyController
from wlq.controllers.static import Controller
from wlq.numerics.linalg.dense import Array

_EQUATIONS = "u = C*xc + D*y + offset; next xc = A*xc + B*y + state_offset; first xc = start*y"


def mat_file(controller: AnyController, clipping: Array | None, single: bool) -> bytes:
    """Return the file's content. A stack has its stages last, as MATLAB's pages are."""
    import scipy.io

    sensor, law = controller._sensor, controller._description
    (p, m), q = sensor.D.shape, law.order
    rows = np.split(np.moveaxis(law.Theta, 0, -1) if controller._horizon else law.Theta, [m])
    (D, C, offset), (B, A, state_offset) = (np.split(part, [p, p + q], axis=1) for part in rows)
    numbers = {"A": A, "B": B, "C": C, "D": D, "offset": offset, "state_offset": state_offset}
    numbers["start"] = law.start(np.eye(p))
    if isinstance(controller, Controller):
        numbers["K"] = -D
    if clipping is not None:
        numbers |= dict(zip(("low", "high", "rate"), clipping[..., None], strict=True))
        numbers["windup"] = law.windup
    variables: dict[str, Any] = {
        name: X.astype(np.float32 if single else float) for name, X in numbers.items()
    }
    for key, names in (("inputs", sensor.output_labels), ("outputs", sensor.control_labels)):
        variables[key] = np.array(
            [name.encode(errors="replace").decode() for name in names], object
        )
    variables |= {"Ts": -1.0 if sensor.dt is True else float(sensor.dt), "equations": _EQUATIONS}
    file = io.BytesIO()
    scipy.io.savemat(file, variables, oned_as="column")
    return file.getvalue()
