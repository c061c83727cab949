"""From a log of controls and outputs to a `Model`."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from typing import Any, Literal

import numpy as np

from wlq.errors import InputError, SolverError, warn
from wlq.numerics.identification.prediction import Predictor
from wlq.numerics.identification.regression import (
    dead_times,
    replace_outliers,
    without_gross_outliers,
)
from wlq.numerics.identification.selection import best_fit, excerpt, jackknifed
from wlq.numerics.linalg.dense import TINY, Array, identity, padded, selectors
from wlq.numerics.statistics.autoregression import Autoregression, autoregression, independent
from wlq.plants.data import altered, details
from wlq.plants.delay import MOST_PAST_CONTROLS
from wlq.plants.excitation import SHORTEST_RUN, Experiment, require_movement, warn_of_stuck_sensors
from wlq.plants.model import (
    Identification,
    Model,
    ModelUncertainty,
    has_slow_modes,
    identification_of,
)
from wlq.plants.records import Log, Run, as_log
from wlq.plants.residuals import PAST_CONTROLS, rows_between, states_along
from wlq.plants.signals import numbered
from wlq.plants.system import assembled
from wlq.support import checks
from wlq.support.allocation import within_memory
from wlq.support.display import listed
from wlq.support.progress import progress_bar

LONGEST_DEAD_TIME = 100
HIGHEST_GIVEN_ORDER = 40

_DITHER = 1e-6
"""The outputs are fitted as if noise made up this share of their spread, so that none is exact."""

_SAFETY = 1.25
"""The model's error is taken to be this many times its estimated root mean square."""

_POOR = 60.0
_FORECAST_ORDER = 6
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
    progress: bool = True,
) -> Model:
    """Fit a model to a log of what was set and what was measured.

    The log may be made in open or closed loop, and may have breaks. The order and the dead times
    are chosen, and isolated spikes in the readings are mended.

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
        up to 20, besides dead times of up to 100 steps.
    controls_first : bool, optional
        True says that a row's outputs were read a step after its controls were set. The default
        looks for that.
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
        Of a poor fit, a single sine, a stuck sensor, spikes, or outputs that were read late.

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
    groups = [
        checks.one_or_several(keys)
        for keys in (controls, outputs, [] if measured is None else measured)
    ]
    (m, p, _), keys = map(len, groups), [key for group in groups for key in group]
    if not (m and p):
        raise InputError("controls, outputs: expected at least one of each, got none.")
    automatic = isinstance(order, str) and order == "auto"
    if not (automatic or (checks.is_integer(order) and 1 <= int(order) <= HIGHEST_GIVEN_ORDER)):
        raise InputError(
            f'order: expected "auto" or 1 to {HIGHEST_GIVEN_ORDER}, got {checks.brief(order)}.'
        )
    if not isinstance(controls_first, bool | np.bool_ | None):
        raise InputError(
            f"controls_first: expected True, False or None, got {checks.brief(controls_first)}."
        )
    record = as_log(log, keys, m, None if dt is None else checks.positive("dt", dt))
    names = [
        name if not name.isdigit() else f"{'u' if i < m else 'y'}[{i if i < m else i - m}]"
        for i, name in enumerate(record.names)
    ]
    require_movement(record := record._replace(names=names))
    runs = [run for run in record.runs if len(run.u) >= SHORTEST_RUN]
    warn_of_stuck_sensors(record, p)

    with (
        within_memory(),
        np.errstate(all="ignore"),
        progress_bar("Fitting", None, progress, if_slow=True) as tick,
    ):
        try:
            given = None if automatic else int(order)
            model = fitted(Log(runs, names, record.dt), p, given, controls_first, tick)
        except np.linalg.LinAlgError:
            raise SolverError("No model passed its checks. Try another order.") from None
    poor = {name: fit for name, fit in model.fit().items() if fit < _POOR}
    # A plant that integrates, or is unstable, strays from any simulation, however good.
    if poor and not has_slow_modes(model):
        warn(
            f"The fit is poor: {listed([f'{fit:.0f}% for {name}' for name, fit in poor.items()])}. "
            "The plant may be far from linear, or driven by something that was not logged. See "
            "model.plot(), and try smaller steps about one operating point, or measured=."
        )
    return model


def fitted(
    log: Log, p: int, order: int | None, controls_first: bool | None, tick: Callable[[], object]
) -> Model:
    """Return the model of a log's first p readings, on its controls and its other readings."""
    (m, read), names = (X.shape[1] for X in log.runs[0]), log.names
    columns = np.r_[:m, m + p : m + read, m : m + p]  # The numerics want [u; d; y].
    mended = [without_gross_outliers(run.y[:, :p]) for run in log.runs]
    rows = [
        np.hstack([run.u, run.y[:, p:], y]) for run, (y, _) in zip(log.runs, mended, strict=True)
    ]
    whole = np.vstack(rows)
    centre, unit = whole.mean(axis=0), whole.std(axis=0) + TINY
    rows, rng = [(X - centre) / unit for X in rows], np.random.default_rng(0)
    for X in rows:
        X[:, -p:] += _DITHER * rng.standard_normal((len(X), p))

    def experiment() -> Experiment:
        return Experiment(excerpt(rows, _CHECKED_ROWS), [names[i] for i in columns], m, p)

    suspects = [found for _, found in mended]
    if controls_first is None and (controls_first := experiment().controls_came_first()):
        warn(
            "The outputs seem to have been read after the controls of their row were set, so each "
            "is taken to belong to the next step. Pass controls_first=True, or False if not so."
        )
    if controls_first:
        rows = [np.hstack([X[1:, :m], X[:-1, m:]]) for X in rows]
        suspects = [found[:-1] for found in suspects]
    if spikes := replace_outliers(rows, p, suspects):
        warn(
            f"{spikes} of the readings were taken for spikes, and replaced by what the rest imply."
        )
    (checked := experiment()).require_test_signal()
    checked.warn_of_sines()
    lengths = np.array([len(X) for X in rows])
    latest = int(
        min(LONGEST_DEAD_TIME, MOST_PAST_CONTROLS // m - PAST_CONTROLS - 2, lengths.max() // 6)
    )
    checked.require_effect(dead_times(excerpt(rows, _CHECKED_ROWS // 4), m, p, latest))
    if (fit := best_fit(rows, m, p, order, latest, tick)) is None:
        raise InputError(
            f"order: the log is too short for {order or 'any'} states. Ask for fewer, or run a "
            "longer test."
        )
    jackknife, forecast = jackknifed(fit, rows), _forecast([X[:, m:-p] for X in rows])

    back = np.argsort(columns)
    origin = (centre + unit * _resting(jackknife.predictor, m))[back]
    matrices = [
        _innovations(each, forecast, m, unit[back])
        for each in (jackknife.predictor, *jackknife.replicates)
    ]
    n, dt = len(matrices[0]) - read, log.dt or True
    (A, B), (C, _) = (np.hsplit(X, [n]) for X in np.vsplit(matrices[0], [n]))
    states = [f"error_{name}" for name in names[m:]] + numbered("x", len(fit.predictor.F))
    states += numbered("forecast", len(forecast.F))
    labels = {"x": states, "u": names[:m], "y": names[m:], "w": numbered("w", read)}
    more: dict[str, Any] = {
        "measured": read - p,
        "origin": np.roll(origin, -m),
        "innovations": read,
    }
    system = assembled(
        (A, B, np.eye(n, read), C), labels, dt, delay=np.array(fit.delays) * dt, **more
    )
    shortest = n + max(fit.delays) + PAST_CONTROLS
    runs = tuple(
        Run(*np.hsplit((X * unit + centre)[:, back], [m])) for X in rows if len(X) > shortest
    )
    errors = np.vstack([states_along(system, run)[:, :read] for run in runs])
    spread = errors.T @ errors / len(errors) + np.diag(_DITHER * unit[back][m:] / 10) ** 2
    system = altered(system, Xi=padded(np.linalg.cholesky(spread), n - read, 0))
    regressors = n + m * (max(fit.delays) + PAST_CONTROLS + 1)
    uncertainty = ModelUncertainty(
        _SAFETY * np.sqrt(jackknife.mismatch / regressors).item(),
        jackknife.optimism,
        bool(controls_first),
    )
    return Model(Identification(system, runs, uncertainty, np.array(matrices[1:])))


def _forecast(stretches: list[Array]) -> Autoregression:
    log, breaks = np.vstack(stretches), np.cumsum([len(X) for X in stretches])[:-1]
    if not log.size:
        return independent(0)
    most = min(_FORECAST_ORDER, min(map(len, stretches)) // 2, len(log) // (20 * log.shape[1]))
    return autoregression(log, breaks, most, choose=True)


def _resting(predictor: Predictor, m: int) -> Array:
    """Return the [u; d; y] nearest zero, with d at zero, for which the model predicts no change."""
    (F, G, C, c), p = predictor, len(predictor.C)
    steady = C @ np.linalg.solve(identity(len(F)) - F, G)
    steady[:, -p:] -= identity(p)
    steady[:, m:-p] = 0.0
    return np.linalg.lstsq(steady, -c)[0]


def _innovations(predictor: Predictor, forecast: Autoregression, m: int, unit: Array) -> Array:
    """Return [[A, B], [C, 0]] on the state [e; x], for the outputs and then the measured.

    The signals [u; y; d] get their units back. The next e is left to the disturbance.
    """
    (F, G, C, _), p, d = predictor, len(predictor.C), len(forecast.mean)
    e_y, e_d, x, eta, u = selectors(p, d, len(F), len(forecast.F), m)
    e_y, e_d, u = e_y / unit[m : m + p, None], e_d / unit[m + p :, None], u / unit[:m, None]
    y, measured = C @ x + e_y, forecast.H @ eta + e_d
    onward = [
        0 * e_y,
        0 * e_d,
        F @ x + G @ np.vstack([u, measured, y]),
        forecast.F @ eta + forecast.G @ e_d,
    ]
    matrix = np.vstack([*onward, unit[m:, None] * np.vstack([y, measured])])
    matrix[-p - d :, : p + d] = identity(p + d)
    return matrix


def refitted(model: Model, start: int, stop: int) -> Model:
    """Return the model of some of another's rows, counted as its errors are."""
    system, runs, *_ = identification_of(model)
    names = system.control_labels + system.output_labels
    log = Log(
        rows_between(system, runs, start, stop), names, None if system.dt is True else system.dt
    )
    require_movement(log)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # The whole log has given them.
        return fitted(log, len(system.C) - details(system).measured, None, False, lambda: None)
