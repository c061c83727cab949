"""The other models that a `Model`'s log does not reject, and what they say of its step."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from wlq.errors import InputError, bad_argument
from wlq.identification.model import Model, direction, identification_of, simulated_runs
from wlq.identification.residuals import delays_of, states_along
from wlq.identification.validation import VERY_POOR_FIT
from wlq.messages import Message, rounded_option
from wlq.numerics.identification.alternatives import (
    Channel,
    ProcessModel,
    coarse_fit,
    second_opinion,
)
from wlq.numerics.linalg.dense import Array, spectral_radius
from wlq.numerics.linalg.response import response
from wlq.plants.data import details, spreads_of
from wlq.plants.system import System
from wlq.warnings import OversamplingWarning, WlqWarning, warn

_LONG_DEAD_TIME = 50
"""In rows. The search for a model is reliable up to here, and has a limit not far above."""

_AGREEING = 1.25
"""Two dead times agree if their ratio is under this."""

_LONG_LAG = 500
"""In rows. A lag this long is sampled at least ten times faster than any control needs."""

_STEPS_PER_DEAD_TIME = 20
"""The advised step divides the dead time into about so many, which resolves it to 5%."""

_STEPS_PER_LAG = 100
"""With no dead time it divides the lag into about so many, which is generous."""

_FEWEST_ROWS = 200
"""The advised step leaves at least so many rows."""


class Alternative(NamedTuple):
    """A model that differs from another in the response of one output to one control."""

    control: int
    output: int
    process: ProcessModel
    """In the user's units."""
    is_better: bool
    """It explains the log clearly better than the other does."""
    is_credible: bool
    """It is better, or else the other's fit is too poor to be preferred."""
    is_reversed: bool
    """The two gains have opposite signs."""


_FOUND: WeakKeyDictionary[Model, list[Alternative]] = WeakKeyDictionary()


def alternatives_of(model: Model) -> list[Alternative]:
    """Return the process models that the log does not reject, for each control's main output.

    They follow from the model's log alone, so they are found when first needed, and not stored.
    """
    if model not in _FOUND:
        with np.errstate(all="ignore"):
            _FOUND[model] = _alternatives(model)
    return _FOUND[model]


def remade(model: Model, warnings: Sequence[WlqWarning]) -> Model:
    """Return a model with other warnings, and with any alternatives that were found for it."""
    other = Model(identification_of(model), warnings)
    if model in _FOUND:
        _FOUND[other] = _FOUND[model]
    return other


def _alternatives(model: Model) -> list[Alternative]:
    output_spreads, control_spreads = spreads_of(identification_of(model).system)
    fits = list(model.fit().values())
    found = []
    for (control, output), channel in _channels(model).items():
        opinion = second_opinion(channel)
        unit = output_spreads[output] / control_spreads[control]
        for rank, process in enumerate(opinion.models):
            process = process._replace(gain=process.gain * unit)
            is_better = opinion.is_better and rank == 0
            is_credible = is_better or fits[output] < VERY_POOR_FIT
            is_reversed = process.gain * direction(model, control, output) < 0
            found.append(Alternative(control, output, process, is_better, is_credible, is_reversed))
    return found


def _channels(model: Model) -> dict[tuple[int, int], Channel]:
    """Return, for each control and the output that it moves most, the log of that pair alone."""
    system, runs, uncertainty, _ = identification_of(model)
    output_spreads, control_spreads = spreads_of(system)
    read = len(system.C)
    p = read - details(system).measured
    is_stable = spectral_radius(system.A) < 1
    is_single = system.ncontrols == read == 1
    if not (is_stable or is_single):
        return {}  # The other inputs' effects cannot be simulated, and so cannot be taken out.

    skipped = int(delays_of(system).max())
    missed = [y - simulated for _, y, simulated in simulated_runs(model, runs)]
    innovations = [states_along(system, run)[:, :p] for run in runs]
    channels = {}
    for control in range(system.ncontrols):
        effects = [effect_of(system, control, run.u[:, control])[:, :p] for run in runs]
        output = int((np.vstack(effects).std(axis=0) / output_spreads[:p]).argmax())
        log = []
        for run, effect, left in zip(runs, effects, missed, strict=True):
            y = run.y if is_single else effect + np.pad(left, ((skipped, 0), (0, 0)))
            u = run.u[:, control] / control_spreads[control]
            log.append(np.column_stack([u, y[:, output] / output_spreads[output]]))
        residuals = [
            np.pad(X[:, output], (skipped, 0)) for X in (missed if is_stable else innovations)
        ]
        scaled = np.concatenate(residuals) / output_spreads[output]
        is_sloped = uncertainty.drift is not None and bool(uncertainty.drift.any())
        channel = Channel(log, scaled, is_stable, uncertainty.at_rest, skipped, is_sloped)
        if uncertainty.stored is not None and not uncertainty.stored[:, output].all():
            channel = channel._replace(stored=uncertainty.stored[:, output])
        channels[control, output] = channel
    return channels


def effect_of(system: System, control: int, u: Array) -> Array:
    """Return a plant's response to one control's moves, from rest."""
    delay = delays_of(system)[control]
    moves = np.pad(u - u[0], (delay, 0))[: len(u), None]
    B = system.B[:, [control]]
    through = np.zeros((len(system.C), 1))
    # The response of an unstable model is only used to tell which output it moves most.
    A = system.A / max(spectral_radius(system.A), 1.0)
    return response(A, B, system.C, through, np.zeros(system.nstates), moves)


def require_suitable_step(model: Model) -> None:
    """Refuse a model that missed a dead time of many rows, and warn of a needlessly short step."""
    system, runs, *_ = identification_of(model)
    rows = max(len(run.u) for run in runs)
    if rows < 6 * _LONG_DEAD_TIME:
        return
    with np.errstate(all="ignore"):
        fits = {pair: coarse_fit(channel) for pair, channel in _channels(model).items()}
    delays = delays_of(system)
    step = float(system.dt)
    if any(_is_missed(fit, delays[control]) for (control, _), fit in fits.items()):
        for control, _, process, is_better, *_ in alternatives_of(model):
            if is_better and _is_missed(process, delays[control]):
                name = system.control_labels[control]
                raise missed_dead_time(name, process, rows, step)
    # A plant that is slow beside its log integrates, and may be quick to control all the same.
    lags = [fit.lag for fit in fits.values()]
    if lags and min(lags) > _LONG_LAG and max(lags) < rows / 5:
        text = (
            f"The log is far faster than its plant, whose time constant is about {min(lags):.0f} "
            "rows. A longer step averages out noise, and shows any dead time better. Pass "
        )
        advice = _resampling(min(lags) / _STEPS_PER_LAG, rows, step)
        warn(OversamplingWarning(text + advice + "."))


def _is_missed(process: ProcessModel, delay: int) -> bool:
    ratio = process.dead_time / max(delay, 1)
    return process.dead_time > _LONG_DEAD_TIME and not 1 / _AGREEING < ratio < _AGREEING


def late_effect(log: list[Array]) -> ProcessModel | None:
    """Return any clear response of y to u, in runs of [u; y], that comes after many rows."""
    if max(map(len, log)) < 6 * _LONG_DEAD_TIME:
        return None
    y = np.concatenate([rows[:, 1] for rows in log])
    opinion = second_opinion(Channel(log, y, is_simulated=True, at_rest=False, skipped=0))
    if opinion.is_better and opinion.models[0].dead_time > _LONG_DEAD_TIME:
        return opinion.models[0]
    return None


def missed_dead_time(name: str, process: ProcessModel, rows: int, step: float) -> InputError:
    """Return the error for a log whose dead time is too many of its steps."""
    factor = process.dead_time / _STEPS_PER_DEAD_TIME
    return bad_argument(
        "log",
        f"the dead time of {name} seems to be about {process.dead_time * step:.3g}, which is "
        f"{process.dead_time:.0f} rows, and too many for a model at this step. Pass "
        + _resampling(factor, rows, step)
        + ", to average the rows to a longer step.",
    )


def _resampling(factor: float, rows: int, step: float) -> Message:
    """Spell the option for a step that is a round number of rows, near some factor."""
    factor = max(min(factor, rows / _FEWEST_ROWS), 2)
    decade = 10 ** np.floor(np.log10(factor))
    factor = decade * min((1, 2, 5, 10), key=lambda digit: abs(np.log(digit * decade / factor)))
    return rounded_option("resample", factor * step)
