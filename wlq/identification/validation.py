"""Why a model explains its log less well than it might: the cause, in the user's terms."""

from __future__ import annotations

import numpy as np

from wlq.identification.model import (
    Model,
    fit_of,
    identification_of,
    integrates,
    simulated_runs,
    simulation_errors,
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
"""A plant is far from linear if squares and cubes explain this share of its residuals."""

_HEAVY = 3.0
_PIECE = 60
_BLOCKS = 8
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
    system, runs, *_ = identification_of(model)
    e = model.errors - np.median(model.errors, axis=0)
    steps = resolution(np.vstack([run.y for run in runs])[:, : e.shape[1]])
    usual = np.maximum(np.quantile(abs(e), 0.8, axis=0) / 1.28, steps)
    heavy = e.std(axis=0) > _HEAVY * usual
    if not found and heavy.any() and e.std() > 1e-4 * spreads_of(system)[0].min():
        far = np.count_nonzero(abs(e[:, heavy]) > 8 * usual[heavy])
        text = (
            f"{far} residuals are far larger than the rest, and widen the guarantee. They may be "
            "outliers that come in bursts, or a plant that is far from linear. "
        )
        found.append(OutlierWarning(text + _SEE_PLOT + "."))
    return found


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
    rows = [np.hstack([states_along(system, run)[:, :p], *acting(system, run)]) for run in runs]
    lagged = windows(excerpt(rows, 20_000), 4)
    e = lagged[:, 0, :p]
    past = lagged[:, 1:, p:].reshape(len(lagged), -1)
    # A high order can hide curvature from the residuals, so the outputs are tested too.
    e = np.hstack([e, lagged[:, 0, p + system.ncontrols :][:, :p]])
    p = 2 * p
    past = past / (past.std(axis=0) + TINY)
    regressions = Regressions(np.hstack([e / e.std(axis=0), past, past**2, past**3]))
    terms = (p + np.arange(powers * past.shape[1]) for powers in (1, 3))
    linear, cubic = (regressions.fit(on, np.arange(p))[1] for on in terms)
    if (1 - cubic.diagonal() / linear.diagonal()).max() < _BENT + 3 * past.shape[1] / len(e):
        return None
    return "The plant is far from linear over the range that the log covers", _SMALLER


def _varying_gain(model: Model) -> tuple[str, str] | None:
    """Compare the gain in each run or, in one run, in the lower and the upper half of its range."""
    system, runs, *_ = identification_of(model)
    p = model.errors.shape[1]
    if integrates(model):
        return None
    gains = np.reshape(model.statespace.dcgain(), (p, -1))[:, : system.ncontrols]
    if len(runs) > 1:
        where = "between the runs"
        longest = sorted(runs, key=lambda run: -len(run.u))[:MOST_RUNS]
        chosen = (run for run in runs if any(run is each for each in longest))
        found = [_own_gains(system, run, p) for run in chosen if len(run.u) > _PIECE * (1 + p)]
    else:
        where = "from the lower to the upper half of its range, so the plant is far from linear"
        ((_, y, simulated),) = simulated_runs(model, runs)
        upper = simulated[:, 0] > (simulated[:, 0].min() + simulated[:, 0].max()) / 2
        halves = (t for t in (~upper, upper) if t.sum() > 30)
        found = [_factors(y[t], simulated[t])[..., None] * gains for t in halves]
    for i, j in enumerate(abs(gains * spreads_of(system)[1]).argmax(axis=1)):
        values, errors = np.reshape([X[:, i, j] / gains[i, j] for X in found], (-1, 2)).T
        sure = abs(errors) < 0.3 * np.maximum(abs(values), 1)
        values = values[sure]
        errors = abs(errors[sure])
        if len(values) > 1 and (values - 2 * errors).max() > _VARIES * (values + 2 * errors).min():
            names = f"{system.control_labels[j]} to {system.output_labels[i]}"
            shown = listed([f"{gain:.3g}" for gain in values * gains[i, j]])
            return f"The gain from {names} varies {where}: it is about {shown}", _SCHEDULE
    return None


def _own_gains(system: System, run: Run, p: int) -> Array:
    """Return one run's steady-state gains, by a regression, and their errors, by the jackknife."""
    u, y = acting(system, run)
    log = excerpt([np.hstack([u, y]) / np.append(*spreads_of(system)[::-1])], 20_000)
    m = u.shape[1]
    h = longest_past(log, 12)
    rows = windows(log, h)
    flat = rows.reshape(len(rows), -1)
    width = rows.shape[2]
    gains = []
    for block in np.array_split(np.arange(len(flat)), _BLOCKS):
        regression = Regressions(np.delete(flat, block, axis=0))
        weights = regression.fit(np.arange(width, flat.shape[1]), m + np.arange(p))[0]
        sums = weights.reshape(p, h, width).sum(axis=1)
        gains.append(np.linalg.lstsq(identity(p) - sums[:, m : m + p], sums[:, :m])[0])
    units = spreads_of(system)[0][:p, None] / spreads_of(system)[1]
    return units * np.array([np.mean(gains, axis=0), np.std(gains, axis=0) * (_BLOCKS - 1) ** 0.5])


def _factors(y: Array, simulated: Array) -> Array:
    """Return the best factors on a simulation, and their errors if residuals are correlated."""
    y = y - y.mean(axis=0)
    x = simulated - simulated.mean(axis=0)
    size = (x * x).sum(axis=0) + TINY
    factors = (x * y).sum(axis=0) / size
    e = y - factors * x
    left = (e * e).sum(axis=0) + TINY
    pole = np.clip((e[1:] * e[:-1]).sum(axis=0) / left, 0, 0.999)
    inflation = np.minimum((1 + pole) / (1 - pole) / len(e), 1 / 16)
    return np.array([factors, np.sqrt(left / size * inflation)])
