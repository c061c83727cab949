"""From a plant, an ambiguity set and a `Tuning` to a law. Nothing here looks at a margin.

There is one function for each structure of controller. Each does the work that its laws share, and
returns the map from a tuning to its law.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cache, cached_property
from typing import Any

import numpy as np

from wlq.controllers.given import AnyController
from wlq.controllers.pid import from_law, from_realization
from wlq.controllers.pid_form import PIDForm, name_of
from wlq.controllers.static import from_gain
from wlq.controllers.stepping import Realization
from wlq.errors import bad_argument
from wlq.messages import option
from wlq.numerics.game.law import Law
from wlq.numerics.game.penalty import Optimum, Shortcuts, saddle_point
from wlq.numerics.game.saddle import Saddle
from wlq.numerics.linalg.dense import TINY, Array, identity
from wlq.numerics.synthesis.descent import Trial, descend
from wlq.numerics.synthesis.kalman import ForecastFilter
from wlq.numerics.synthesis.laws import (
    as_observer,
    static,
    with_known_states,
    with_prediction,
    with_predictor,
    with_scaled_readings,
    with_setpoint_filter,
)
from wlq.numerics.synthesis.load import load_observer
from wlq.numerics.synthesis.pid import Gains, pid_law
from wlq.numerics.synthesis.predictor import PredictorGame
from wlq.pipeline.evaluation import optimum_of
from wlq.pipeline.failures import require_above
from wlq.pipeline.pairing import Pairing
from wlq.pipeline.plant import AugmentedPlant
from wlq.pipeline.specifications import MARGIN, Ambiguity, Specifications, Tuning
from wlq.plants.data import details
from wlq.plants.inverses import left_inverse
from wlq.support.progress import progress_bar

Synthesis = Callable[[Tuning], Law]

LARGE = 100
"""Past so many states and controls, searches for the penalty are looser."""

_LOOSE = Shortcuts(3e-2)
"""The penalty's error only moves a law a little, and the law is evaluated afresh."""

_SMALL = 11
"""Past so many states, the best start is only looked for when a descent is to follow."""

_LOAD_STEPS = 8.0
"""The time constant of the observer with which a PID predicts a missing reading."""

_FAINT = 1e-6
"""A state that costs nothing is given this much, so that it still counts in a fit."""

_CLEAR_GAIN = 1e-7
"""The cost at the start of a descent is known no better than this."""


def is_large(plant: AugmentedPlant) -> bool:
    """Tell whether each Riccati equation takes long enough to be worth sparing."""
    return plant.nstates + plant.system.ncontrols > LARGE


def minimax(plant: AugmentedPlant, ambiguity: Ambiguity, method: str = "auto") -> Optimum:
    """Solve the game of Kim and Yang, in which the controller knows the whole state."""
    if ambiguity.penalty == np.inf and plant.uncertainty:
        raise bad_argument(
            "penalty",
            "expected a finite one, as the model's error makes the guarantee infinite "
            "otherwise. Pass radius=0, or build the problem with " + option("model_error", 0) + ".",
        )
    loose = _LOOSE if plant.forecast and is_large(plant) else None
    return optimum_of(plant, plant.dynamic_game, ambiguity, method, loose)


def synthesizer(
    plant: AugmentedPlant, ambiguity: Ambiguity, specs: Specifications, pairing: Pairing
) -> Synthesis:
    """Return the map from a tuning to its law, with any observer and filter on the set point."""
    structure = _Observer if plant.reads_outputs else state_feedback
    by_weight = cache(lambda level: structure(plant.reweighted(level), ambiguity, specs))
    feedback = cache(lambda tuning: by_weight(tuning.log_weight)(tuning))
    by_time = cache(lambda tuning: _load_observer(plant, predicting(plant, feedback(tuning))))

    @cache
    def law(tuning: Tuning) -> Law:
        if tuning.log_setpoint_time is not None:
            pole = np.exp(-(0.1**tuning.log_setpoint_time))
            plain = law(tuning._replace(log_setpoint_time=None))
            return with_setpoint_filter(plain, _tracked(plant), plant.steady_readings, pole)
        if specs.pid_form:
            loops = pid_loops(plant, specs.pid_form, pairing, tuning)
            return pid_law(loops, float(plant.system.dt), plant.system.C, _tracked(plant))
        if tuning.feedforward_fractions:
            whole = law(tuning._replace(feedforward_fractions=()))
            return with_scaled_readings(whole, np.array(tuning.feedforward_fractions))
        if tuning.log_observer_time is None:
            return feedback(tuning)
        observed = by_time(tuning._replace(log_observer_time=None, input_noise=0.0, log_lead=0.0))
        time = 10.0**tuning.log_observer_time
        return observed(time, tuning.input_noise**2, 10.0**tuning.log_lead)

    return law


def state_feedback(plant: AugmentedPlant, ambiguity: Ambiguity, specs: Specifications) -> Synthesis:
    """Put the game's gain on the plant's states and on a filtered forecast."""
    ideal = minimax(plant, ambiguity, specs.method).saddle
    law = forecasting(plant)

    @cache
    def gain(relaxation: float) -> Array:
        if not relaxation:
            return ideal.K
        penalty = ideal.penalty / (1 - relaxation) if relaxation < 1 else np.inf
        return saddle_point(plant.dynamic_game, penalty, plant.moments).K

    return lambda tuning: law(gain(tuning.relaxation), 10.0**tuning.log_filter_noise)


def forecasting(plant: AugmentedPlant) -> Callable[[Array, float], Law]:
    """Return the map from a gain, and the noise that the forecast's filter assumes, to a law."""
    model = plant.samples.model
    inverse = _recovery(plant) if len(model.coefficients) else 0 * plant.lagged.Xi.T
    forecast = ForecastFilter(plant.affine, inverse, model, plant.samples.moments.mean)
    return lambda K, noise: on_states(plant, *forecast.law(K, noise))


def _recovery(plant: AugmentedPlant) -> Array:
    """Return the left inverse of Ξ that fits best when each state is measured by its cost."""
    game = replace(plant, forecast=None).dynamic_game
    cost = saddle_point(game, np.inf, plant.moments).P.diagonal()[:-1]
    unit = np.sqrt(abs(cost) + _FAINT * game.coordinates.drift.scale**2)
    inverse = left_inverse(plant.lagged.Xi, unit)
    if inverse is None:
        raise bad_argument(
            "system",
            "expected disturbances that the states tell apart, since a controller with "
            "a memory recovers them from the states, got a Xi whose columns are dependent. "
            "Merge the disturbances that act alike into one, or use " + option("memory", 0) + ".",
        )
    return inverse


def on_states(plant: AugmentedPlant, law: Law, W: Array | None = None) -> Law:
    """Turn a law on the lagged plant into one that reads the user's states, and predicts them.

    It expects the disturbance W[x; ξ; 1], or else the samples' mean.
    """
    game = plant.stage.affine(plant.lagged.offset)
    n = plant.system.nstates
    samples = plant.samples
    if W is None:
        mean = np.mean(samples.log, axis=0) if samples.forecast else samples.moments.mean
        W = mean[..., None] * identity(law.Theta.shape[-1])[-1]
    read = np.eye(n, plant.lagged.nstates)
    return with_known_states(with_prediction(law, game, W, n), game, read)


class _Observer:
    """Puts the game's gain behind a Kalman filter. An identified plant is its own filter."""

    def __init__(self, plant: AugmentedPlant, ambiguity: Ambiguity, specs: Specifications) -> None:
        if plant.noise is not None and ambiguity.penalty is not None:
            require_above(ambiguity.penalty, lambda: plant.critical_penalty)
        self._plant = plant
        self._ambiguity = ambiguity
        self._specs = specs
        self._predictor = cache(self._predictor_for)
        self._last_penalty: float | None = None
        """That of the last shaped law, from which the search for the next one starts."""

    def __call__(self, tuning: Tuning) -> Law:
        plant = self._plant
        if tuning.shaping or tuning.relaxation or tuning.log_filter_noise > -np.inf:
            law = self._shaped(tuning)
        elif plant.noise is None:
            law = predictor_of(plant).law(self._ideal.K)
        else:
            law = self._descended(tuning.descent)
        return law._replace(C=plant.system.C)

    @cached_property
    def _ideal(self) -> Saddle:
        """The game's solution if the whole state were read."""
        return minimax(self._plant, self._ambiguity).saddle

    def _predictor_for(self, more_noise: float) -> tuple[PredictorGame, float]:
        """Return the game on the innovations, and the radius in their units."""
        plant = self._plant
        radius = self._ambiguity.radius
        radius = self._ideal.own_radius if radius is None else radius
        if plant.noise is None:
            return predictor_of(plant), radius
        relative = radius / np.sqrt(np.trace(plant.moments.covariance) + radius**2 + TINY)
        return predictor_of(plant, radius, more_noise), relative

    def _shaped(self, tuning: Tuning) -> Law:
        """Return the law against an adversary who may also spend in proportion to S."""
        specs = self._specs
        game, radius = self._predictor(10.0**tuning.log_filter_noise)
        if tuning.relaxation:
            game = game._replace(slack=None)
        delay = specs.delay_margin / self._plant.system.dt
        # A disk margin α bounds |S − ½| by 1/α, and so the peak of S by 1/α + ½.
        disk = max(specs.margin, 1 / ((specs.max_sensitivity or np.inf) - 0.5))
        if not (disk or delay):
            disk = MARGIN
        weights = tuning.shaping * disk, tuning.shaping * delay
        law, self._last_penalty = game.shaped(radius, *weights, self._last_penalty)
        return law

    def _closed_form(self, *, hasty: bool) -> Trial:
        filters = self._plant.filters
        return filters.start(filters.objective(self._plant.moments, *self._ambiguity), hasty)

    @cached_property
    def _start(self) -> Trial:
        return self._closed_form(hasty=self._plant.nstates > _SMALL)

    @cached_property
    def _end(self) -> Law:
        """The law at the end of a descent on the guarantee."""
        plant = self._plant
        specs = self._specs
        if self._ambiguity.radius == 0 or self._ambiguity.penalty == np.inf:
            return self._start.law  # That is LQG, which is then the best.
        first = self._closed_form(hasty=False) if plant.nstates > _SMALL else self._start
        objective = plant.filters.objective(plant.moments, *self._ambiguity)
        with progress_bar("Descending", specs.iterations, specs.progress) as tick:
            found = descend(objective, first, specs.iterations, tick)
        return found.law if found.cost < first.cost * (1 - _CLEAR_GAIN) else first.law

    def _descended(self, fraction: float) -> Law:
        """Return the law that is some fraction of the way along that descent."""
        plant = self._plant
        first = self._start.law
        if not fraction or self._end is first:
            return first
        Theta = first.Theta + fraction * (self._end.Theta - first.Theta)
        law = first._replace(Theta=Theta, estimator=None)
        law = as_observer(law, plant.filters.observers.linear)._replace(C=plant.system.C)
        return predicting(plant, law, self._ambiguity.radius or 0.0)


def pid_loops(
    plant: AugmentedPlant, form: PIDForm, pairing: Pairing, tuning: Tuning
) -> tuple[Gains, ...]:
    """Return the gains of each loop's PID."""
    dt = float(plant.system.dt)
    structure = "series" if form.series else form.filter_on or "derivative"
    fractions = tuning.feedforward_fractions or [1.0] * len(tuning.feedforward)
    paths = []
    for path, fraction in zip(tuning.feedforward, fractions, strict=False):
        if fraction:
            paths.append(path._replace(gain=fraction * path.gain))
    log_time = tuning.log_setpoint_time

    loops = []
    for output, control in enumerate(pairing):
        ti = float(dt * 10.0 ** tuning.log_ti[output])
        td = float(dt * 10.0 ** tuning.log_td[output]) if tuning.log_td else 0.0
        filter_time = form.filter_time or td / (form.filter_ratio or np.inf)
        if tuning.log_filter_time:
            filter_time = dt * 10.0 ** tuning.log_filter_time[output]
        gains = Gains(
            kp=float(np.sign(plant.lasting_gains[output, control]) * 10.0 ** tuning.log_kp[output]),
            ti=ti,
            td=td,
            filter_time=float(filter_time),
            setpoint_weight=float(tuning.setpoint_weight),
            tracking_time=max(ti / 2, dt),
            structure=structure,
            form=name_of(form),
            output=output,
            control=control,
            setpoint_time=0.0 if log_time is None else float(dt * 10.0**log_time),
            feedforward=tuple(paths),
        )
        loops.append(gains)
    return tuple(loops)


def predictor_of(plant: AugmentedPlant, radius: float = 0.0, noisier: float = 0.0) -> PredictorGame:
    """Return the game on the plant's innovations form, by a filter that may assume more noise."""
    if plant.noise is not None:
        W = plant.filters.filter(plant.moments, radius)[0]
        return plant.filters.observers.predictor(plant.moments, W, noisier)
    order = plant.system.nstates - details(plant.system).innovations
    return PredictorGame(plant.game, plant.lagged.C, order, plant.moments, plant.slack)


def predicting(plant: AugmentedPlant, law: Law, radius: float = 0.0, integral: bool = False) -> Law:
    """Return a law with the states that it takes to predict the plant, unless it has them.

    One with `integral` action of its own gets a predictor that estimates the load too.
    """
    if law.estimator is not None:
        return law
    law = law.visible()
    if not plant.reads_outputs:
        law = law.on(plant.lagged.nstates)
        n = plant.lagged.nstates
        S = None if law.S is None else law.S @ law.C
        return on_states(plant, Law(-law.K, identity(n), None, S, law.Psi))
    if integral:
        own = predictor_of(plant)._replace(slack=None).shaped(0.0, 0.0, 0.0, None)[0]
        own, law = (each._replace(C=plant.system.C) for each in (own, law))
        return with_predictor(law, _load_observer(plant, own)(_LOAD_STEPS))
    if plant.noise is None:
        return with_predictor(law, predictor_of(plant).law(0 * plant.game.B.T))
    gain = plant.filters.filter(plant.moments, radius)[1]
    law = Law(law.Theta, plant.system.C, Psi=law.Psi)
    return plant.filters.observers.predicting(law, plant.moments, gain)


def _tracked(plant: AugmentedPlant) -> Array:
    """Return the map from what is read to the held outputs."""
    system = plant.system
    return (identity(len(system.C)) if plant.reads_outputs else system.C)[plant.targets.held]


def _load_observer(plant: AugmentedPlant, law: Law) -> Callable[..., Law]:
    through = details(plant.sensor).feedthrough[:, plant.system.ncontrols :]
    shock = plant.sensor.C @ plant.system.Xi + through
    noise = shock @ plant.samples.moments.covariance @ shock.T
    noise = noise if plant.noise is None else noise + plant.noise
    return load_observer(law, _tracked(plant), plant.targets.directions(), noise)


def from_state_gain(plant: AugmentedPlant, K: Array) -> AnyController:
    """Return the controller for an affine gain on the state of the plant's game."""
    feedforward = None
    if plant.finite and plant.finite.reference:
        x, u = plant.finite.reference
        feedforward = u + (K[..., :-1] @ x[:-1, :, None])[..., 0]
        K = K.copy()
        K[..., -1] -= feedforward
    if plant.lagged is plant.system:
        return from_gain(plant.system, K, feedforward)
    law = on_states(plant, static(K))
    return from_realization(Realization(plant.system, plant.sensor, law, feedforward))


def controller_of(plant: AugmentedPlant, law: Law, **more: Any) -> AnyController:
    """Return the controller for a law on what is read, as the game sees it."""
    if not (plant.reads_outputs or law.visible().order):
        return from_gain(plant.system, -law.visible().Theta)
    if plant.noise is not None and plant.forecast:
        first = plant.filters.observers.first_estimate(plant.system.nstates)
        S = np.zeros((law.order, len(law.C)))
        for at in {0, law.order - law.hidden} if law.hidden == len(first) else {0}:
            S[at : at + len(first)] = first
        law = law._replace(S=S)
    system = plant.sharing if more.get("offset_free") else plant.system
    return from_law(system, system if plant.reads_outputs else plant.sensor, law, **more)
