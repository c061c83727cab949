"""Feedforward from measured disturbances: how much the log supports, and a PID's paths."""

from __future__ import annotations

import numpy as np
import scipy.optimize

from wlq.identification.residuals import delays_of, measured_delays
from wlq.numerics.linalg.dense import Array
from wlq.numerics.synthesis.pid import Feedforward
from wlq.pipeline.performance import Performance
from wlq.pipeline.specifications import Tuning
from wlq.pipeline.spectra import PIDPerformance, measured_effect
from wlq.pipeline.tuning import Tuner
from wlq.plants.data import details
from wlq.warnings import FeedforwardWarning, WlqWarning

_DOUBTED = 0.9
"""Feedforward is cut back only if less than this fraction is best. More would not be noticed."""

_HIGHEST_LEAD = 5.0
"""The most that a lead may amplify a sudden change by. Practice keeps this from 2 to 10."""

_HALVINGS = 4
"""So often is feedforward halved to keep the guarantee, before it is given up."""

_MOST_GAIN = 0.85
"""The gain through the model's error that feedforward may raise a loop to. At 1, none is left."""

_TRIALS = 150
"""Of a search for one path, which has four parameters."""


def with_feedforward(tuner: Tuner, tuning: Tuning) -> tuple[Tuning, tuple[WlqWarning, ...]]:
    """Add to a feedback's tuning as much feedforward as the log supports, and say if it is less."""
    plant = tuner.plant
    first = len(plant.targets.names)
    names = plant.system.output_labels[first:]
    if not details(plant.system).measured:
        return tuning, ()
    form = tuner.specs.pid_form
    if form and not (form.feedforward and len(tuner.pairing) == 1):
        text = (
            f"This form has no place for feedforward, so it does not use {', '.join(names)}. The "
            'default form has one, and so have "PID", "standard" and "series" for a single loop.'
        )
        return tuning, (FeedforwardWarning(text),)
    if form:
        for reading in range(first, len(plant.system.C)):
            path = _best_path(tuner, tuning, reading)
            tuning = tuning._replace(feedforward=(*tuning.feedforward, path))

    trust = plant.uncertainty.trust() if plant.uncertainty else np.ones(len(names))
    fractions = np.where(trust < _DOUBTED, trust, 1.0)
    without = tuner.performance(tuning._replace(feedforward_fractions=tuple(0 * fractions)))
    for scale in (*0.5 ** np.arange(_HALVINGS), 0.0):
        tuning = tuning._replace(feedforward_fractions=tuple((scale * fractions).tolist()))
        if _keeps_guarantee(tuner.performance(tuning), without):
            break
    warnings = []
    for name, fraction in zip(names, tuning.feedforward_fractions, strict=True):
        if fraction < 1:
            text = (
                f"The log leaves the effect of {name} in doubt, so {fraction:.0%} of the "
                "feedforward from it is used. The feedback is not affected. Log larger moves of it."
            )
            warnings.append(FeedforwardWarning(text))
    return tuning, tuple(warnings)


def _keeps_guarantee(loop: Performance, without: Performance) -> bool:
    return loop.uncertainty_gain <= max(_MOST_GAIN, without.uncertainty_gain)


def _best_path(tuner: Tuner, tuning: Tuning, reading: int) -> Feedforward:
    """Return the lead-lag and dead time that leave the least IAE after a step of one reading."""
    response = tuner.response
    assert response is not None
    dt = float(tuner.plant.system.dt)
    held = tuner.plant.targets.held[0]
    effect = measured_effect(response.from_noise, tuner.plant, reading)[:, held]
    ideal = -effect / response.from_controls[:, 0, 0]
    # Near zero frequency the ideal path is a gain, and a net delay that is the slope of its phase.
    low = np.searchsorted(response.angles, 0.1 / len(tuner.plant.samples.rows))
    gain = float(ideal[low].real)
    net_delay = float(-np.angle(ideal[low] / gain) / response.angles[low]) if gain else 0.0
    system = tuner.plant.system
    own_delay = measured_delays(system)[reading - len(tuner.plant.targets.names)]
    longest = max(int(own_delay - delays_of(system)[0]), 0)

    def path_at(point: Array, steps: int) -> Feedforward:
        factor, log_lag, log_ratio = point
        lag = dt * np.exp(log_lag)
        lead = lag * min(np.exp(log_ratio), _HIGHEST_LEAD)
        return Feedforward(reading, float(gain * factor), float(lead), float(lag), steps * dt)

    def error(point: Array, steps: int) -> float:
        loop = tuner.estimate(tuning._replace(feedforward=(path_at(point, steps),)))
        assert isinstance(loop, PIDPerformance)
        return float(abs(loop.disturbance_response(reading)).sum())

    found = []
    for steps in {0, longest}:
        # What the dead time leaves of the net delay is the lag less the lead.
        left = net_delay - steps
        lag = max(abs(left), 1.0) * (2 if left > 0 else 1)
        start = np.array([1.0, np.log(lag), np.log(max(lag - left, lag / 10) / lag)])
        options = {
            "maxfev": _TRIALS,
            "initial_simplex": start + np.eye(4, 3, -1) * [0.05, 0.5, 0.3],
        }
        best = scipy.optimize.minimize(error, start, (steps,), "Nelder-Mead", options=options)
        found.append((best.fun, path_at(best.x, steps)))
    return min(found)[1]
