"""From a log of controls and outputs to a `Model`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import chain
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from wlq.errors import InputError, SolverError, bad_argument
from wlq.identification.evidence import (
    Testimony,
    could_be_read_late,
    moved_setpoints,
    read_earlier,
    require_evidence,
    require_negative_feedback,
    untested_log,
)
from wlq.identification.excitation import (
    SHORTEST_RUN,
    Excitation,
    least_rows,
    require_movement,
    warn_of_stuck_sensors,
)
from wlq.identification.historians import restore, stored_readings
from wlq.identification.innovations import DITHER, Scaling, model_of_fit
from wlq.identification.model import (
    Model,
    identification_of,
    simulation_errors,
)
from wlq.identification.opinion import late_effect, missed_dead_time, remade, require_suitable_step
from wlq.identification.records import Log, Run, as_log
from wlq.identification.residuals import PAST_CONTROLS, delays_of, rows_between
from wlq.identification.validation import MOST_RUNS, least_uncertainty_gain, warnings_of
from wlq.messages import Message, option, rounded_option
from wlq.numerics.identification.preprocessing import decimated, replace_outliers, without_baselines
from wlq.numerics.identification.process import process_fit
from wlq.numerics.identification.regression import dead_times
from wlq.numerics.identification.selection import SEARCHED_NUMBERS, best_fit, excerpt, jackknifed
from wlq.numerics.linalg.dense import TINY, Array
from wlq.numerics.statistics.moments import resolution
from wlq.plants.conversion import MOST_PAST_CONTROLS
from wlq.plants.data import details
from wlq.plants.signals import numbered
from wlq.support import checks
from wlq.support.allocation import within_memory
from wlq.support.progress import progress_bar
from wlq.tables.grid import same_step
from wlq.warnings import LateReadingWarning, OutlierWarning, collected, warn

LONGEST_DEAD_TIME = 100
"""In steps. Each adds a state, and a log that needs more is better resampled."""

HIGHEST_GIVEN_ORDER = 40
"""Past this, a fit takes minutes, and no log has supported one."""


_FEW_MOVES = 4
"""A test with no more moves of its control is a step test."""

_REST = 60
"""A regression needs so many rows before a first step. Any that a log lacks are filled in."""

_USABLE = 0.6
"""If the loop through a model's error must have more gain than this, simpler models are tried."""

_SIMPLER = 3
"""So many of the lowest orders are then tried. A guess."""

_CERTAIN = 5.0
"""A process model shows an effect if its gain is so many standard errors from zero."""

_CHECKED_ROWS = 20_000
"""The checks, and a process model, use at most so many rows. More would only cost time."""

_CONSTANT = 1e-6
"""A signal is constant within its runs if it has less of its overall deviation there."""

_MOVE = 0.1
"""In deviations of a control. A smaller change is no move of a step test."""

_HELD = 0.2
"""A control that moves in a smaller fraction of the rows is held, and was not set by a PID."""


class _Keys(NamedTuple):
    """The columns to read. Those that are held between readings come first."""

    controls: list[Any]
    setpoints: list[Any]
    outputs: list[Any]
    measured: list[Any]


class _Options(NamedTuple):
    """How to fit a log. None leaves a choice to wlq."""

    order: int | None = None
    controls_first: bool | None = None
    testimony: Testimony = Testimony()
    averaged: int = 1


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
        options = _Options(given_order, controls_first, testimony, _as_factor(resample, record))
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
    return Log(runs, names, record.dt), moved


def _from_rest(log: Log, controls_before: ArrayLike) -> Log:
    """Put a row of the steady state before the first run."""
    (u, y), *later = log.runs
    before = checks.one_for_each("controls_before", controls_before, u.shape[1])
    return log._replace(runs=[Run(np.vstack([before, u]), np.vstack([y[0], y])), *later])


def _checked_fit(log: Log, p: int, options: _Options, tick: Callable[[], object]) -> Model:
    """Fit a model, if the log holds a test, and check that it is not its controller's inverse."""
    testimony = options.testimony
    rows, scaling = _scaled(log, p)
    controls_first = options.controls_first
    if controls_first is None and not testimony.is_compressed:
        controls_first = _was_read_late(rows, scaling, testimony)
    if controls_first:
        _require_no_exact_feedback(rows, scaling, testimony, surely=True)
        rows = read_earlier(rows, scaling.m)
    _remove_outliers(rows, p)
    controller_sign = require_evidence(rows, scaling, testimony)

    scaling = scaling._replace(shifted=bool(controls_first), averaged=options.averaged)
    if testimony.stored and options.averaged == 1:
        scaling = scaling._replace(stored=testimony.stored)
        if len(scaling.columns) == 2:
            restore(rows, testimony.stored)
    rows = [decimated(X, scaling.m, options.averaged) for X in rows]
    rows = [X for X in rows if len(X) >= SHORTEST_RUN - 1]
    model = _fitted(rows, scaling, options, tick)
    require_negative_feedback(model, controller_sign, scaling, testimony)
    require_suitable_step(model)
    return model


def _scaled(log: Log, p: int) -> tuple[list[Array], Scaling]:
    """Return the runs as rows of [u; d; y] with unit variance, and how that was done."""
    m, read = (signals.shape[1] for signals in log.runs[0])
    columns = np.r_[:m, m + p : m + read, m : m + p]
    rows = [np.hstack(run)[:, columns] for run in log.runs]
    whole = np.vstack(rows)
    centre = whole.mean(axis=0)
    overall = whole.std(axis=0)
    within_runs = np.vstack([X - X.mean(axis=0) for X in rows]).std(axis=0)
    unit = np.where(within_runs > _CONSTANT * overall, within_runs, overall) + TINY
    return [(X - centre) / unit for X in rows], Scaling(log, p, columns, centre, unit)


def _excitation(rows: list[Array], scaling: Scaling) -> Excitation:
    logged = np.vstack([np.hstack(run) for run in scaling.log.runs])[:, scaling.columns]
    steps = resolution(logged) / scaling.unit
    return Excitation(excerpt(rows, _CHECKED_ROWS), scaling.names, scaling.m, scaling.p, steps)


def _was_read_late(rows: list[Array], scaling: Scaling, testimony: Testimony) -> bool:
    """Tell whether each row's outputs already answer its controls, and warn if so."""
    if not _excitation(rows, scaling).controls_came_first(open_loop=testimony.open_loop):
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


def _require_no_exact_feedback(
    rows: list[Array], scaling: Scaling, testimony: Testimony, *, surely: bool = False
) -> None:
    """Refuse a control that is an exact function of the readings, whatever else is claimed."""
    control = _excitation(rows, scaling).set_by_feedback(surely=surely)
    if control is not None:
        raise untested_log(control, scaling, testimony)


def _remove_outliers(rows: list[Array], p: int) -> None:
    count = replace_outliers(rows, p)
    if count:
        text = (
            f"{count} of the readings were taken for outliers, or spikes, and replaced by "
            "what the rest imply."
        )
        warn(OutlierWarning(text))


def _fitted(
    rows: list[Array], scaling: Scaling, options: _Options, tick: Callable[[], object]
) -> Model:
    """Return the better of a predictor and, for a single loop, a process model."""
    m = scaling.m
    p = scaling.p
    rng = np.random.default_rng(0)
    for X in rows:
        X[:, -p:] += DITHER * rng.standard_normal((len(X), p))
    if options.averaged == 1:  # Averaging mixes each row's controls into the next one's readings.
        surely = options.testimony.open_loop
        _require_no_exact_feedback(rows, scaling, options.testimony, surely=surely)
    _excitation(rows, scaling).warn_of_sines()

    count = sum(map(len, rows))
    longest = max(map(len, rows))
    moves = [np.flatnonzero(abs(np.diff(X[:, :m], axis=0)).max(axis=1) > _MOVE) for X in rows]
    is_step_test = 0 < max(map(len, moves)) <= _FEW_MOVES * m
    scaling = scaling._replace(at_rest=is_step_test)
    latest = min(MOST_PAST_CONTROLS // m - PAST_CONTROLS - 2, longest * 2 // 3)

    process = None
    is_affordable = len(rows) <= MOST_RUNS and (is_step_test or count <= _CHECKED_ROWS)
    if options.order is None and len(scaling.columns) == 2 and is_affordable:
        process = _process(rows, latest, scaling)

    rows, drift = without_baselines(rows, p)
    rested = []
    for X, when in zip(rows, moves, strict=True):
        rested.append(_after_rest(X, when[0], p, rng) if is_step_test and when.size else X)
    latest = min(latest, LONGEST_DEAD_TIME, longest // 6)
    searched = excerpt(rested, max(SEARCHED_NUMBERS // len(scaling.columns), 10 * latest))
    delays = dead_times(searched, m, p, latest)
    unaffected = _excitation(rested, scaling).unaffected(delays)
    if unaffected is not None:
        if process:
            return process
        raise _no_effect(rows, unaffected, scaling)

    def of_order(order: int | None) -> Model | None:
        best = best_fit(searched, delays, p, order, latest, tick)
        return best and model_of_fit(jackknifed(best, rested), best.delays, rows, drift, scaling)

    predictor = of_order(options.order)
    if predictor is None:
        raise bad_argument(
            "order",
            f"the log is too short for {options.order or 'any'} states. Ask for fewer, or run a "
            "longer test.",
        )
    if options.order is None:
        predictor = _with_guarantee(predictor, of_order)
    is_held = sum(map(len, moves)) < _HELD * count
    if process and _is_better(process, predictor, is_step_test, is_held):
        return process
    return predictor


def _no_effect(rows: list[Array], output: int, scaling: Scaling) -> InputError:
    """Return the error for an output that seems unmoved, or that moves too late to be found."""
    for control in range(scaling.m):
        late = late_effect([X[:, [control, output]] for X in rows])
        if late:
            longest = max(map(len, rows))
            return missed_dead_time(scaling.names[control], late, longest, float(scaling.step))
    return bad_argument(
        "log",
        f"the controls have no effect on {scaling.names[output]} that stands out from its noise. "
        "Check the names, or log a test with larger and longer steps. If it is a disturbance, "
        "name it in " + option("measured") + ".",
    )


def _process(rows: list[Array], latest: int, scaling: Scaling) -> Model | None:
    """Return the process model of a single loop, if it shows an effect."""
    fit = process_fit(rows, min(latest, min(map(len, rows)) * 2 // 3), scaling.at_rest)
    if not fit.certainty > _CERTAIN:
        return None
    flat = [X - np.outer(level, [0, 1]) for X, level in zip(rows, fit.baselines, strict=True)]
    return model_of_fit(fit.jackknife, [fit.delay], flat, np.array([0, fit.slope]), scaling)


def _with_guarantee(model: Model, of_order: Callable[[int], Model | None]) -> Model:
    """Lower the order if modes that only fit a harmonic or a slow load leave no guarantee."""
    if least_uncertainty_gain(model) < _USABLE:
        return model
    orders = range(model.order - 1, delays_of(identification_of(model).system).sum(), -1)
    for simpler in filter(None, map(of_order, orders[-_SIMPLER:])):
        alike = (simpler.errors.std(axis=0) < 1.25 * model.errors.std(axis=0)).all()
        if alike and least_uncertainty_gain(simpler) < _USABLE:
            return simpler
    return model


def _after_rest(rows: Array, move: int, p: int, rng: np.random.Generator) -> Array:
    """Put the rest that a step test began from before it, with noise like that of its readings."""
    rest = np.tile(rows[: move + 1].mean(axis=0), (max(_REST - move, 0), 1))
    noise = np.diff(rows[:, -p:], 2, axis=0).std(axis=0) / 6**0.5
    rest[:, -p:] += noise * rng.standard_normal((len(rest), p))
    return np.vstack([rest, rows])


def _is_better(process: Model, predictor: Model, is_step: bool, held: bool) -> bool:
    """Choose between the two fits. A control that is mostly `held` was not set by feedback.

    In a step test, the residuals say more of the sensor than of the plant, so the simulation
    decides. Otherwise it is the Bayesian information criterion, or a far better simulation.
    """
    rows = min(len(process.errors), len(predictor.errors))
    models = (process, predictor)
    ours, theirs = (np.mean(simulation_errors(model)[-rows:] ** 2) for model in models)
    states = identification_of(predictor).system.nstates - 1
    if is_step:
        return bool(ours < theirs * (1.25 + 8 * states / rows))
    left, other = (np.mean(model.errors[-rows:] ** 2) for model in models)
    gain = rows * np.log(other / left)
    more = max(identification_of(process).system.nstates + 2 - 3 * states, 0)
    return bool(gain > more * np.log(rows) or (held and ours < theirs / 4 and gain > -rows / 2))


def refitted(model: Model, start: int, stop: int) -> Model:
    """Return the model of some of another's rows, counted as its errors are."""
    system, runs, *_ = identification_of(model)
    names = system.control_labels + system.output_labels
    dt = None if system.dt is True else system.dt
    log = Log(rows_between(system, runs, start, stop), names, dt)
    require_movement(log)
    with collected(silent=True):  # The whole log has given its warnings.
        rows, scaling = _scaled(log, len(system.C) - details(system).measured)
        _remove_outliers(rows, scaling.p)
        return _fitted(rows, scaling, _Options(), lambda: None)
