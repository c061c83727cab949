"""Fit a `Model` to a log that is known to hold a test."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wlq.errors import InputError, bad_argument
from wlq.identification.evidence import Testimony, untested_log
from wlq.identification.excitation import Excitation, require_movement
from wlq.identification.innovations import DITHER, Scaling, model_of_fit
from wlq.identification.model import Model, identification_of, simulation_errors
from wlq.identification.opinion import late_effect, missed_dead_time
from wlq.identification.records import Log, Run
from wlq.identification.residuals import PAST_CONTROLS, delays_of, rows_between
from wlq.identification.validation import MOST_RUNS, least_uncertainty_gain
from wlq.messages import option
from wlq.numerics.identification.preprocessing import replace_outliers, without_baselines
from wlq.numerics.identification.process import process_fit
from wlq.numerics.identification.regression import dead_times
from wlq.numerics.identification.selection import SEARCHED_NUMBERS, OrderSearch, excerpt, jackknifed
from wlq.numerics.linalg.dense import TINY, Array
from wlq.numerics.statistics.moments import resolution
from wlq.plants.conversion import MOST_PAST_CONTROLS
from wlq.plants.data import details
from wlq.warnings import OutlierWarning, collected, warn

LONGEST_DEAD_TIME = 100
"""In steps. Each adds a state, and a log that needs more is better resampled."""

_FEW_MOVES = 4
"""A test with no more moves of its control is a step test."""

_REST = 60
"""A regression needs so many rows before a first step. Any that a log lacks are filled in."""

_USABLE = 0.6
"""If the loop through a model's error must have more gain than this, simpler models are tried."""

_SIMPLER = 3
"""So many of the lowest orders are then tried. A guess."""

_NEARLY_AS_GOOD = 1.25
"""A simpler model is preferred if its errors are within this factor. A guess."""

_CHARGE_PER_STATE = 8
"""A predictor's simulation gains about so many rows' worth of error from each state, by chance."""

_FAR_BETTER = 4
"""In mean square. A simulation with half the error outweighs a somewhat worse prediction."""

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


class FitOptions(NamedTuple):
    """How to fit a log. None leaves a choice to wlq."""

    order: int | None = None
    controls_first: bool | None = None
    testimony: Testimony = Testimony()
    averaged: int = 1


def scaled(log: Log, p: int) -> tuple[list[Array], Scaling]:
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


def excitation_of(rows: list[Array], scaling: Scaling) -> Excitation:
    """Return the regressions that tell what some rows can show."""
    logged = np.vstack([np.hstack(run) for run in scaling.log.runs])[:, scaling.columns]
    steps = resolution(logged) / scaling.unit
    return Excitation(excerpt(rows, _CHECKED_ROWS), scaling.names, scaling.m, scaling.p, steps)


def require_no_exact_feedback(
    rows: list[Array], scaling: Scaling, testimony: Testimony, *, surely: bool = False
) -> None:
    """Refuse a control that is an exact function of the readings, whatever else is claimed."""
    control = excitation_of(rows, scaling).set_by_feedback(surely=surely)
    if control is not None:
        raise untested_log(control, scaling, testimony)


def remove_outliers(rows: list[Array], p: int) -> None:
    """Replace outliers, in place, and say how many there were."""
    count = replace_outliers(rows, p)
    if count:
        text = (
            f"{count} of the readings were taken for outliers, or spikes, and replaced by "
            "what the rest imply."
        )
        warn(OutlierWarning(text))


def fitted(
    rows: list[Array], scaling: Scaling, options: FitOptions, tick: Callable[[], object]
) -> Model:
    """Return the better of a predictor and, for a single loop, a process model."""
    m = scaling.m
    p = scaling.p
    rng = np.random.default_rng(0)
    for X in rows:
        X[:, -p:] += DITHER * rng.standard_normal((len(X), p))
    if options.averaged == 1:  # Averaging mixes each row's controls into the next one's readings.
        surely = options.testimony.open_loop
        require_no_exact_feedback(rows, scaling, options.testimony, surely=surely)
    excitation_of(rows, scaling).warn_of_sines()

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
    delays = dead_times(searched, len(scaling.columns) - p, p, latest)
    unaffected = excitation_of(rested, scaling).unaffected(delays[:m])
    if unaffected is not None:
        if process:
            return process
        raise _no_effect(rows, unaffected, scaling)

    search = OrderSearch(searched, delays, p, latest, tick)

    def of_order(order: int | None) -> Model | None:
        best = search.best(order)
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
        alike = (simpler.errors.std(axis=0) < _NEARLY_AS_GOOD * model.errors.std(axis=0)).all()
        if alike and least_uncertainty_gain(simpler) < _USABLE:
            return simpler
    return model


def _after_rest(rows: Array, move: int, p: int, rng: np.random.Generator) -> Array:
    """Put the rest that a step test began from before it, with noise like that of its readings."""
    rest = np.tile(rows[: move + 1].mean(axis=0), (max(_REST - move, 0), 1))
    # A second difference of white noise has 1 + 4 + 1 times its variance.
    noise = np.diff(rows[:, -p:], 2, axis=0).std(axis=0) / 6**0.5
    rest[:, -p:] += noise * rng.standard_normal((len(rest), p))
    return np.vstack([rest, rows])


def _is_better(process: Model, predictor: Model, is_step: bool, held: bool) -> bool:
    """Choose between the two fits. A control that is mostly `held` was not set by feedback.

    In a step test, the residuals say more of the sensor than of the plant, so the simulation
    decides. Otherwise it is the Bayesian information criterion, or a far better simulation.
    """
    models = process, predictor
    rows = min(len(model.errors) for model in models)
    missed, missed_by_predictor = (np.mean(simulation_errors(X)[-rows:] ** 2) for X in models)
    states = identification_of(predictor).system.nstates - 1
    if is_step:
        tolerance = _NEARLY_AS_GOOD + _CHARGE_PER_STATE * states / rows
        return bool(missed < missed_by_predictor * tolerance)

    left, left_by_predictor = (np.mean(model.errors[-rows:] ** 2) for model in models)
    likelihood_gain = rows * np.log(left_by_predictor / left)
    # A predictor has about three parameters for each state, and a process model one, and two more.
    more_parameters = max(identification_of(process).system.nstates + 2 - 3 * states, 0)
    if likelihood_gain > more_parameters * np.log(rows):
        return True
    simulates_far_better = missed < missed_by_predictor / _FAR_BETTER
    return bool(held and simulates_far_better and likelihood_gain > -rows / 2)


def refitted(model: Model, start: int, stop: int) -> Model:
    """Return the model of some of another's rows, counted as its errors are."""
    system, runs, *_ = identification_of(model)
    return model_of_runs(model, rows_between(system, runs, start, stop))


def model_of_runs(model: Model, runs: list[Run]) -> Model:
    """Return the model of other runs of a model's signals, which are known to hold a test."""
    system, _, uncertainty, _ = identification_of(model)
    names = system.control_labels + system.output_labels
    dt = None if system.dt is True else system.dt
    log = Log(runs, names, dt, details(system).in_seconds, uncertainty.source)
    require_movement(log)
    with collected(silent=True):  # The model's own log has given its warnings.
        rows, scaling = scaled(log, len(system.C) - details(system).measured)
        remove_outliers(rows, scaling.p)
        return fitted(rows, scaling, FitOptions(), lambda: None)
