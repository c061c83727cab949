"""From a log of controls and outputs to a `Model`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import chain
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from wlq.errors import SolverError, bad_argument
from wlq.identification.evidence import (
    Testimony,
    could_be_read_late,
    moved_setpoints,
    read_earlier,
    require_evidence,
    require_negative_feedback,
)
from wlq.identification.excitation import (
    SHORTEST_RUN,
    least_rows,
    require_movement,
    warn_of_stuck_sensors,
)
from wlq.identification.fitting import (
    FitOptions,
    excitation_of,
    fitted,
    remove_outliers,
    require_no_exact_feedback,
    scaled,
)
from wlq.identification.historians import restore, stored_readings
from wlq.identification.innovations import Scaling
from wlq.identification.model import (
    Model,
)
from wlq.identification.opinion import remade, require_suitable_step
from wlq.identification.periodic import without_tones
from wlq.identification.records import Log, Run, as_log
from wlq.identification.validation import warnings_of
from wlq.messages import Message, option, rounded_option
from wlq.numerics.identification.preprocessing import decimated
from wlq.numerics.linalg.dense import Array
from wlq.plants.signals import numbered
from wlq.support import checks
from wlq.support.allocation import within_memory
from wlq.support.progress import progress_bar
from wlq.tables.grid import same_step
from wlq.warnings import LateReadingWarning, collected, warn

HIGHEST_GIVEN_ORDER = 40
"""Past this, a fit takes minutes, and no log has supported one."""


class _Keys(NamedTuple):
    """The columns to read. Those that are held between readings come first."""

    controls: list[Any]
    setpoints: list[Any]
    outputs: list[Any]
    measured: list[Any]


def identify(
    log: Any,
    *,
    controls: str | int | Sequence[str | int],
    outputs: str | int | Sequence[str | int],
    measured: str | int | Sequence[str | int] | None = None,
    dt: float | None = None,
    order: int | Literal["auto"] = "auto",
    controls_first: bool | None = None,
    controls_before: ArrayLike | None = None,
    setpoints: str | int | Sequence[str | int] | None = None,
    open_loop: bool = False,
    resample: float | None = None,
    progress: bool = True,
) -> Model:
    """Fit a model to a log of what was set and what was measured.

    The log may have breaks, and may be made under feedback if it holds a test. The order and the
    dead times are chosen, outliers are replaced, and each run may have a level of its own, and a
    drift. The method is prediction-error minimization. For one control and one output, a process
    model of one or two lags and a dead time is fitted too, by output error, and a single step is
    enough for it.

    Parameters
    ----------
    log : path, Table, data frame, mapping, control.TimeResponseData, or a list of these
        One run or several, of up to 2 million rows in all. In each row the outputs are read, and
        then the controls are applied. In a frame or a mapping, a row with a NaN is a break.
    controls, outputs : str, int or sequence of them
        The columns, named as in `read_samples`. There may be 24 signals in all.
    measured : str, int or sequence of them, optional
        Disturbances that have a sensor. The controller will act on them at once.
    dt : float, optional
        The step, in seconds. The default is the log's. A log that has another step, or a time of
        its own for each signal, is put on this grid: controls are held, and the rest interpolated.
    order : int or "auto", optional
        The number of states, up to 40, which counts one for each step of dead time. "auto" tries
        up to 20, besides dead times of up to 100 steps, or 295 for a process model.
    controls_first : bool, optional
        True says that a row's outputs were read a step after its controls were set. The default
        looks for that.
    controls_before : float or (m,) array_like, optional
        The plant was at steady state under these controls until the log, or its first run, began.
    setpoints : str, int or sequence of them, optional
        The set points' columns, for a log that was taken under feedback. Their moves are the
        evidence of a test. Without them, the evidence must be in the controls.
    open_loop : bool, optional
        Your word that the controls did not depend on the outputs. It settles a log that could be
        either, such as one of a smooth input to a plant that is faster than its logger.
    resample : float, optional
        The model's step, in the unit of `dt`, for a log whose own is needlessly short. It must be
        a whole number of the log's steps, whose rows are averaged.
    progress : bool, optional
        Whether to show a progress bar in a terminal or a notebook.

    Returns
    -------
    Model
        Print it, plot it, and pass it to `design`.

    Raises
    ------
    InputError
        If the log cannot show how the controls move the outputs, or cannot tell the plant from its
        controller. It says what test to run. Also if a dead time is too many of the log's steps.

    Warns
    -----
    WlqWarning
        Of a poor fit, a gain that varies, a single sine, a stuck sensor, outliers, outputs that
        were read late, a historian's compression, or a needlessly short step. The model keeps them.

    See Also
    --------
    design, Model, read_samples

    References
    ----------
    Lennart Ljung, "System Identification: Theory for the User", on prediction-error methods.

    Examples
    --------
    >>> model = wlq.identify(wlq.examples.HEATER_LOG, controls="power", outputs="temperature")
    >>> model.dt, bool(model.fit()["temperature"] > 90)
    (1.0, True)
    """
    keys = _Keys(*map(_as_keys, (controls, setpoints, outputs, measured)))
    if not (keys.controls and keys.outputs):
        raise bad_argument("controls, outputs", "expected at least one of each, got none.")
    given_order = _as_order(order)
    if not isinstance(controls_first, bool | np.bool_ | None):
        raise checks.invalid("controls_first", "True, False or None", controls_first)
    if not isinstance(open_loop, bool | np.bool_):
        raise checks.invalid("open_loop", "True or False", open_loop)
    if open_loop and keys.setpoints:
        raise bad_argument(
            "open_loop, setpoints", "expected one or the other, as an open loop has no set point."
        )
    p = len(keys.outputs)

    with collected() as warnings:
        record, moved = _read(log, keys, None if dt is None else checks.positive("dt", dt))
        if controls_before is not None:
            record = _from_rest(record, controls_before)
        require_movement(record)
        warn_of_stuck_sensors(record, p)
        record = record._replace(runs=[run for run in record.runs if len(run.u) >= SHORTEST_RUN])
        stored = stored_readings(record, p)
        testimony = Testimony(bool(open_loop), moved, stored)
        options = FitOptions(given_order, controls_first, testimony, _as_factor(resample, record))
        bar = progress_bar("Fitting", None, progress, if_slow=True)
        try:
            with within_memory(), np.errstate(all="ignore"), bar as tick:
                model = _checked_fit(record, p, options, tick)
        except np.linalg.LinAlgError:
            raise SolverError("No model passed its checks. Try another order.") from None
        for warning in warnings_of(model, is_compressed=testimony.is_compressed):
            warn(warning)
    return remade(model, warnings)


def _as_keys(columns: Any) -> list[Any]:
    return [] if columns is None else list(checks.one_or_several(columns))


def _as_order(order: Any) -> int | None:
    if isinstance(order, str) and order == "auto":
        return None
    if not (checks.is_integer(order) and 1 <= int(order) <= HIGHEST_GIVEN_ORDER):
        raise checks.invalid("order", f'"auto" or 1 to {HIGHEST_GIVEN_ORDER}', order)
    return int(order)


def _as_factor(resample: Any, log: Log) -> int:
    """Return the number of the log's rows in each of the model's steps."""
    if resample is None:
        return 1
    wanted = checks.positive("resample", resample)
    step = log.dt or 1.0
    rows = max(len(run.u) for run in log.runs)
    factor = max(round(min(wanted / step, rows)), 1)
    most = rows // (least_rows(log) + 1)
    if factor > max(most, 1):
        raise bad_argument(
            "resample",
            f"expected at most {max(most, 1) * step:g}, to leave enough rows, got {wanted:g}. Use "
            "a shorter step, or run a longer test.",
        )
    if not same_step(factor * step, wanted):
        raise bad_argument(
            "resample",
            f"expected a whole number of the log's steps of {step:g}, got {wanted:g}. Pass "
            + rounded_option("resample", factor * step)
            + ".",
        )
    return factor


def _read(log: Any, keys: _Keys, dt: float | None) -> tuple[Log, int | None]:
    """Return the log of the controls and the readings, and how many of any set points moved."""
    m = len(keys.controls)
    held = m + len(keys.setpoints)
    record = as_log(log, list(chain(*keys)), held, dt)
    runs = [Run(run.u[:, :m], run.y) for run in record.runs]
    logged_names = record.names[:m] + record.names[held:]
    numbers = numbered("u", m) + numbered("y", len(logged_names) - m)
    pairs = zip(logged_names, numbers, strict=True)
    names = [number if name.isdigit() else name for name, number in pairs]
    moved = None
    if keys.setpoints:
        setpoints = np.vstack([run.u[:, m:] for run in record.runs])
        moved = moved_setpoints(setpoints, runs, len(keys.outputs))
    return record._replace(runs=runs, names=names), moved


def _from_rest(log: Log, controls_before: ArrayLike) -> Log:
    """Put a row of the steady state before the first run."""
    (u, y), *later = log.runs
    before = checks.one_for_each("controls_before", controls_before, u.shape[1])
    return log._replace(runs=[Run(np.vstack([before, u]), np.vstack([y[0], y])), *later])


def _checked_fit(log: Log, p: int, options: FitOptions, tick: Callable[[], object]) -> Model:
    """Fit a model, if the log holds a test, and check that it is not its controller's inverse."""
    testimony = options.testimony
    rows, scaling = scaled(log, p)
    controls_first = options.controls_first
    if controls_first is None and not testimony.is_compressed:
        controls_first = _was_read_late(rows, scaling, testimony)
    if controls_first:
        require_no_exact_feedback(rows, scaling, testimony, surely=True)
        rows = read_earlier(rows, scaling.m)
    remove_outliers(rows, p)
    controller_sign = require_evidence(rows, scaling, testimony)

    scaling = scaling._replace(shifted=bool(controls_first), averaged=options.averaged)
    if testimony.stored and options.averaged == 1:
        scaling = scaling._replace(stored=testimony.stored)
        if len(scaling.columns) == 2:
            restore(rows, testimony.stored)
    rows = [decimated(X, scaling.m, options.averaged) for X in rows]
    rows = [X for X in rows if len(X) >= SHORTEST_RUN - 1]
    model = fitted(rows, scaling, options, tick)

    def refit(runs: list[Run]) -> Model:
        # The model's runs are past the steps above, but for their scaling.
        again = [
            (np.hstack(run)[:, scaling.columns] - scaling.centre) / scaling.unit for run in runs
        ]
        return fitted(again, scaling._replace(stored=None), options, tick)

    model = without_tones(model, refit)
    require_negative_feedback(model, controller_sign, scaling, testimony)
    require_suitable_step(model)
    return model


def _was_read_late(rows: list[Array], scaling: Scaling, testimony: Testimony) -> bool:
    """Tell whether each row's outputs already answer its controls, and warn if so."""
    if not excitation_of(rows, scaling).controls_came_first(open_loop=testimony.open_loop):
        return False
    if not (testimony.open_loop or could_be_read_late(rows, scaling)):
        return False
    text = (
        "The outputs seem to have been read after the controls of their row were set, so each "
        "is taken to belong to the next step. Pass "
        + option("controls_first", value=True)
        + Message(", or False", ", or no")
        + " if not so."
    )
    warn(LateReadingWarning(text))
    return True
