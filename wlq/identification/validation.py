"""Why a model explains its log less well than it might: the cause, in the user's terms."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wlq.identification.model import (
    Model,
    fit_of,
    identification_of,
    integrates,
    simulated_runs,
    simulation_errors,
    standard_error,
)
from wlq.identification.records import Run
from wlq.identification.residuals import (
    PAST_CONTROLS,
    acting,
    delays_of,
    regressor_whitening,
    states_along,
)
from wlq.messages import Message, joined, option
from wlq.numerics.identification.regression import Regressions, longest_past, windows
from wlq.numerics.identification.selection import excerpt
from wlq.numerics.linalg.dense import TINY, Array, identity
from wlq.numerics.linalg.frequency import FrequencyResponse, largest_gains
from wlq.numerics.statistics.moments import resolution
from wlq.plants.data import spreads_of, with_past
from wlq.plants.system import System
from wlq.support.display import listed
from wlq.warnings import (
    CompressionWarning,
    OutlierWarning,
    PoorFitWarning,
    VaryingGainWarning,
    WlqWarning,
)

_POOR = 60.0
"""In per cent. A fit under this is warned of, unless the plant integrates and explains it so."""

VERY_POOR_FIT = 50.0
"""A fit under this is warned of whatever the cause."""

_MOSTLY_NOISE = 1.3
"""A simulation that misses by less than this multiple of the innovations misses only noise."""

_MOST_SEGMENTS = 100
"""Of each run, which is plenty for a fit that is printed to two digits."""

_VARIES = 1.5
"""Gains vary if the greatest is this many times the least."""

_BENT = 0.25
"""A plant is far from linear if squares and cubes explain this fraction of its residuals."""

_HEAVY = 3.0
"""Residuals have heavy tails if their deviation is this many times that of their bulk. A guess."""

_FAR = 8.0
"""One that is so many of those deviations out is counted, as in the search for outliers."""

_GAUSSIAN_BULK = 0.8, 1.28
"""That fraction of a Gaussian lies within so many deviations."""

_EXACT = 1e-4
"""Residuals under this fraction of an output's deviation come from a simulation with no noise."""

_PIECE = 60
"""The fewest rows, for each signal, from which a gain or a fit is taken. A guess."""

_BLOCKS = 8
"""A run's gain gets its error by leaving out each of so many parts."""

_TESTED_ROWS = 20_000
"""A regression uses at most so many rows. More would only cost time."""

_CURVED_LAGS = 4
"""Squares and cubes are taken of so many past rows, which covers two lags and some dead time."""

_SURE = 0.3
"""A gain is compared with others only if its relative error is under this."""

_MAX_CORRELATION = 0.999
"""Of neighbouring residuals. At 1, they would tell nothing."""

_MIN_EFFECTIVE_ROWS = 16
"""However correlated the residuals are, they count as so many independent ones. A guess."""

MOST_RUNS = 12
"""No more runs than this are given a gain or a level of their own."""
_SEE_PLOT = Message("See model.plot()", "Draw it with --output model.png")
_SCHEDULE = "Identify each operating point by itself, and join the designs with wlq.schedule."
_LONGER = "Run a longer test, with larger steps that are held until the outputs settle."
_SMALLER = "Log smaller steps about one operating point. To cover the range, see wlq.schedule."


def warnings_of(model: Model, *, is_compressed: bool = False) -> list[WlqWarning]:
    """Return what a user should know of a model before trusting it."""
    found: list[WlqWarning] = []
    varying = _varying_gain(model)
    if varying:
        found.append(VaryingGainWarning(joined(". ", varying)))
    poor = _poor_fit(model, is_compressed=is_compressed)
    if poor:
        found.append(PoorFitWarning(joined(". ", poor)))
    far = 0 if found else _far_residuals(model)
    if far:
        text = (
            f"{far} residuals are far larger than the rest, and widen the guarantee. They may be "
            "outliers that come in bursts, or a plant that is far from linear. "
        )
        found.append(OutlierWarning(text + _SEE_PLOT + "."))
    return found


def _far_residuals(model: Model) -> int:
    """Count the residuals that stand far out, if they make up most of some output's variance."""
    system, runs, *_ = identification_of(model)
    residuals = model.errors - np.median(model.errors, axis=0)
    if residuals.std() <= _EXACT * spreads_of(system)[0].min():
        return 0
    fraction, deviations = _GAUSSIAN_BULK
    bulk = np.quantile(abs(residuals), fraction, axis=0) / deviations
    # A coarse sensor leaves most residuals near zero, and the rest at its step.
    outputs = np.vstack([run.y for run in runs])[:, : residuals.shape[1]]
    bulk = np.maximum(bulk, resolution(outputs))
    is_heavy = residuals.std(axis=0) > _HEAVY * bulk
    return int(np.count_nonzero(abs(residuals[:, is_heavy]) > _FAR * bulk[is_heavy]))


def diagnosis(model: Model) -> str:
    """Say why a model may leave no controller with a guarantee, and what to do."""
    is_compressed = any(isinstance(warning, CompressionWarning) for warning in model.warnings)
    cause = _varying_gain(model) or _curvature(model)
    cause = cause or _poor_fit(model, is_compressed=is_compressed)
    return joined(". ", cause or ("The likeliest cause is too little excitation", _LONGER))


def least_uncertainty_gain(model: Model) -> float:
    """Return a lower bound on the gain through the model's error, under any integral action.

    From 1 up there is no guarantee. At each frequency u is chosen to make it least, but for the
    steady state, in which u must hold the outputs.
    """
    system, runs, uncertainty, _ = identification_of(model)
    p = model.errors.shape[1]
    plant = with_past(system, int(delays_of(system).max()) + PAST_CONTROLS)
    k = system.ndisturbances
    x, u = np.hsplit(regressor_whitening(system, runs, uncertainty.at_rest), [plant.nstates])
    inputs = np.hstack([plant.Xi, plant.B])
    shown = np.vstack([plant.C[:p], x])
    response = FrequencyResponse(plant.A, inputs, shown)
    outputs, phi = np.split(response(response.angles() + 1e-7), [p], axis=1)
    by_noise = phi[..., :k]
    by_control = phi[..., k:] + u
    controls = np.linalg.pinv(by_control) @ by_noise
    if p == system.ncontrols:
        controls[0] = np.linalg.pinv(outputs[0, :, k:]) @ outputs[0, :, :k]
    return uncertainty.model_error * float(largest_gains(by_noise - by_control @ controls).max())


def _poor_fit(model: Model, *, is_compressed: bool) -> tuple[str, str] | None:
    """Return the printed fits that are poor, and advice that suits the likeliest cause."""
    printed = model.fit()
    short_term = _short_term_fit(model) if integrates(model) else printed
    poor = []
    for name, fit in printed.items():
        if fit < VERY_POOR_FIT or max(fit, short_term[name]) < _POOR:
            poor.append(name)
    if not poor:
        return None
    finding = "The fit is poor: " + listed([f"{printed[name]:.1f}% for {name}" for name in poor])
    worst = list(printed).index(min(poor, key=printed.__getitem__))
    least = min(short_term[name] for name in poor)
    if least >= _POOR:
        return finding, (
            "The plant integrates, so any small load carries it away from a long simulation. "
            f"Over short segments the fit is {least:.0f}%, which matters more for control."
        )
    if is_compressed:
        return finding, "Compression may be the cause. Export the raw readings."
    if _curvature(model):
        return finding, f"The plant is far from linear over the range of the log. {_SMALLER}"
    if simulation_errors(model)[:, worst].std() < _MOSTLY_NOISE * model.errors[:, worst].std():
        return finding, f"The test is small beside the sensor's noise. {_LONGER}"
    return finding, (
        "The plant is moved by something that was not logged, or is far from linear. "
        + _SEE_PLOT
        + ". Log what disturbs it, and name that in "
        + option("measured")
        + ", or use steps that outweigh it."
    )


def _short_term_fit(model: Model) -> dict[str, float]:
    """Return the fit of a simulation that starts afresh on each short segment."""
    system, runs, *_ = identification_of(model)
    size = _PIECE + 4 * system.nstates + int(delays_of(system).max())
    segments = []
    for u, y in runs:
        for start in range(0, min(len(u), _MOST_SEGMENTS * size), size):
            segments.append(Run(u[start : start + size], y[start : start + size]))
    return fit_of(model, simulated_runs(model, segments))


def _curvature(model: Model) -> tuple[str, str] | None:
    """Test the residuals against squares and cubes of the signals, as Ramsey's RESET does."""
    system, runs, *_ = identification_of(model)
    p = model.errors.shape[1]
    log = [np.hstack([states_along(system, run)[:, :p], *acting(system, run)]) for run in runs]
    lagged = windows(excerpt(log, _TESTED_ROWS), _CURVED_LAGS)
    residuals, _, readings = np.hsplit(lagged[:, 0], [p, p + system.ncontrols])
    # A high order can hide curvature from the residuals, so the outputs are tested too.
    tested = np.hstack([residuals, readings[:, :p]])
    past = lagged[:, 1:, p:].reshape(len(lagged), -1)
    past = past / (past.std(axis=0) + TINY)
    regressions = Regressions(np.hstack([tested / tested.std(axis=0), past, past**2, past**3]))

    def unexplained(degree: int) -> Array:
        terms = 2 * p + np.arange(degree * past.shape[1])
        return regressions.fit(terms, np.arange(2 * p))[1].diagonal()

    by_chance = 3 * past.shape[1] / len(past)
    if (1 - unexplained(3) / unexplained(1)).max() < _BENT + by_chance:
        return None
    return "The plant is far from linear over the range that the log covers", _SMALLER


class _Gains(NamedTuple):
    """Steady-state gains in one part of a log, by (output, control)."""

    values: Array
    errors: Array
    """Their standard errors."""


def _varying_gain(model: Model) -> tuple[str, str] | None:
    """Compare the gain in each run or, in one run, in the lower and the upper half of its range."""
    if integrates(model):
        return None
    system, runs, *_ = identification_of(model)
    p = model.errors.shape[1]
    gains = np.reshape(model.statespace.dcgain(), (p, -1))[:, : system.ncontrols]
    if len(runs) > 1:
        where = "between the runs"
        longest = sorted(np.argsort([-len(run.u) for run in runs], kind="stable")[:MOST_RUNS])
        long_enough = [runs[i] for i in longest if len(runs[i].u) > _PIECE * (1 + p)]
        parts = [_gains_of_run(system, run, p) for run in long_enough]
    else:
        where = "from the lower to the upper half of its range, so the plant is far from linear"
        parts = _gains_of_halves(model, gains)

    strongest_controls = abs(gains * spreads_of(system)[1]).argmax(axis=1)
    for output, control in enumerate(strongest_controls):
        gain = gains[output, control]
        ratios = np.array([part.values[output, control] / gain for part in parts])
        errors = np.array([abs(part.errors[output, control] / gain) for part in parts])
        is_sure = errors < _SURE * np.maximum(abs(ratios), 1)
        at_least = (ratios - 2 * errors)[is_sure]
        at_most = (ratios + 2 * errors)[is_sure]
        if is_sure.sum() > 1 and at_least.max() > _VARIES * at_most.min():
            names = f"{system.control_labels[control]} to {system.output_labels[output]}"
            shown = listed([f"{value:.3g}" for value in ratios[is_sure] * gain])
            return f"The gain from {names} varies {where}: it is about {shown}", _SCHEDULE
    return None


def _gains_of_run(system: System, run: Run, p: int) -> _Gains:
    """Find one run's gains by an ARX regression, and their errors by the jackknife."""
    m = system.ncontrols
    output_spreads, control_spreads = spreads_of(system)
    scaled = np.hstack(acting(system, run)) / np.append(control_spreads, output_spreads)
    log = excerpt([scaled], _TESTED_ROWS)
    lags = longest_past(log, 3 * _CURVED_LAGS)
    width = scaled.shape[1]
    rows = windows(log, lags).reshape(-1, (lags + 1) * width)
    gains = []
    for block in np.array_split(np.arange(len(rows)), _BLOCKS):
        regression = Regressions(np.delete(rows, block, axis=0))
        weights = regression.fit(np.arange(width, rows.shape[1]), m + np.arange(p))[0]
        # At steady state, y = (the sum of y's weights) y + (the sum of u's weights) u.
        sums = weights.reshape(p, lags, width).sum(axis=1)
        gains.append(np.linalg.lstsq(identity(p) - sums[:, m : m + p], sums[:, :m])[0])
    units = output_spreads[:p, None] / control_spreads
    errors = np.std(gains, axis=0) * np.sqrt(_BLOCKS - 1)
    return _Gains(units * np.mean(gains, axis=0), units * errors)


def _gains_of_halves(model: Model, gains: Array) -> list[_Gains]:
    """Scale a model's gains to fit the lower half of its only run's range, and then the upper."""
    ((_, y, simulated),) = simulated_runs(model, identification_of(model).runs)
    level = simulated[:, 0]
    is_upper = level > (level.min() + level.max()) / 2
    parts = []
    for is_chosen in ~is_upper, is_upper:
        if is_chosen.sum() > _PIECE / 2:
            factors, errors = _best_factors(y[is_chosen], simulated[is_chosen])
            parts.append(_Gains(factors[:, None] * gains, errors[:, None] * gains))
    return parts


def _best_factors(y: Array, simulated: Array) -> tuple[Array, Array]:
    """Return the factor on each output's simulation that fits best, and its standard error."""
    y = y - y.mean(axis=0)
    simulated = simulated - simulated.mean(axis=0)
    size = (simulated**2).sum(axis=0) + TINY
    factors = (simulated * y).sum(axis=0) / size
    residuals = y - factors * simulated
    energy = (residuals**2).sum(axis=0) + TINY
    correlation = ((residuals[1:] * residuals[:-1]).sum(axis=0) / energy).clip(0, _MAX_CORRELATION)
    # Residuals that are AR(1) tell as much as this many independent ones would.
    effective_rows = len(residuals) * (1 - correlation) / (1 + correlation)
    return factors, np.sqrt(energy / size / np.maximum(effective_rows, _MIN_EFFECTIVE_ROWS))


def feedforward_trust(model: Model) -> Array:
    """Return the fraction of each measured disturbance's estimated effect to act on.

    For an effect g with the standard error s, g²/(g² + 4s²) is Wiener's shrinkage at two errors.
    """
    responses = model._step_responses()[..., model._identification.system.ncontrols :]
    responses = responses / model.errors.std(axis=0)[:, None]
    effect = (responses[0] ** 2).sum(axis=(0, 1))
    doubt = (standard_error(responses[1:]) ** 2).sum(axis=(0, 1))
    return effect / (effect + 4 * doubt + TINY)
