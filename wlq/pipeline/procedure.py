"""What is tuned for what, and in which order: the feedback first, and then what it is fed."""

from __future__ import annotations

import math
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from wlq.controllers.pid_form import PIDForm
from wlq.errors import bad_argument
from wlq.messages import option
from wlq.numerics.linalg.frequency import FrequencyResponse
from wlq.pipeline.feedforward import with_feedforward
from wlq.pipeline.setpoints import quick_enough, with_setpoint_path
from wlq.pipeline.specifications import Tuning
from wlq.pipeline.tuning import COST_OF_INTEGRAL, Tuner
from wlq.warnings import IntegralActionWarning, WlqWarning

# The scale of each parameter in a search. One step moves the error or a margin by about 10%.
_OBSERVER_STEPS = {
    "log_weight": 0.4,
    "log_observer_time": 0.1,
    "input_noise": 0.3,
    "log_lead": 0.03,
}
_PID_STEPS = {"log_kp": 0.1, "log_ti": 0.1, "log_td": 0.1, "log_filter_time": 0.2}


class _Shape(NamedTuple):
    """A PID for a crossover at ω, by its dimensionless gains."""

    gain: float
    """kp |P(ω)|."""
    integral: float
    """ω Ti."""
    derivative: float
    """ω Td."""


_PID_SHAPES = (_Shape(0.4, 4, 0.3), _Shape(0.7, 5, 1), _Shape(0.15, 1, 0.3), _Shape(0.1, 0.7, 2))
"""Starts that suit a lag, an integrator, a dead time and a resonance, in the batch of processes."""

_CROSSOVERS = np.geomspace(1.0, 1e-4, 13)
"""In radians a step. They span the loops that a log of a usual rate and length can support."""

_FILTER_RATIO = 4
"""A start's derivative time over its filter's. Textbooks give 2 to 20."""

_LEAST_LOG_WEIGHT = -4.0
"""Where R is free, it is raised from this factor, at which the control is all but free too."""

_PID_LOG_WEIGHT = -2.0
"""A PID does not depend on R. If that is free, the guarantee is for this factor on it."""

_SEARCHED_STARTS = 3
"""The best start of so many shapes is followed to its optimum. On the batch, a fourth never won."""

_LOAD_ERROR = attrgetter("load_error")
_COST = attrgetter("cost")
_NO_INTEGRAL = "The log leaves the steady-state gain too uncertain for integral action"


class Tuned(NamedTuple):
    """A tuning, and any warning about its integral action."""

    tuning: Tuning
    warnings: tuple[WlqWarning, ...] = ()


def tuned_feedback(tuner: Tuner, start: Tuning) -> Tuned:
    """Find the feedback that meets the specifications."""
    specs = tuner.specs
    if specs.pid_form:
        return Tuned(_pid(tuner, specs.pid_form))
    if specs.free_weight and specs.integral_is_free:
        return _with_free_weight(tuner)
    return _with_given_weights(tuner, start)


def completed(tuner: Tuner, feedback: Tuned, *, is_gentle: bool) -> Tuned:
    """Add the set point's path, and any feedforward. If `is_gentle`, a step must not kick."""
    specs = tuner.specs
    tuning = feedback.tuning
    # If the feedback already misses a specification, that is the error to report.
    if specs.settling_time and not tuner.estimate(tuning).score(specs) < 1:
        tuning = quick_enough(tuner, tuning, _steps(tuner, tuning))
    tuning, of_feedforward = with_feedforward(tuner, tuning)
    tuning, of_path = with_setpoint_path(tuner, tuning, is_gentle=is_gentle)
    return Tuned(tuning, (*feedback.warnings, *of_feedforward, *of_path))


def _steps(tuner: Tuner, tuning: Tuning) -> dict[str, float]:
    """Return the parameters of a feedback that a search may move, with their scales."""
    if tuner.specs.pid_form:
        return _PID_STEPS
    if tuning.log_observer_time is not None and tuner.specs.integral_is_free:
        return _OBSERVER_STEPS
    return {"log_weight": _OBSERVER_STEPS["log_weight"]}


def _with_given_weights(tuner: Tuner, start: Tuning) -> Tuned:
    """Change the game's solution for the given weights as little as can be."""
    plant = tuner.plant
    specs = tuner.specs
    if specs.free_weight:
        start = start._replace(log_weight=_LEAST_LOG_WEIGHT)
    tuner.law(start)  # Any fault in the problem itself is raised from here.
    if specs.observer_time:
        log_time = math.log10(specs.observer_time / plant.system.dt)
        return Tuned(tuner.detuned(start._replace(log_observer_time=log_time)))

    tuning = tuner.detuned(start)
    if specs.offset_free is False:
        # Under output feedback the closed-form law is only a start, from which a descent gains.
        can_descend = plant.noise is not None and tuning == Tuning() and not specs.settling_time
        return Tuned(tuner.descended(tuning) if can_descend else tuning)

    observed = tuner.with_observer(tuning)
    if observed:
        if tuner.performance(observed).score(specs, exact=True) >= 1:
            return Tuned(observed)
        return Tuned(tuner.detuned(start._replace(log_observer_time=observed.log_observer_time)))

    advice = plant.uncertainty.advice() if plant.uncertainty else ""
    if specs.offset_free:
        raise bad_argument(
            "offset_free",
            f"{_NO_INTEGRAL}. " + advice + " Or pass " + option("offset_free", value=False) + ".",
        )
    outcome = f"{_NO_INTEGRAL}, so there is none, and an offset may remain. "
    return Tuned(tuning, (IntegralActionWarning(outcome + advice),))


def _with_free_weight(tuner: Tuner) -> Tuned:
    """Find R and the observer that give the least integrated error after a load."""
    start = tuner.best_start(list(tuner.observer_starts()), _LOAD_ERROR)
    if not tuner.performance(start).uncertainty_gain < 1:
        return _with_given_weights(tuner, Tuning())
    return Tuned(tuner.optimized(start, _OBSERVER_STEPS, _LOAD_ERROR))


def _pid(tuner: Tuner, form: PIDForm) -> Tuning:
    """Find the least error after a load. With weights, that may cost little more than the least."""
    specs = tuner.specs
    objective = _LOAD_ERROR if specs.free_weight else _COST
    starts = [tuner.best_start(_pid_starts(tuner, form, shape), objective) for shape in _PID_SHAPES]
    starts = [start for start in starts if tuner.score(start)]
    if not starts:
        blamed = "form" if specs.pairing is None else "pairing"
        raise bad_argument(
            blamed,
            f"no {'PID' if form.derivative else 'PI'} was found that holds this plant with a "
            "guarantee. Leave form out, for the default form.",
        )
    # Several loops have many more parameters, and a plant that is given has slower trials.
    count = _SEARCHED_STARTS if tuner.response and len(tuner.pairing) == 1 else 1
    found = []
    for _ in range(min(count, len(starts))):
        start = tuner.best_start(starts, objective)
        starts.remove(start)
        found.append(tuner.optimized(start, _PID_STEPS, objective))
    best = tuner.best_start(found, objective)
    if specs.free_weight:
        return tuner.checked(best, _PID_STEPS, _LOAD_ERROR)

    # The cost alone asks for almost no integral action, so as much is added as it can spare.
    highest_cost = (1 + COST_OF_INTEGRAL) * tuner.estimate(best).cost
    affordable = []
    for decades in np.arange(0, 3, 0.25):
        quicker = best._replace(log_ti=tuple(log_ti - decades for log_ti in best.log_ti))
        if tuner.estimate(quicker).cost <= highest_cost:
            affordable.append(quicker)
    start = tuner.best_start(affordable, _LOAD_ERROR)
    best = tuner.optimized(start, _PID_STEPS, _LOAD_ERROR, highest_cost)
    return tuner.checked(best, _PID_STEPS, _COST)


def _pid_starts(tuner: Tuner, form: PIDForm, shape: _Shape) -> list[Tuning]:
    """Return PIDs of one shape for each crossover frequency, which all the loops have in common."""
    plant = tuner.plant.system
    response = FrequencyResponse(plant.A, plant.B, plant.C[tuner.plant.targets.held])
    loops = np.arange(len(tuner.pairing))
    gains = abs(response(_CROSSOVERS))[:, loops, list(tuner.pairing)]
    is_filter_free = form.filter_on and not (form.filter_ratio or form.filter_time)

    def for_each_loop(value: Any) -> tuple[float, ...]:
        return tuple(np.broadcast_to(np.log10(value), len(loops)).tolist())

    starts = []
    for crossover, gain in zip(_CROSSOVERS, gains, strict=True):
        td = shape.derivative / crossover
        start = Tuning(
            log_weight=_PID_LOG_WEIGHT if tuner.specs.free_weight else 0.0,
            log_kp=for_each_loop(shape.gain / gain),
            log_ti=for_each_loop(shape.integral / crossover),
            log_td=for_each_loop(td) if form.derivative else (),
            log_filter_time=for_each_loop(td / _FILTER_RATIO) if is_filter_free else (),
            setpoint_weight=min(form.weights or [0.0]),
        )
        starts.append(start)
    return starts
