"""What is tuned for what, and in which order: first the feedback, and then the set point's path."""

from __future__ import annotations

import math
from itertools import product
from operator import attrgetter
from typing import Any

import numpy as np

from wlq.errors import bad_argument
from wlq.messages import option
from wlq.numerics.linalg.dense import TINY
from wlq.numerics.linalg.frequency import FrequencyResponse
from wlq.numerics.synthesis.search import least_passing
from wlq.pipeline.performance import Performance, default_gains
from wlq.pipeline.specifications import Tuning
from wlq.pipeline.tuning import RISE, Tuner
from wlq.support.display import rounded_up
from wlq.warnings import IntegralActionWarning, WlqWarning

_OBSERVER_STEPS = {"effort": 0.4, "observer": 0.1, "white": 0.3, "lead": 0.03}
_PI_STEPS = {"proportional": 0.1, "integral": 0.1}
_PID_STEPS = _PI_STEPS | {"derivative": 0.1, "smoothing": 0.2}

_PID_SHAPES = ((0.4, 4.0, 0.3), (0.7, 5.0, 1.0), (0.15, 1.0, 0.3), (0.1, 0.7, 2.0))
"""Starts for a crossover at ω: kp|P(ω)|, ω Ti and ω Td."""

_LAGS = np.geomspace(1e5, 0.1, 25)
"""The time constants in steps at which the set point's filter is first tried."""

_WEIGHTS = np.linspace(0, 1, 21)

_KICK = 0.6
"""By default, a set point's step moves the controls by this share of the gain allowed to noise."""

_LOAD_ERROR = attrgetter("load_error")
_COST = attrgetter("cost")
_NO_INTEGRAL = "The log leaves the steady-state gain too uncertain for integral action"


def tune(tuner: Tuner, start: Tuning) -> tuple[Tuning, list[WlqWarning]]:
    """Return the tuning that meets the specifications, and any warning on integral action."""
    specs = tuner.specs
    if specs.form != "observer":
        tuning = _pid(tuner)
        warnings = list[WlqWarning]()
    elif specs.free_weight and specs.integral_is_free:
        tuning, warnings = _free(tuner)
    else:
        tuning, warnings = _weighted(tuner, start)
    if specs.settling_time and not tuner.performance(tuning).score(specs) < 1:
        tuning = _settling(tuner, tuning)
    return _with_path(tuner, tuning), warnings


def _weighted(tuner: Tuner, start: Tuning) -> tuple[Tuning, list[WlqWarning]]:
    """Change the game's solution for the given weights as little as can be."""
    plant = tuner.plant
    specs = tuner.specs
    asked = tuner.specs.offset_free
    if specs.free_weight:  # The least R that the specifications allow.
        start = start._replace(effort=-4.0)
    tuner.law(start)  # Any fault in the problem itself is raised from here.
    if type(asked) is float:
        return tuner.detuned(start._replace(observer=math.log10(asked / plant.system.dt))), []
    tuning = tuner.detuned(start)
    if asked is False:
        improvable = plant.noise is not None and tuning == Tuning()
        return tuner.descended(tuning) if improvable and not specs.settling_time else tuning, []
    if observed := tuner.with_observer(tuning):
        met = tuner.performance(observed).score(specs, exact=True) >= 1
        return observed if met else tuner.detuned(start._replace(observer=observed.observer)), []
    advice = plant.uncertainty.advice() if plant.uncertainty else ""
    if asked:
        raise bad_argument(
            "offset_free",
            f"{_NO_INTEGRAL}. " + advice + " Or pass " + option("offset_free", False) + ".",
        )
    outcome = f"{_NO_INTEGRAL}, so there is none, and an offset may remain. "
    return tuning, [IntegralActionWarning(outcome + advice)]


def _free(tuner: Tuner) -> tuple[Tuning, list[WlqWarning]]:
    """Find R and the observer that give the least integrated error after a load."""
    start = tuner.best_start(list(tuner.observer_starts()), _LOAD_ERROR)
    if not tuner.performance(start).uncertainty_gain < 1:
        return _weighted(tuner, Tuning())
    return tuner.optimized(start, _OBSERVER_STEPS, _LOAD_ERROR), []


def _pid(tuner: Tuner) -> Tuning:
    """Find the least error after a load. With weights, that may cost little more than the least."""
    plant = tuner.plant
    derivative = tuner.specs.form == "PID"
    lagged = plant.lagged
    steps = _PID_STEPS if derivative else _PI_STEPS
    angles = np.geomspace(1.0, 1e-3, 9)
    response = FrequencyResponse(lagged.A, lagged.B, lagged.C[plant.targets.held])(angles)
    starts = []
    sizes = zip(angles, abs(response).ravel(), strict=True)
    for (angle, size), (kp, ti, td) in product(sizes, _PID_SHAPES):
        times = np.array([ti, td * derivative, td * derivative / 4]) / angle
        logs: Any = dict(zip(_PID_STEPS, np.log10([kp / size, *times]), strict=True))
        starts.append(Tuning(effort=-2.0 * tuner.specs.free_weight, **logs))
    start = tuner.best_start(starts, _LOAD_ERROR if tuner.specs.free_weight else _COST)
    if not tuner.performance(start).uncertainty_gain < 1 or not tuner.performance(start).stable:
        raise bad_argument(
            "form",
            f"no {tuner.specs.form} was found that holds this plant with a guarantee. Leave "
            "form out, for the default form.",
        )
    if tuner.specs.free_weight:
        found = tuner.optimized(start, steps, _LOAD_ERROR)
        if found.smoothing > found.derivative:  # The filter hides the derivative: a local optimum.
            quick = found._replace(derivative=found.derivative - 1, smoothing=found.smoothing - 1)
            return tuner.best_start(
                [found, tuner.optimized(quick, steps, _LOAD_ERROR)], _LOAD_ERROR
            )
        return found
    cheapest = tuner.optimized(start, steps, _COST)
    dearest = (1 + RISE) * tuner.performance(cheapest).cost
    quicker = [cheapest._replace(integral=cheapest.integral - cut) for cut in np.arange(12) / 4]
    quicker = [each for each in quicker if tuner.performance(each).cost <= dearest]
    return tuner.optimized(tuner.best_start(quicker, _LOAD_ERROR), steps, _LOAD_ERROR, dearest)


def _settling(tuner: Tuner, tuning: Tuning) -> Tuning:
    """Leave the feedback alone if some path of the set point settles in time, else quicken it."""
    specs = tuner.specs
    dt = tuner.plant.system.dt
    assert specs.settling_time
    wanted = specs.settling_time / dt * (1 + 1e-9)

    def share(tuning: Tuning) -> float:
        return wanted / (min(_settling_steps(tuner, tuning).values()) + TINY)

    def lateness(loop: Performance) -> float:
        errors = loop.setpoint_errors()
        return float(np.arange(1, len(errors) + 1) @ errors)

    if share(tuning) >= 1:
        return tuning
    steps = (_PID_STEPS if specs.form == "PID" else _PI_STEPS) | {"setpoint_weight": 0.1}
    if specs.form == "observer":
        fixed = tuning.observer is None or not specs.integral_is_free
        steps = {"effort": _OBSERVER_STEPS["effort"]} if fixed else _OBSERVER_STEPS
    start = tuning._replace(weakening=1.0) if tuner.plant.uncertainty else tuning
    fastest = tuner.optimized(start, steps, lateness)
    if tuner.performance(fastest).score(tuner.specs) < 1 or share(fastest) < share(tuning):
        fastest = tuning
    if share(fastest) < 1:
        raise bad_argument(
            "settling_time",
            f"expected at least {rounded_up(wanted / share(fastest) * dt)}, which "
            "is the shortest that was found within the other specifications, got "
            f"{specs.settling_time:g}. Ask for that, or allow more sensitivity or noise.",
        )
    return tuner.towards(tuning, fastest, share)


def _settling_steps(tuner: Tuner, tuning: Tuning) -> dict[Tuning, float]:
    """Return the settling time of each path of the set point, the gentlest first."""
    if tuner.specs.form != "observer":
        weighted = [tuning._replace(setpoint_weight=weight) for weight in _WEIGHTS]
        return {path: tuner.performance(path).settling_steps() for path in weighted}
    loop = tuner.performance(tuning)
    lags = _LAGS[loop.settling_steps() > _LAGS]
    paths = {tuning._replace(setpoint=np.log10(lag)): loop.settling_steps(lag) for lag in lags}
    return paths | {tuning: loop.settling_steps()}


def _with_path(tuner: Tuner, tuning: Tuning) -> Tuning:
    """Give the set point the gentlest path that settles in time, or else one that does not kick."""
    plant = tuner.plant
    specs = tuner.specs
    loop = tuner.performance(tuning)
    wanted = (specs.settling_time or 0.0) / plant.system.dt * (1 + 1e-9)
    if specs.form != "observer":
        paths = _settling_steps(tuner, tuning)
        return next(path for path in paths if paths[path] <= max(wanted, min(paths.values())))
    if wanted:
        ladder = [*-np.log10(_LAGS[wanted > _LAGS]), np.inf]
        level = -least_passing(
            lambda x: wanted / (loop.settling_steps(10.0**-x) + TINY), ladder, 0.002
        )
    elif specs.free_weight and plant.targets.reachable:
        most = _KICK * default_gains(plant)

        def kick(level: float) -> float:
            return (most / (abs(loop.setpoint_response(10.0**level)[:, -len(most) :]) + TINY)).min()

        level = least_passing(kick, [-np.inf, *np.log10(_LAGS[::-4])], 0.01)
    else:
        return tuning
    return tuning._replace(setpoint=level if level > -np.inf else None)
