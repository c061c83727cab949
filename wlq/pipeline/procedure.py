"""What is tuned for what, and in which order: first the feedback, and then the set point's path."""

from __future__ import annotations

import math
from itertools import product
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from wlq.errors import bad_argument
from wlq.messages import option
from wlq.numerics.linalg.dense import TINY
from wlq.numerics.linalg.frequency import FrequencyResponse
from wlq.numerics.synthesis.search import Grid, least_passing
from wlq.pipeline.performance import Performance, default_gains
from wlq.pipeline.specifications import Tuning
from wlq.pipeline.tuning import COST_OF_INTEGRAL, Tuner
from wlq.support.display import rounded_up
from wlq.warnings import IntegralActionWarning, WlqWarning

# The scale of each parameter in a search. One step moves the error or a margin by about 10%.
_OBSERVER_STEPS = {
    "log_weight": 0.4,
    "log_observer_time": 0.1,
    "input_noise": 0.3,
    "log_lead": 0.03,
}
_PI_STEPS = {"log_kp": 0.1, "log_ti": 0.1}
_PID_STEPS = _PI_STEPS | {"log_td": 0.1, "log_filter_time": 0.2}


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

_CROSSOVERS = np.geomspace(1.0, 1e-3, 9)
"""In radians a step. They span the loops that a log of a usual rate and length can support."""

_FILTER_RATIO = 4
"""A start's derivative time over its filter's. Textbooks give 2 to 20."""

_LEAST_LOG_WEIGHT = -4.0
"""Where R is free, it is raised from this factor, at which the control is all but free too."""

_PID_LOG_WEIGHT = -2.0
"""A PID does not depend on R. If that is free, the guarantee is for this factor on it."""

_SETPOINT_TIMES = np.geomspace(1e5, 0.1, 25)
"""The time constants in steps at which the set point's filter is first tried."""

_SETPOINT_WEIGHTS = np.linspace(0, 1, 21)
"""Those that a PID may have. Equipment seldom takes finer steps."""

_KICK = 0.6
"""By default a set point's step moves the controls by this fraction of the noise's allowed gain."""

_ROUNDING = 1 + 1e-9
"""A settling time that is a whole number of steps must not lose one to rounding."""

_LOAD_ERROR = attrgetter("load_error")
_COST = attrgetter("cost")
_NO_INTEGRAL = "The log leaves the steady-state gain too uncertain for integral action"


class Tuned(NamedTuple):
    """A tuning, and any warning about its integral action."""

    tuning: Tuning
    warnings: tuple[WlqWarning, ...] = ()


def tune(tuner: Tuner, start: Tuning) -> Tuned:
    """Find the tuning that meets the specifications."""
    specs = tuner.specs
    if specs.form != "observer":
        tuning, warnings = Tuned(_pid(tuner))
    elif specs.free_weight and specs.integral_is_free:
        tuning, warnings = _with_free_weight(tuner)
    else:
        tuning, warnings = _with_given_weights(tuner, start)
    # If the feedback already misses a specification, that is the error to report.
    if specs.settling_time and not tuner.performance(tuning).score(specs) < 1:
        tuning = _quick_enough(tuner, tuning)
    return Tuned(_with_setpoint_path(tuner, tuning), warnings)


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


def _pid(tuner: Tuner) -> Tuning:
    """Find the least error after a load. With weights, that may cost little more than the least."""
    specs = tuner.specs
    steps = _PID_STEPS if specs.form == "PID" else _PI_STEPS
    start = tuner.best_start(_pid_starts(tuner), _LOAD_ERROR if specs.free_weight else _COST)
    loop = tuner.performance(start)
    if not (loop.uncertainty_gain < 1 and loop.stable):
        raise bad_argument(
            "form",
            f"no {specs.form} was found that holds this plant with a guarantee. Leave "
            "form out, for the default form.",
        )
    if specs.free_weight:
        found = tuner.optimized(start, steps, _LOAD_ERROR)
        if found.log_filter_time <= found.log_td:
            return found
        # The filter hides the derivative, which is a local optimum. So try both a decade quicker.
        quick = found._replace(log_td=found.log_td - 1, log_filter_time=found.log_filter_time - 1)
        return tuner.best_start([found, tuner.optimized(quick, steps, _LOAD_ERROR)], _LOAD_ERROR)

    # The cost alone asks for almost no integral action, so as much is added as it can spare.
    least_cost = tuner.optimized(start, steps, _COST)
    highest_cost = (1 + COST_OF_INTEGRAL) * tuner.performance(least_cost).cost
    affordable = []
    for decades in np.arange(0, 3, 0.25):
        quicker = least_cost._replace(log_ti=least_cost.log_ti - decades)
        if tuner.performance(quicker).cost <= highest_cost:
            affordable.append(quicker)
    start = tuner.best_start(affordable, _LOAD_ERROR)
    return tuner.optimized(start, steps, _LOAD_ERROR, highest_cost)


def _pid_starts(tuner: Tuner) -> list[Tuning]:
    """Return a PID of each shape, for each crossover frequency."""
    plant = tuner.plant.lagged
    response = FrequencyResponse(plant.A, plant.B, plant.C[tuner.plant.targets.held])
    gains = abs(response(_CROSSOVERS)).ravel()
    log_weight = _PID_LOG_WEIGHT if tuner.specs.free_weight else 0.0
    starts = []
    for (crossover, gain), shape in product(zip(_CROSSOVERS, gains, strict=True), _PID_SHAPES):
        td = shape.derivative / crossover if tuner.specs.form == "PID" else 0.0
        start = Tuning(
            log_weight=log_weight,
            log_kp=np.log10(shape.gain / gain),
            log_ti=np.log10(shape.integral / crossover),
            log_td=np.log10(td),
            log_filter_time=np.log10(td / _FILTER_RATIO),
        )
        starts.append(start)
    return starts


def _allowed_steps(tuner: Tuner) -> float:
    """Return the settling time that is asked for, in steps, or 0 if there is none."""
    return (tuner.specs.settling_time or 0.0) / tuner.plant.system.dt * _ROUNDING


def _quick_enough(tuner: Tuner, tuning: Tuning) -> Tuning:
    """Leave the feedback alone if some path of the set point settles in time, else quicken it."""
    specs = tuner.specs
    allowed = _allowed_steps(tuner)

    def settling_score(tuning: Tuning) -> float:
        return allowed / (min(_settling_steps(tuner, tuning).values()) + TINY)

    def itae(loop: Performance) -> float:
        """Return the time-weighted absolute error, a smooth stand-in for the settling time."""
        errors = loop.setpoint_errors()
        return float(np.arange(1, len(errors) + 1) @ errors)

    if settling_score(tuning) >= 1:
        return tuning
    if specs.form != "observer":
        steps = (_PID_STEPS if specs.form == "PID" else _PI_STEPS) | {"setpoint_weight": 0.1}
    elif tuning.log_observer_time is not None and specs.integral_is_free:
        steps = _OBSERVER_STEPS
    else:
        steps = {"log_weight": _OBSERVER_STEPS["log_weight"]}
    start = tuning._replace(relaxation=1.0) if tuner.plant.uncertainty else tuning
    fastest = tuner.optimized(start, steps, itae)
    is_worse = settling_score(fastest) < settling_score(tuning)
    if tuner.performance(fastest).score(specs) < 1 or is_worse:
        fastest = tuning
    if settling_score(fastest) < 1:
        shortest = allowed / settling_score(fastest) * tuner.plant.system.dt
        raise bad_argument(
            "settling_time",
            f"expected at least {rounded_up(shortest)}, which "
            "is the shortest that was found within the other specifications, got "
            f"{specs.settling_time:g}. Ask for that, or allow more sensitivity or noise.",
        )
    return tuner.towards(tuning, fastest, settling_score)


def _settling_steps(tuner: Tuner, tuning: Tuning) -> dict[Tuning, float]:
    """Return the settling time of each path of the set point, the gentlest first."""
    if tuner.specs.form != "observer":
        weighted = [tuning._replace(setpoint_weight=weight) for weight in _SETPOINT_WEIGHTS]
        return {path: tuner.performance(path).settling_steps() for path in weighted}
    loop = tuner.performance(tuning)
    unfiltered = loop.settling_steps()
    paths = {}
    for time in _SETPOINT_TIMES[unfiltered > _SETPOINT_TIMES]:
        paths[tuning._replace(log_setpoint_time=np.log10(time))] = loop.settling_steps(time)
    return paths | {tuning: unfiltered}


def _with_setpoint_path(tuner: Tuner, tuning: Tuning) -> Tuning:
    """Give the set point the gentlest path that settles in time, or else one that does not kick."""
    plant = tuner.plant
    loop = tuner.performance(tuning)
    allowed = _allowed_steps(tuner)
    if tuner.specs.form != "observer":
        paths = _settling_steps(tuner, tuning)
        allowed = max(allowed, min(paths.values()))
        return next(path for path, steps in paths.items() if steps <= allowed)
    if allowed:
        log_time = _slowest_filter(loop, allowed)
    elif tuner.specs.free_weight and plant.targets.reachable:
        log_time = _quickest_gentle_filter(loop)
    else:
        return tuning
    return tuning._replace(log_setpoint_time=log_time if log_time > -np.inf else None)


def _slowest_filter(loop: Performance, allowed: float) -> float:
    """Return log₁₀ of the longest time constant that lets a step settle in so many steps."""

    def score(log_rate: float) -> float:
        return allowed / (loop.settling_steps(10.0**-log_rate) + TINY)

    log_rates = [*-np.log10(_SETPOINT_TIMES[allowed > _SETPOINT_TIMES]), np.inf]
    return -least_passing(score, Grid(log_rates, tolerance=0.002))


def _quickest_gentle_filter(loop: Performance) -> float:
    """Return log₁₀ of the shortest time constant that keeps a step from kicking the controls."""
    most = _KICK * default_gains(loop.plant)

    def score(log_time: float) -> float:
        controls = loop.setpoint_response(10.0**log_time)[:, -len(most) :]
        return (most / (abs(controls) + TINY)).min()

    each_decade = np.log10(_SETPOINT_TIMES[::-4])
    return least_passing(score, Grid([-np.inf, *each_decade], tolerance=0.01))
