"""From a log of controls and outputs to a `Model`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from wlq.errors import SolverError, bad_argument
from wlq.identification.excitation import (
    SHORTEST_RUN,
    Experiment,
    require_movement,
    warn_of_stuck_sensors,
)
from wlq.identification.innovations import DITHER, Scaling, model_of_fit
from wlq.identification.model import (
    Model,
    identification_of,
    simulation_errors,
)
from wlq.identification.records import Log, Run, as_log
from wlq.identification.residuals import PAST_CONTROLS, delays_of, rows_between
from wlq.identification.validation import MOST_RUNS, least_uncertainty_gain, warnings_of
from wlq.messages import Message, option
from wlq.numerics.identification.preprocessing import replace_outliers, without_baselines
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
from wlq.warnings import LateReadingWarning, OutlierWarning, collected, warn

LONGEST_DEAD_TIME = 100
HIGHEST_GIVEN_ORDER = 40

_FEW_MOVES = 4
"""A test with no more moves of its control is a step test."""

_REST = 60
"""A regression needs so many rows before a first step. Any that a log lacks are filled in."""

_USABLE, _SIMPLER = 0.6, 3
"""If a model's uncertainty has more gain than this, so many of the lowest orders are tried."""

_CERTAIN = 5.0
"""A process model shows an effect if its gain is so many standard errors from zero."""

_CHECKED_ROWS = 20_000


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
    progress: bool = True,
) -> Model:
    """Fit a model to a log of what was set and what was measured.

    The log may be made in open or closed loop, and may have breaks. The order and the dead times
    are chosen, outliers are replaced, and each run may have a level of its own, and a drift. The
    method is prediction-error minimization. For one control and one output, a process model of one
    or two lags and a dead time is fitted too, by output error, and a single step is enough for it.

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
    progress : bool, optional
        Whether to show a progress bar in a terminal or a notebook.

    Returns
    -------
    Model
        Print it, plot it, and pass it to `design`.

    Raises
    ------
    InputError
        If the log cannot show how the controls move the outputs. It says what test to run.

    Warns
    -----
    UserWarning
        Of a poor fit, a gain that varies, a single sine, a stuck sensor, outliers, or outputs that
        were read late.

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
    named = controls, outputs, [] if measured is None else measured
    groups = list(map(checks.one_or_several, named))
    (m, p, _), keys = map(len, groups), [key for group in groups for key in group]
    if not (m and p):
        raise bad_argument("controls, outputs", "expected at least one of each, got none.")
    automatic = isinstance(order, str) and order == "auto"
    if not (automatic or (checks.is_integer(order) and 1 <= int(order) <= HIGHEST_GIVEN_ORDER)):
        raise checks.invalid("order", f'"auto" or 1 to {HIGHEST_GIVEN_ORDER}', order)
    if not isinstance(controls_first, bool | np.bool_ | None):
        raise checks.invalid("controls_first", "True, False or None", controls_first)
    with collected() as given:
        record = as_log(log, keys, m, None if dt is None else checks.positive("dt", dt))
        names = numbered("u", m) + numbered("y", len(keys) - m)
        names = [
            own if name.isdigit() else name for name, own in zip(record.names, names, strict=True)
        ]
        if controls_before is not None:
            before = checks.one_for_each("controls_before", controls_before, m)
            (u, y), *later = record.runs
            record = record._replace(
                runs=[Run(np.vstack([before, u]), np.vstack([y[0], y])), *later]
            )
        require_movement(record := record._replace(names=names))
        warn_of_stuck_sensors(record, p)
        record = record._replace(runs=[run for run in record.runs if len(run.u) >= SHORTEST_RUN])
        bar = progress_bar("Fitting", None, progress, if_slow=True)
        try:
            with within_memory(), np.errstate(all="ignore"), bar as tick:
                model = fitted(record, p, None if automatic else int(order), controls_first, tick)
        except np.linalg.LinAlgError:
            raise SolverError("No model passed its checks. Try another order.") from None
        for warning in warnings_of(model):
            warn(warning)
    return Model(identification_of(model), given)


def fitted(
    log: Log, p: int, order: int | None, controls_first: bool | None, tick: Callable[[], object]
) -> Model:
    """Return the model of a log's first p readings, on its controls and its other readings."""
    (m, read), names = (X.shape[1] for X in log.runs[0]), log.names
    columns = np.r_[:m, m + p : m + read, m : m + p]  # The numerics want [u; d; y].
    rows = [np.hstack(run)[:, columns] for run in log.runs]
    whole, rng = np.vstack(rows), np.random.default_rng(0)
    centre, unit = whole.mean(axis=0), np.vstack([X - X.mean(axis=0) for X in rows]).std(axis=0)
    unit = np.where(unit > 1e-6 * whole.std(axis=0), unit, whole.std(axis=0)) + TINY
    rows, steps = [(X - centre) / unit for X in rows], resolution(whole) / unit

    def experiment(rows: list[Array]) -> Experiment:
        return Experiment(excerpt(rows, _CHECKED_ROWS), [names[i] for i in columns], m, p, steps)

    if controls_first is None and (controls_first := experiment(rows).controls_came_first()):
        text = (
            "The outputs seem to have been read after the controls of their row were set, so each "
            "is taken to belong to the next step. Pass "
            + option("controls_first", True)
            + Message(", or False", ", or no")
            + " if not so."
        )
        warn(LateReadingWarning(text))
    if controls_first:
        experiment(rows).require_test_signal(surely=True)
        rows = [np.hstack([X[1:, :m], X[:-1, m:]]) for X in rows]
    if outliers := replace_outliers(rows, p):
        account = (
            f"{outliers} of the readings were taken for outliers, or spikes, and replaced by "
            "what the rest imply."
        )
        warn(OutlierWarning(account))
    for X in rows:
        X[:, -p:] += DITHER * rng.standard_normal((len(X), p))
    (checked := experiment(rows)).require_test_signal()
    checked.warn_of_sines()

    moves = [np.flatnonzero(abs(np.diff(X[:, :m], axis=0)).max(axis=1) > 0.1) for X in rows]
    is_step = 0 < max(map(len, moves)) <= _FEW_MOVES * m
    scaling = Scaling(log, p, columns, centre, unit, bool(controls_first), is_step)
    latest = min(MOST_PAST_CONTROLS // m - PAST_CONTROLS - 2, max(map(len, rows)) * 2 // 3)
    small = len(rows) <= MOST_RUNS and (is_step or len(whole) <= _CHECKED_ROWS)
    process = (
        _process(rows, latest, scaling) if order is None and m == read == 1 and small else None
    )

    rows, drift = without_baselines(rows, p)
    rested = [
        _after_rest(X, when[0], p, rng) if is_step and when.size else X
        for X, when in zip(rows, moves, strict=True)
    ]
    latest = min(latest, LONGEST_DEAD_TIME, max(map(len, rows)) // 6)
    searched = excerpt(rested, max(SEARCHED_NUMBERS // len(names), 10 * latest))
    delays = dead_times(searched, m, p, latest)
    if name := experiment(rested).unaffected(delays):
        if process:
            return process
        raise bad_argument(
            "log",
            f"the controls have no effect on {name} that stands out from its noise. Check the "
            "names, or log a test with larger and longer steps. If it is a disturbance, name it in "
            + option("measured")
            + ".",
        )

    def of_order(n: int | None) -> Model | None:
        best = best_fit(searched, delays, p, n, latest, tick)
        return best and model_of_fit(jackknifed(best, rested), best.delays, rows, drift, scaling)

    if (predictor := of_order(order)) is None:
        raise bad_argument(
            "order",
            f"the log is too short for {order or 'any'} states. Ask for fewer, or run a "
            "longer test.",
        )
    predictor = predictor if order else _with_guarantee(predictor, of_order)
    held = sum(map(len, moves)) < len(whole) / 5
    return process if process and _is_better(process, predictor, is_step, held) else predictor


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
    rows, models = min(len(process.errors), len(predictor.errors)), (process, predictor)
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
    require_movement(log := Log(rows_between(system, runs, start, stop), names, dt))
    with collected(silent=True):  # The whole log has given its warnings.
        return fitted(log, len(system.C) - details(system).measured, None, False, lambda: None)
