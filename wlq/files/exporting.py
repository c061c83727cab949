"""Choose an export by its suffix, and check that the controller suits it."""

from __future__ import annotations

import os
from itertools import product, starmap
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wlq.controllers.base import BaseController, realization_of, stepper_of
from wlq.controllers.bounds import signal_names
from wlq.controllers.closed_loop import ClosedLoop
from wlq.controllers.scheduled import Local, ScheduledController
from wlq.errors import bad_argument
from wlq.files.boards import UNO, avr_memory
from wlq.files.c99 import c_files, experiment_files, identifier
from wlq.files.matrices import tables_of
from wlq.files.reports import html_file
from wlq.files.simulink import mat_file, matlab_function
from wlq.identification.experiment import Experiment
from wlq.messages import Message
from wlq.numerics.linalg.dense import identity, padded, spectral_radius
from wlq.numerics.synthesis.precision import single_precision_error
from wlq.plants.data import with_past
from wlq.support import checks
from wlq.support.display import Reportable, listed, report_of
from wlq.support.paths import as_path, write_whole
from wlq.warnings import ExportWarning, PrecisionWarning, SensorWarning, warn

PRECISIONS = ("double", "single")
TARGETS = ("avr",)
SUFFIXES = (".c", ".m", ".mat")
_MARGINAL = 1e-4
"""A pole that is nearer the unit circle is taken to be on it."""


_SPOILT = 0.01
"""Rounding spoils a controller if it changes its cost, or its control, by this fraction."""

_LARGEST_SINGLE = 1e38
"""Just under the greatest number of single precision, 3.4e38."""

_LONG_RUN = 10**6
"""The steps over which rounding is taken to build up: about 12 days, at one a second."""

_TRIED_STEPS = 40
"""A limited controller is tried in single precision for so many steps. A guess."""


class _Clipping(NamedTuple):
    """An export that clips the controls in place of MPC."""

    argument: str
    name: str
    remedy: str


_AVR = _Clipping("target", '"avr"', "Export it with no target, for a board of 32 bits")
_MATLAB = _Clipping("controller", "a MATLAB file", "Export it as C")


def export(
    controller: Local | ScheduledController | Experiment | Reportable,
    path: str | os.PathLike[str],
    *,
    precision: str | None = None,
    target: str | None = None,
) -> None:
    """Write a controller as C99, or as a MATLAB function for Simulink, or write a report.

    ``law.c`` comes with ``law.h``, which declares ``law_state``, ``law_reset``, ``law_step`` and
    the functions that set its other inputs. The code allocates nothing, calls no library and has
    no global state. With limits it runs the same MPC as `step`, in a bounded number of iterations.

    ``law.m`` is for a MATLAB Function block. ``law.mat`` holds the same text, and the matrices of
    the linear law. Both clip the controls, with anti-windup, in place of MPC.

    Parameters
    ----------
    controller : a controller, Experiment, Solution, Model or Check
        A controller goes to C or to MATLAB. A schedule, and limits on states or outputs, need C.
        A test goes to C, and the rest to a report.
    path : str or path-like
        The file, ending in ``.c``, ``.m``, ``.mat`` or, for a report, ``.html``.
    precision : {"double", "single"}, optional
        The type of the numbers. The default is "double", unless the target has none.
    target : {None, "avr"}, optional
        "avr" is for 8-bit boards such as the Arduino Uno: single precision, tables in flash, and
        limits on controls and rates by clipping, with anti-windup, in place of MPC.

    Raises
    ------
    InputError
        If an export that clips is asked for limits on outputs or states, or for a plant that
        clipping could lose.

    Warns
    -----
    SensorWarning
        If no sensor has a range, so that the code would believe a wild reading.
    ExportWarning
        If the code for "avr" needs more flash or RAM than an Arduino Uno has.
    PrecisionWarning
        If single precision is estimated to move some signal by more than 1% of its size, or a
        limited control by more than 1% of its range.
    """
    file = as_path(path)
    if file.suffix.lower() == ".html":
        if not isinstance(controller, Reportable):
            raise checks.invalid("controller", "a Solution, a Model or a Check", controller)
        write_whole({file: html_file(report_of(controller))})
        return
    avr = target is not None and checks.choice("target", target, TARGETS) == "avr"
    if precision is None:
        precision = "single" if avr else "double"
    single = checks.choice("precision", precision, PRECISIONS) == "single"
    if not isinstance(controller, BaseController | Experiment):
        raise checks.invalid("controller", "one of wlq's, such as solution.controller", controller)
    is_c = file.suffix.lower() == ".c"
    if file.suffix.lower() not in SUFFIXES:
        raise bad_argument(
            "path",
            f"expected a name that ends in .c, .m or .mat, got {file.name!r}. "
            "For JSON, use wlq.save.",
        )
    if avr and not (single and is_c):
        raise bad_argument(
            "target", '"avr" is C in single precision. Leave precision out, and end the path in .c.'
        )
    if isinstance(controller, Experiment):
        if not is_c:
            raise bad_argument("path", "a test is written as C. End the path in .c.")
        write_whole(experiment_files(file, controller, single))
    else:
        _write_controller(file, controller, single=single, avr=avr)


def _write_controller(
    file: Path, controller: Local | ScheduledController, *, single: bool, avr: bool
) -> None:
    suffix = file.suffix.lower()
    is_c = suffix == ".c"
    if isinstance(controller, ScheduledController) and not is_c:
        raise bad_argument("path", "a MATLAB file holds one controller. Export the schedule as C.")
    if single and suffix == ".m":
        raise bad_argument("precision", "a MATLAB function works in double. Leave precision out.")
    with np.errstate(all="ignore"):
        for each in getattr(controller, "controllers", [controller]):
            if avr or not is_c:
                _require_clippable(each, _AVR if avr else _MATLAB)
            if single:
                _check_single(each, plans=is_c and not avr)
        name = identifier(file.stem)
        if is_c:
            write_whole(c_files(file, controller, single, avr))
        elif suffix == ".m":
            write_whole({file: matlab_function(controller, name).encode("ascii")})
        else:
            write_whole({file: mat_file(controller, name, single)})
    _check_ranges(controller)
    if avr:
        _check_memory(controller)


def _check_ranges(controller: BaseController) -> None:
    stepper = stepper_of(controller)
    if stepper.sensors is not None or stepper.horizon:  # A finite horizon has no with_limits.
        return
    name = realization_of(controller).sensor.output_labels[0]
    remedy = Message(
        f"solution.with_limits(sensors={{{name!r}: (low, high)}})", "--sensor NAME LOW HIGH"
    )
    text = (
        "No sensor has a range, so the exported code will believe any finite reading, even one "
        "from a broken wire. Give what each sensor can read, with "
    )
    warn(SensorWarning(text + remedy + "."))


def _check_memory(controller: BaseController) -> None:
    needed = avr_memory(controller)
    if needed.flash > UNO.flash or needed.ram > UNO.ram:
        text = (
            f"This controller is too large for an Uno. {needed} Use a larger board, such as a "
            "Mega, or fewer designs in a schedule, a shorter preview, or a PID."
        )
        warn(ExportWarning(text))


def _require_clippable(controller: BaseController, export: _Clipping) -> None:
    """Refuse limits that only MPC can keep."""
    own = realization_of(controller)
    if not (own.limits and own.limits.bounds.restricts):
        return
    soft = [signal_names(own.plant)[i] for i in own.limits.bounds.soft(own.plant)]
    if soft:
        raise bad_argument(
            export.argument,
            f"expected limits on controls alone, got some on {listed(soft)}, which {export.name} "
            f"cannot keep, as it only clips. {export.remedy}, or leave those limits out.",
        )
    plant = with_past(own.plant)
    loop = ClosedLoop(plant, own.law)
    m = plant.ncontrols
    entry = loop.load + np.vstack([0 * plant.B, own.law.windup])
    u = loop.signals[-m:]
    held = float(np.isfinite(own.limits.bounds.rate).any())

    def growth(fraction: float, last: float) -> float:
        """Return the largest pole, if only a fraction of u, or of its change, gets through."""
        applied = np.hstack([fraction * u, (1 - fraction) * last * identity(m)])
        F = np.vstack([padded(loop.F - entry @ u, 0, m) + entry @ applied, applied])
        return spectral_radius(F)

    # A stable plant is never lost. The others are judged by the describing function.
    if spectral_radius(plant.A) <= 1 - _MARGINAL:
        return
    if max(starmap(growth, product(np.geomspace(0.01, 1, 15), {0.0, held}))) > 1 + _MARGINAL:
        raise bad_argument(
            export.argument,
            f"{export.name} only clips the controls, and this plant could then be lost, as its "
            f"loop is unstable while they saturate. {export.remedy}, which runs MPC, or export "
            "solution.controller and keep the plant where it does not saturate.",
        )


def _rounded_plan_error(controller: BaseController) -> float:
    """Return how far rounding its predictions moves a limited control, over its range."""
    own = realization_of(controller)
    stepper = stepper_of(controller)
    rng = np.random.default_rng(0)
    assert own.limits
    assert stepper.range
    bounds = own.limits.bounds
    widths = np.subtract(*stepper.range[::-1])
    widths = np.where(np.isfinite(widths), widths, bounds.horizon * bounds.rate)
    worst = 0.0
    rounding = np.finfo(np.float32).eps
    for side in (1, -1):  # From rest, a push that saturates each control sets the loop moving.
        z = stepper.started(np.full(stepper.p, np.nan), None, None)
        z = z + stepper.feed @ (side * np.nan_to_num(widths, posinf=1.0))
        for _ in range(_TRIED_STEPS):
            known = stepper.filled(np.full(stepper.p, np.nan), z, None)
            rounded = known * (1 + rounding * rng.uniform(-1, 1, len(known)))
            exact, other = (stepper.advance(X)[0] for X in (known, rounded))
            worst = max(worst, (abs(exact - other)[: stepper.m] / widths).max())
            z = exact[stepper.m :]
    return worst


def _check_single(controller: BaseController, plans: bool) -> None:
    numbers = tables_of(controller, plans).values()
    if max(abs(X[np.isfinite(X)]).max(initial=0) for X in numbers) > _LARGEST_SINGLE:
        raise bad_argument(
            "precision",
            'some of the numbers are too large for "single". Use "double", or change '
            "the signals' units.",
        )
    realization = realization_of(getattr(controller, "controller", controller))
    plant = with_past(realization.plant).at(0)
    first = realization.feedback.on(plant.nstates).first_stage()
    steps = realization.horizon or _LONG_RUN
    error = single_precision_error(plant.A, plant.B, plant.Xi, first, steps)
    if plans and realization_of(controller).limits:
        error = float(np.fmax(error, _rounded_plan_error(controller)))
    if error > _SPOILT:
        harm = (
            f"move its signals by about {error:.0%}" if error < 1 else "make it useless or unstable"
        )
        text = (
            f"Single precision would spoil this loop: rounding may {harm}. Use "
            + Message('precision="double"', "--precision double")
            + ", or sample the plant more slowly."
        )
        warn(PrecisionWarning(text))
