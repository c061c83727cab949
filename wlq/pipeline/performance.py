"""The figures by which an engineer judges a linear loop, and how far they meet specifications."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from operator import attrgetter
from typing import NamedTuple

import numpy as np
import scipy.signal

from wlq.controllers.closed_loop import ClosedLoop
from wlq.controllers.margins import control_units, delay_margin
from wlq.errors import ShapeError, bad_argument
from wlq.identification.opinion import Alternative
from wlq.numerics.game.law import Law
from wlq.numerics.linalg.dense import TINY, Array, extended, identity, square_root
from wlq.numerics.linalg.frequency import FrequencyResponse, largest_gains
from wlq.numerics.linalg.response import transient
from wlq.numerics.linalg.stein import accumulated
from wlq.numerics.synthesis.margins import InputLoop
from wlq.pipeline.alternatives import OpenLoop
from wlq.pipeline.plant import AugmentedPlant
from wlq.pipeline.specifications import MAX_SENSITIVITY, Specifications
from wlq.plants.data import spreads_of
from wlq.plants.system import System

BAND = 0.05
"""A step has settled once it stays within this fraction of its size."""

_LEAK = 1e-12
"""Each pole is drawn in by so much for a steady state, which keeps a mode that drifts finite."""

_LASTING = 0.1
"""An error that ends above this fraction of its peak is taken to last for ever."""

_TIME_CONSTANTS = 6
"""A set point's filter is followed for so many, after which 0.25% of its step is left."""

_LONGEST = 2**14
"""Responses are followed for at most so many steps. A slower loop is sampled far too fast."""

_LONGEST_SUM = 64 * _LONGEST
"""The same for what is summed by doubling, or only filtered, and so costs little."""

_WHOLLY_DIED = 1e-5
"""A transient whose second half is under this fraction of its first leaves about 1e-10 after it."""

_NOISE_GAIN = 12.0
"""By default noise may be amplified by this over the plant's steady-state gain.

Åström and Hägglund's PIDs have high-frequency gains of about 10 on a plant of gain 1.
"""

_NOISE_GAIN_BY_SPREADS = 5.0
"""Or, if that is more, by this times σᵤ/σᵧ in the log. That serves a plant that integrates."""

_HELD = 1.4
"""A law holds another model if its Ms there is within this factor of its own, or of the default.

That is 2.24 or more. On the simulated bad logs it kept the true Ms under 3.
"""

_HELD_IF_CREDIBLE = 1.15
"""The same for a model that is at least as credible as the law's own."""

NOUNS = {
    "margin": "disk margin",
    "delay_margin": "delay margin",
    "max_sensitivity": "peak sensitivity",
    "control_noise": "control's noise",
    "max_overshoot": "overshoot",
}


class Figure(NamedTuple):
    """What a loop achieves, beside what is required of it."""

    achieved: float
    required: float
    ratio: float
    """The two over one another, so that it is 1 or more if the requirement is met."""

    @classmethod
    def at_least(cls, required: float, achieved: float) -> Figure:
        """Return the figure for a lower bound."""
        return cls(achieved, required, achieved / required)

    @classmethod
    def at_most(cls, required: float, achieved: float) -> Figure:
        """Return the figure for an upper bound. What is not a number misses it."""
        return cls(achieved, required, float(np.nan_to_num(required / achieved, posinf=np.inf)))


class Performance:
    """The figures of one law on a plant, each found when it is first asked for.

    The law takes its steady states from the plant that it `believed`, which is usually the same.
    """

    def __init__(
        self, plant: AugmentedPlant, law: Law, believed: AugmentedPlant | None = None
    ) -> None:
        self._believed = believed or plant
        self.plant = plant
        self.law = plant.sensing(law.visible()).on(plant.lagged.nstates)

    @cached_property
    def _at_input(self) -> InputLoop:
        return InputLoop(self.plant.lagged.A, self.plant.lagged.B, self.law)

    @cached_property
    def _closed(self) -> ClosedLoop:
        return ClosedLoop(self.plant.lagged, self.law)

    @cached_property
    def _rows(self) -> Array:
        """Takes the loop's state to the held outputs, and then to the controls."""
        n, m = self.plant.system.B.shape
        targets = self.plant.targets
        signals = self._closed.signals[np.r_[:n, -m:0]]
        return np.vstack([targets.shown[targets.held] @ signals, signals[n:]])

    @property
    def stable(self) -> bool:
        """Whether every mode that the feedback moves decays."""
        return self._at_input.stable

    @cached_property
    def cost(self) -> float:
        """The nominal cost, without what the disturbance's mean adds."""
        law = self.plant.sensing(self.law)
        game = self.law.game(self.plant.game)
        loop = game.closed(law.K).linear()
        noise = law.noise_gain
        spread = square_root(self.plant.moments.covariance).T
        shocks = np.hstack([loop.Xi @ spread, game.B[:-1] @ noise])
        cost = np.vdot(loop.Q, accumulated(loop.A, shocks @ shocks.T, _LONGEST_SUM))
        return float(cost + np.vdot(game.R @ noise, noise)) if self.stable else np.inf

    @cached_property
    def uncertainty_gain(self) -> float:
        """The H∞ norm of the loop through the model's error. Below 1, the guarantee is finite."""
        uncertainty = self.plant.uncertainty
        if not uncertainty:
            return 0.0
        loop = self._closed
        regressors = uncertainty.regressors
        response = FrequencyResponse(loop.F, loop.disturbance, regressors @ loop.signals)
        return uncertainty.kappa * response.peak() if self.stable else np.inf

    @cached_property
    def control_noise(self) -> Array:
        """The RMS of each control that the sensors' noise causes."""
        loop = self._closed
        V = self.plant.sensor_noise
        m = self.plant.system.ncontrols
        X = accumulated(loop.F, loop.noise @ V @ loop.noise.T, _LONGEST)
        u = loop.signals[-m:]
        direct = self.law.Theta[:m, : len(V)]
        return np.sqrt(abs(u @ X @ u.T + direct @ V @ direct.T).diagonal())

    @cached_property
    def load_response(self) -> Array:
        """The held outputs and the controls after each unit load, by (t, signal, load)."""
        return self._step_response(self._closed.load)

    @property
    def spreads(self) -> tuple[Array, Array]:
        """The deviations in the log of the held outputs, and of the controls."""
        y, u = spreads_of(self.plant.system)
        return y[self.plant.targets.held], u

    @cached_property
    def load_error(self) -> float:
        """The integrated absolute error after those loads, in units of the signals' spreads."""
        y, u = self.spreads
        errors = abs(self.load_response[:, : len(y)]) * u / y[:, None]
        is_lasting = errors[-1].sum() > _LASTING * errors.sum(axis=(1, 2)).max()
        if is_lasting:
            return float(errors.sum() + (_LONGEST - len(errors)) * errors[-1].sum())
        return float(errors.sum())

    def _step_response(self, push: Array, **until: float) -> Array:
        F = self._closed.F
        final = np.linalg.solve((1 + _LEAK) * identity(len(F)) - F, push)
        return self._rows @ final - transient(F, final, self._rows, _LONGEST, **until)

    @cached_property
    def _setpoint_response(self) -> Array:
        return self._after_setpoint_step()

    def whole_setpoint_response(self) -> Array:
        """Return the response to each set point, for so long that its sum is exact too."""
        return self._after_setpoint_step(died=_WHOLLY_DIED)

    def _after_setpoint_step(self, **until: float) -> Array:
        law = self.law
        steady = self._believed.steady_readings
        m = self.plant.system.ncontrols
        xi = law.equilibrium @ steady
        push = np.vstack([steady[-m:], xi]) - law.Theta[:, :-1] @ np.vstack([steady[:-m], xi])
        response = self._step_response(extended(self.plant.lagged.B, law.order) @ push, **until)
        response[:, -m:] += push[:m]
        return response

    def setpoint_response(self, lag: float = 0.0) -> Array:
        """Return the signals after a unit step in each set point, lagged by so many steps."""
        response = self._setpoint_response
        if not lag:
            return response
        longer = np.pad(
            response, ((0, int(min(_TIME_CONSTANTS * lag, _LONGEST_SUM))), (0, 0), (0, 0)), "edge"
        )
        pole = np.exp(-1 / lag)
        return scipy.signal.lfilter([1 - pole], [1, -pole], longer, axis=0)

    def setpoint_errors(self, lag: float = 0.0) -> Array:
        """Return the largest error of any held output after any such step, at each time."""
        held = self.plant.targets.held
        span = spreads_of(self.plant.system)[0][held]
        errors = self.setpoint_response(lag)[:, : len(held)] - identity(len(held))
        return abs(errors * span / span[:, None]).max(axis=(1, 2))

    def overshoot(self, lag: float = 0.0) -> float:
        """Return how far a step passes its set point, or moves another output, over its size."""
        span = self.spreads[0]
        errors = self.setpoint_response(lag)[:, : len(span)] - identity(len(span))
        is_own = identity(len(span)) == 1
        return float(np.where(is_own, errors, abs(errors) * span / span[:, None]).max(initial=0.0))

    def settling_steps(self, lag: float = 0.0) -> float:
        """Return the step from which those errors are within the band."""
        errors = self.setpoint_errors(lag)
        steps = np.flatnonzero(~(errors <= BAND)).max(initial=-1) + 1
        return float(steps) if steps < len(errors) else np.inf

    @property
    def never_settles(self) -> bool:
        """Whether a step is still outside the band after as long as any response is followed."""
        return self.settling_steps() >= _LONGEST

    def sensitivity(self, angles: Array | None = None) -> tuple[Array, Array]:
        """Return frequencies in radians a step, and the size of the input sensitivity at each."""
        loop = self._closed
        unit = control_units(self.plant.system)
        u = loop.signals[-len(unit) :] / unit[:, None]
        response = FrequencyResponse(loop.F, loop.load * unit, u)
        angles = response.angles(200)[1:] if angles is None else angles
        return angles, largest_gains(response(angles) + identity(len(unit)))

    @cached_property
    def _alternative_peaks(self) -> list[tuple[Alternative, float]]:
        alternatives = self.plant.uncertainty.alternatives() if self.plant.uncertainty else []
        if not self.stable:
            return [(each, np.inf) for each in alternatives]
        return [(each, self._open_loop.peak_on(each)) for each in alternatives]

    @property
    def alternative_peak(self) -> float:
        """The greatest Ms on the other models that fit the log, or 1 if there are none."""
        return max((peak for _, peak in self._alternative_peaks), default=1.0)

    def _least_held(self) -> Figure:
        """Return Ms on the alternative that is held least well, beside its bound."""
        figures = [Figure.at_most(np.inf, 1.0)]
        for alternative, peak in self._alternative_peaks:
            factor = _HELD_IF_CREDIBLE if alternative.is_credible else _HELD
            bound = factor * max(MAX_SENSITIVITY, self._open_loop.nominal_peak)
            figures.append(Figure.at_most(bound, peak))
        return min(figures, key=attrgetter("ratio"))

    @property
    def holds_alternatives(self) -> bool:
        """Whether the loop is robust on each of the other models that fit the log."""
        return self._least_held().ratio >= 1

    @cached_property
    def _open_loop(self) -> OpenLoop:
        return OpenLoop(self.law, self.plant.lagged)

    def greatest_peak(self, replicates: Sequence[System]) -> float:
        """Return the greatest Ms over the alternatives, and over the model's own uncertainty."""
        lagged = [replace(self.plant, system=system).lagged for system in replicates]
        return max(self.alternative_peak, self._open_loop.peak_within(lagged))

    def peak_sensitivity(self, *, exact: bool) -> float:
        """Return Ms."""
        return self._at_input.sensitivity(control_units(self.plant.system), exact)

    def disk_margin(self, *, exact: bool) -> float:
        """Return the disk margin."""
        return self._at_input.disk_margin(exact)

    def figures(self, specs: Specifications, *, exact: bool = False) -> dict[str, Figure]:
        """Return each figure that is specified. Unless they are exact, peaks are from a grid."""
        system = self.plant.system
        figures = {}
        if specs.margin:
            figures["margin"] = Figure.at_least(specs.margin, self.disk_margin(exact=exact))
        if specs.delay_margin:
            delay = delay_margin(system, self.law, self._at_input) * system.dt
            figures["delay_margin"] = Figure.at_least(specs.delay_margin, delay)
        if specs.max_sensitivity:
            peak = self.peak_sensitivity(exact=exact)
            figures["max_sensitivity"] = Figure.at_most(specs.max_sensitivity, peak)
        if specs.control_noise:
            bounds = np.broadcast_to(specs.control_noise, system.ncontrols)
            each_control = map(Figure.at_most, bounds, self.control_noise + TINY)
            figures["control_noise"] = min(each_control, key=attrgetter("ratio"))
        if specs.bounds_overshoot and specs.overshoot_bound:
            # This is on the peak, which changes smoothly where the overshoot reaches zero.
            peak = 1 + self.overshoot() if self.stable else np.inf
            ratio = (1 + specs.overshoot_bound) / peak
            figures["max_overshoot"] = Figure(100 * (peak - 1), 100 * specs.overshoot_bound, ratio)
        if specs.holds_alternatives:
            figures["alternatives"] = self._least_held()
        return figures

    def score(self, specs: Specifications, *, exact: bool = False) -> float:
        """Return the least of the figures' ratios, which is 1 or more if all are met."""
        figures = self.figures(specs, exact=exact).values()
        return min((figure.ratio for figure in figures), default=np.inf)


def default_gains(plant: AugmentedPlant) -> Array:
    """Return the gains, by (control, held output), that bound the noise and a set point's kick."""
    targets = plant.targets
    n = plant.system.nstates
    y, u = spreads_of(plant.system)
    ratio = u[:, None] / y[targets.held]
    return np.maximum(
        _NOISE_GAIN * abs(targets.matrix[n:, targets.held]), _NOISE_GAIN_BY_SPREADS * ratio
    )


def with_defaults(plant: AugmentedPlant, specs: Specifications) -> Specifications:
    """Return the specifications with a bound on each control's noise, and those of a free R."""
    noise = specs.control_noise
    m = plant.system.ncontrols
    if noise is not None and len(noise) not in (1, m):
        raise bad_argument(
            "control_noise", f"expected one value, or {m}, got {len(noise)}.", ShapeError
        )
    if not specs.free_weight:
        return specs
    variances = plant.sensor_noise.diagonal()[plant.targets.held]
    default = np.sqrt((default_gains(plant) ** 2 * variances).mean(axis=1))
    peak = specs.max_sensitivity or MAX_SENSITIVITY
    return specs._replace(max_sensitivity=peak, control_noise=noise or tuple(default))
