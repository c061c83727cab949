"""Choose an export by its suffix, and check that the controller suits it."""

from __future__ import annotations

import os
from itertools import product, starmap
from pathlib import Path

import numpy as np

from wlq.controllers.base import BaseController, realization_of, stepper_of
from wlq.controllers.bounds import signal_names
from wlq.controllers.closed_loop import ClosedLoop
from wlq.controllers.scheduled import Local, ScheduledController
from wlq.errors import bad_argument
from wlq.files.c99 import c_files, experiment_files, tables_of
from wlq.files.reports import html_file
from wlq.files.simulink import mat_file
from wlq.identification.experiment import Experiment
from wlq.messages import Message
from wlq.numerics.linalg.dense import identity, padded, spectral_radius
from wlq.numerics.synthesis.precision import single_precision_error
from wlq.plants.data import with_past
from wlq.support import checks
from wlq.support.display import Reportable, listed, report_of
from wlq.support.paths import as_path, write_whole
from wlq.warnings import PrecisionWarning, warn

PRECISIONS = ("double", "single")
TARGETS = ("avr",)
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


def export(
    controller: Local | ScheduledController | Experiment | Reportable,
    path: str | os.PathLike[str],
    *,
    precision: str | None = None,
    target: str | None = None,
) -> None:
    """Write a controller as C99, or as the matrices of a Simulink block, or write a report.

    ``law.c`` comes with ``law.h``, which declares ``law_state``, ``law_reset``, ``law_step`` and
    the functions that set its other inputs. The code allocates nothing, calls no library and has
    no global state. With limits it runs the same MPC as `step`, in a bounded number of iterations.

    Parameters
    ----------
    controller : a controller, Experiment, Solution, Model or Check
        A controller goes to C or a MAT-file, which cannot hold a schedule, or limits on states or
        outputs. A test goes to C, and the rest to a report.
    path : str or path-like
        The file, ending in ``.c``, ``.mat`` or, for a report, ``.html``.
    precision : {"double", "single"}, optional
        The type of the numbers. The default is "double", unless the target has none.
    target : {None, "avr"}, optional
        "avr" is for 8-bit boards such as the Arduino Uno: single precision, tables in flash, and
        limits on controls and rates by clipping, with anti-windup, in place of MPC.

    Raises
    ------
    InputError
        If "avr" is asked for limits on outputs or states, or for a plant that clipping could lose.

    Warns
    -----
    UserWarning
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
    if not (is_c or file.suffix.lower() == ".mat"):
        raise bad_argument(
            "path",
            f"expected a name that ends in .c or .mat, got {file.name!r}. For JSON, use wlq.save.",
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
    is_c = file.suffix.lower() == ".c"
    with np.errstate(all="ignore"):
        for each in getattr(controller, "controllers", [controller]):
            if avr:
                _require_clippable(each)
            if single:
                _check_single(each, plans=is_c and not avr)
        if is_c:
            write_whole(c_files(file, controller, single, avr))
        elif not isinstance(controller, ScheduledController):
            write_whole({file: mat_file(controller, single)})
        else:
            raise bad_argument("path", "a MAT-file holds one controller. Export the schedule as C.")


def _require_clippable(controller: BaseController) -> None:
    """Refuse limits that only MPC can keep."""
    own = realization_of(controller)
    if not own.limits:
        return
    remedy = "Export it with no target, for a board of 32 bits"
    soft = [signal_names(own.plant)[i] for i in own.limits.bounds.soft(own.plant)]
    if soft:
        raise bad_argument(
            "target",
            f'"avr" only clips, so it cannot keep the limits on {listed(soft)}. '
            f"{remedy}, or limit the controls and their rates alone.",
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
            "target",
            '"avr" only clips the controls, and this plant could then be lost, as its loop '
            f"is unstable while they saturate. {remedy}, which runs MPC, or export "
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
