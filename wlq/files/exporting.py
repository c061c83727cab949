"""Choose an export by its suffix, and check that the controller suits it."""

from __future__ import annotations

import os

import numpy as np

from wlq.controllers.base import BaseController, realization_of
from wlq.controllers.dynamic import DynamicController
from wlq.controllers.limited import LimitedController
from wlq.controllers.static import Controller
from wlq.errors import InputError, warn
from wlq.files.c99 import c_files, tables_of
from wlq.files.simulink import mat_file
from wlq.numerics.synthesis.precision import single_precision_error
from wlq.plants.data import with_past
from wlq.support import checks
from wlq.support.paths import as_path, write_whole

PRECISIONS = ("double", "single")

_SPOILT = 0.01
_LARGEST_SINGLE = 1e38
_LONG_RUN = 10**6


def export(
    controller: Controller | DynamicController | LimitedController,
    path: str | os.PathLike[str],
    *,
    precision: str = "double",
) -> None:
    """Write a controller as C99, or as the matrices of a Simulink block.

    ``law.c`` comes with ``law.h``, which declares ``law_state``, ``law_reset``, ``law_step`` and
    the functions that set its other inputs. The code allocates nothing, calls no library and has
    no global state. With limits it plans ahead as `step` does, in a bounded number of iterations.

    Parameters
    ----------
    controller : Controller, DynamicController or LimitedController
        The controller. A MAT-file cannot hold limits on states or outputs.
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
    if not isinstance(controller, BaseController):
        raise InputError(
            "controller: expected one of wlq's, such as solution.controller, got "
            f"{checks.brief(controller)}."
        )
    if target.suffix.lower() not in (".c", ".mat"):
        raise InputError(
            f"path: expected a name that ends in .c or .mat, got {target.name!r}. For JSON, use "
            "wlq.save."
        )
    with np.errstate(all="ignore"):
        if single:
            _check_single(controller)
        if target.suffix.lower() == ".c":
            write_whole(c_files(target, controller, single))
        else:
            write_whole({target: mat_file(controller, single)})


def _check_single(controller: BaseController) -> None:
    numbers = tables_of(controller).values()
    if max(abs(X[np.isfinite(X)]).max(initial=0) for X in numbers) > _LARGEST_SINGLE:
        raise InputError(
            'precision: some of the numbers are too large for "single". Use "double", or change '
            "the signals' units."
        )
    realization = realization_of(getattr(controller, "controller", controller))
    plant = with_past(realization.plant).at(0)
    first = realization.feedback.on(plant.nstates).first_stage()
    with np.errstate(all="ignore"):
        error = single_precision_error(
            plant.A, plant.B, plant.Xi, first, realization.horizon or _LONG_RUN
        )
    if error > _SPOILT:
        harm = (
            f"move its signals by about {error:.0%}" if error < 1 else "make it useless or unstable"
        )
        warn(
            f'Single precision would spoil this loop: rounding may {harm}. Use precision="double", '
            "or sample the plant more slowly."
        )
