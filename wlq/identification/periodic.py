"""A periodic disturbance: found, reported, and kept out of the plant's poles.

A sine that is fitted as noise gives the model poles on the unit circle, which a zero cancels only
nearly. A controller then spends its sensitivity on them. So it is taken out, as a drift is.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.linalg

from wlq.identification.model import Model, identification_of
from wlq.identification.opinion import effect_of
from wlq.identification.records import Run
from wlq.identification.residuals import delays_of, measured_delays, states_along
from wlq.numerics.identification.tones import Tone, tone_near
from wlq.numerics.linalg.dense import TINY, Array
from wlq.plants.data import altered, time_unit
from wlq.plants.system import System
from wlq.warnings import PeriodicWarning, warn

_UNDAMPED = 0.8
"""An oscillation lasts if it keeps this fraction of its size over a period. A guess."""

_LEAST_AMPLITUDE = 1.0
"""In deviations of the residuals. A fainter sine does a design no harm, and is left in."""

_LAGS = 8
"""Their time constants then differ by a factor of two or three, and mixtures lie between."""


def without_tones(model: Model, refit: Callable[[list[Run]], Model]) -> Model:
    """Return the model of a log without its periodic disturbances, whose radius allows for them."""
    system, runs, *_ = identification_of(model)
    p = model.errors.shape[1]
    poles = _periodic_poles(model)
    if not poles.size:
        return model
    plant = _without_modes(system, poles)
    left = [run.y[:, :p] for run in runs]
    bases = [_possible_responses(plant, run, p) for run in runs]
    longest = max(range(len(runs)), key=lambda i: len(left[i]))
    waves = [np.zeros(part.shape) for part in left]
    for period in 2 * np.pi / np.angle(poles):
        tone = tone_near(left[longest] - waves[longest], period, bases[longest])
        if tone is None or (tone.amplitudes < _LEAST_AMPLITUDE * model.errors.std(axis=0)).all():
            continue
        for part, wave, basis in zip(left, waves, bases, strict=True):
            wave += tone.fitted(part - wave, basis)  # Each run has a phase of its own.
        _warn_of(tone, model)
    if not waves[longest].any():
        return model

    waves = [np.pad(wave, ((0, 0), (0, len(system.C) - p))) for wave in waves]
    cleaned = [Run(run.u, run.y - wave) for run, wave in zip(runs, waves, strict=True)]
    refitted = identification_of(refit(cleaned))
    # The sines move each residual by a known amount, which is a Wasserstein distance.
    read = len(system.C)
    shifts = []
    for run, clean in zip(runs, cleaned, strict=True):
        with_them, without = (states_along(refitted.system, X)[:, :read] for X in (run, clean))
        shifts.append(np.linalg.solve(refitted.system.Xi[:read], (with_them - without).T).T)
    distance = np.sqrt((np.vstack(shifts) ** 2).sum(axis=1).mean())
    uncertainty = refitted.uncertainty
    uncertainty = uncertainty._replace(optimism=float(uncertainty.optimism + distance))
    return Model(refitted._replace(uncertainty=uncertainty))


def _periodic_poles(model: Model) -> Array:
    """Return the upper pole of each lasting oscillation that no control moves."""
    poles = model._plant_and_disturbance_poles()[1]
    poles = poles[poles.imag > 0]
    periods = 2 * np.pi / np.angle(poles)
    lasts = abs(poles) ** periods > _UNDAMPED
    return poles[lasts & (periods < len(model.errors) / 3)]


def _without_modes(system: System, poles: Array) -> System:
    """Return a plant whose controls do not reach some complex modes at all."""
    values, left, right = scipy.linalg.eig(system.A, left=True)
    B = system.B
    for i in abs(values - poles[:, None]).argmin(axis=1):
        row = left[:, i].conj() / np.vdot(left[:, i], right[:, i])
        B = B - 2 * np.outer(right[:, i], row @ system.B).real
    return altered(system, B=B)


def _possible_responses(system: System, run: Run, p: int) -> Array:
    """Return an orthonormal basis for what the inputs, and the first state, may do to an output.

    The sine has biased the model, so its responses are joined by those of some lags.
    """
    rows = len(run.u)
    columns = [effect_of(system, control, u)[:, :p] for control, u in enumerate(run.u.T)]
    delays = np.append(delays_of(system), measured_delays(system))
    moves = [np.ones(rows)]
    for signal, delay in zip(np.hstack([run.u, run.y[:, p:]]).T, delays, strict=True):
        moves.append(np.pad(signal - signal[0], (delay, 0))[:rows])
    for time_constant in np.geomspace(0.5, rows / 8, _LAGS):
        pole = np.exp(-1 / time_constant)
        columns.append(scipy.signal.lfilter([0, 1 - pole], [1, -pole], np.transpose(moves), axis=0))
    X = np.column_stack([np.ones(rows), *columns])
    return scipy.linalg.orth(X / (np.linalg.norm(X, axis=0) + TINY))


def _warn_of(tone: Tone, model: Model) -> None:
    system = identification_of(model).system
    output = int((tone.amplitudes / model.errors.std(axis=0)).argmax())
    text = (
        f"{system.output_labels[output]} has a periodic disturbance, with a period of "
        f"{tone.period * system.dt:.3g}{time_unit(system)} and an amplitude of "
        f"{tone.amplitudes[output]:.2g}. It was left out of the fit, and the guarantee allows for "
        "it. Feedback cancels it only as far as the specifications allow, so look for its source, "
        "such as a loop that cycles upstream."
    )
    warn(PeriodicWarning(text))
