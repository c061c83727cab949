"""Choose an export by its suffix, and check that the controller suits it."""

from __future__ import annotations

import os
from typing import Any

import numpy as np

from wlq.controllers.bounds import signal_names
from wlq.controllers.dynamic import DynamicController
from wlq.controllers.given import AnyController
from wlq.controllers.limited import LimitedController
from wlq.controllers.static import Controller
from wlq.errors import InputError, warn
from wlq.files.c99 import c_files
from wlq.files.simulink import mat_file
from wlq.numerics.linalg.dense import Array
from wlq.numerics.synthesis.precision import single_precision_error
from wlq.support import checks
from wlq.support.display import listed
from wlq.support.paths import as_path, write_whole

PRECISIONS = ("double", "single")

_SPOILT = 0.01
_LONG_RUN = 10**6


def export(
    controller: Controller | DynamicController | LimitedController,
    path: str | os.PathLike[str],
    *,
    precision: str = "double",
) -> None:
    """Write a controller as C99, or as the matrices of a Simulink block.

    ``law.c`` comes with ``law.h``, which declares ``law_state``, ``law_reset`` and ``law_step``.
    The code allocates nothing, calls no library and has no global state. Limits and rates on
    controls become clipping without wind-up, which does not look ahead.

    Parameters
    ----------
    controller : Controller, DynamicController or LimitedController
        The controller. It may not have limits on states or outputs.
    path : str or path-like
        The file, ending in ``.c`` or ``.mat``.
    precision : {"double", "single"}, optional
        The type of the numbers.

    Warns
    -----
    UserWarning
        If single precision is estimated to move some signal by more than 1% of its size.
    """
    target, single = as_path(path), checks.choice("precision", precision, PRECISIONS) == "single"
    linear, clipping = _parts(controller)
    if target.suffix.lower() not in (".c", ".mat"):
        raise InputError(
            f"path: expected a name that ends in .c or .mat, got {target.name!r}. For JSON, use "
            "wlq.save."
        )
    if single:
        _check_single(linear, clipping)
    if target.suffix.lower() == ".c":
        write_whole(c_files(target, linear, clipping, single))
    else:
        write_whole({target: mat_file(linear, clipping, single)})


def _parts(controller: Any) -> tuple[AnyController, Array | None]:
    """Return the linear law, and any limits on its controls as the rows low, high and rate."""
    if isinstance(controller, AnyController):
        return controller, None
    if not isinstance(controller, LimitedController):
        raise InputError(
            "controller: expected one of wlq's, such as solution.controller, got "
            f"{checks.brief(controller)}."
        )
    system, bounds = controller.system, controller._bounds
    if soft := [signal_names(system)[i] for i in bounds.soft(system)]:
        raise InputError(
            f"controller: expected limits on controls alone, got some on {listed(soft)}, which "
            "need a solver at each step. Export one without those, or run this one in Python."
        )
    return controller.controller, np.array([*controller._range, bounds.rate])


def _check_single(controller: AnyController, clipping: Array | None) -> None:
    law, plant = controller._law(), controller.system.at(0)
    numbers = [
        X for X in (controller._description.Theta, law.S, law.Psi, clipping) if X is not None
    ]
    if max(abs(X[np.isfinite(X)]).max(initial=0) for X in numbers) > np.finfo(np.float32).max:
        raise InputError(
            'precision: some of the numbers are too large for "single". Use "double", or change '
            "the signals' units."
        )
    first = law._replace(Theta=law.Theta.reshape(-1, *law.Theta.shape[-2:])[0])
    with np.errstate(all="ignore"):
        error = single_precision_error(
            plant.A, plant.B, plant.Xi, first, controller._horizon or _LONG_RUN
        )
    if error > _SPOILT:
        harm = (
            f"move its signals by about {error:.0%}" if error < 1 else "make it useless or unstable"
        )
        warn(
            f'Single precision would spoil this loop: rounding may {harm}. Use precision="double", '
            "or sample the plant more slowly."
        )
