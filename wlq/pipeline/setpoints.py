"""The set point's path: a PID's weight on it, and a filter. They leave the feedback as it is."""

from __future__ import annotations

import numpy as np

from wlq.errors import InputError, bad_argument
from wlq.messages import option
from wlq.numerics.linalg.dense import TINY
from wlq.numerics.synthesis.search import Grid, least_passing
from wlq.pipeline.performance import Performance, default_gains
from wlq.pipeline.plant import AugmentedPlant
from wlq.pipeline.specifications import Tuning
from wlq.pipeline.tuning import Tuner
from wlq.plants.data import time_unit
from wlq.support.display import rounded_up
from wlq.warnings import OvershootWarning, SetpointWarning, WlqWarning

_TIMES = np.geomspace(1e5, 0.1, 25)
"""The time constants in steps at which the set point's filter is first tried."""

_WEIGHTS = tuple(np.linspace(0, 1, 21).tolist())
"""Those that a PID may have. Equipment seldom takes finer steps."""

_KICK = 0.6
"""By default a set point's step moves the controls by this fraction of the noise's allowed gain."""

_ROUNDING = 1 + 1e-9
"""A settling time that is a whole number of steps must not lose one to rounding."""

_MUCH_SOONER = 0.7
"""A loop that settles in under this fraction of the time asked for is told to ramp. A guess."""


def _allowed_steps(tuner: Tuner) -> float:
    """Return the settling time that is asked for, in steps, or 0 if there is none."""
    return (tuner.specs.settling_time or 0.0) / tuner.plant.system.dt * _ROUNDING


def _weighted(tuner: Tuner, tuning: Tuning) -> list[Tuning]:
    """Return a tuning with each set-point weight that its form allows, the gentlest first."""
    form = tuner.specs.pid_form
    if not form:
        return [tuning]
    return [tuning._replace(setpoint_weight=weight) for weight in sorted(form.weights or _WEIGHTS)]


def _shortest_settling(tuner: Tuner, tuning: Tuning) -> float:
    """Return the fewest steps in which any path of the set point settles."""
    loops = [tuner.estimate(path) for path in _weighted(tuner, tuning)]
    steps = min(loop.settling_steps() for loop in loops)
    if tuner.specs.pid_form:
        return steps
    return min([steps, *map(loops[0].settling_steps, _TIMES[steps > _TIMES])])


def quick_enough(tuner: Tuner, tuning: Tuning, steps: dict[str, float]) -> Tuning:
    """Leave the feedback alone if some path settles in time, else quicken it by some parameters."""
    specs = tuner.specs
    allowed = _allowed_steps(tuner)

    def settling_score(tuning: Tuning) -> float:
        return allowed / (_shortest_settling(tuner, tuning) + TINY)

    def itae(loop: Performance) -> float:
        """Return the time-weighted absolute error, a smooth stand-in for the settling time."""
        errors = loop.setpoint_errors()
        return float(np.arange(1, len(errors) + 1) @ errors)

    if settling_score(tuning) >= 1:
        return tuning
    start = tuning._replace(relaxation=1.0) if tuner.plant.uncertainty else tuning
    if specs.pid_form:
        start = start._replace(setpoint_weight=max(specs.pid_form.weights or [1.0]))
        if specs.pid_form.weights is None:
            steps = steps | {"setpoint_weight": 0.1}
    fastest = tuner.checked(tuner.optimized(start, steps, itae), steps, itae)
    is_worse = settling_score(fastest) < settling_score(tuning)
    if tuner.estimate(fastest).score(specs) < 1 or is_worse:
        fastest = tuning
    if settling_score(fastest) < 1:
        shortest = _shortest_settling(tuner, fastest) * tuner.plant.system.dt
        if shortest == np.inf:
            raise never_settles(tuner.plant)
        raise bad_argument(
            "settling_time",
            f"expected at least {rounded_up(shortest)}, which "
            "is the shortest that was found within the other specifications, got "
            f"{specs.settling_time:g}. Ask for that, or allow more sensitivity or noise.",
        )
    return tuner.towards(tuning, fastest, settling_score)


def never_settles(plant: AugmentedPlant) -> InputError:
    """Return the error for specifications that leave only a loop too slow to be of use."""
    advice = " " + plant.uncertainty.advice() if plant.uncertainty else ""
    return bad_argument(
        "max_sensitivity, control_noise",
        "no loop was found that meets them and settles within thousands of steps. Allow more "
        "sensitivity or noise, or take a longer step with " + option("resample") + "." + advice,
    )


def with_setpoint_path(
    tuner: Tuner, tuning: Tuning, *, is_gentle: bool
) -> tuple[Tuning, tuple[WlqWarning, ...]]:
    """Give the set point the gentlest path that settles in time, or else the quickest good one.

    A good path keeps within the overshoot and, if `is_gentle`, does not kick the controls.
    """
    specs = tuner.specs
    form = specs.pid_form
    allowed = _allowed_steps(tuner)
    bound = specs.overshoot_bound
    if not (form or allowed or bound is not None) or not tuner.plant.targets.reachable:
        return tuning, ()
    if form:
        tuning = _with_weight(tuner, tuning)
    if form and not form.setpoint_filter:
        return tuning, _ramp_advice(tuner, tuning) + _overshoot_warnings(tuner, tuning, 0.0)

    loop = tuner.performance(tuning) if is_gentle else tuner.estimate(tuning)
    if allowed:
        log_time = _slowest_filter(loop, allowed)
    else:
        has_integral = form or tuning.log_observer_time is not None
        log_time = _quickest_filter(loop, bound if has_integral else None, is_gentle=is_gentle)
    warnings = _overshoot_warnings(tuner, tuning, 10.0**log_time)
    return tuning._replace(log_setpoint_time=log_time if log_time > -np.inf else None), warnings


def _with_weight(tuner: Tuner, tuning: Tuning) -> Tuning:
    """Choose the gentlest weight that settles in time, or else soonest, within the overshoot."""
    paths = _weighted(tuner, tuning)
    loops = {path: tuner.estimate(path) for path in paths}
    allowed = _allowed_steps(tuner)
    in_time = [path for path in paths if loops[path].settling_steps() <= allowed] or paths
    bound = tuner.specs.overshoot_bound or np.inf
    within = [path for path in in_time if loops[path].overshoot() <= bound] or in_time[:1]
    allowed = max(allowed, min(loops[path].settling_steps() for path in within))
    return next(path for path in within if loops[path].settling_steps() <= allowed)


def _slowest_filter(loop: Performance, allowed: float) -> float:
    """Return log₁₀ of the longest time constant that lets a step settle in so many steps."""

    def score(log_rate: float) -> float:
        return allowed / (loop.settling_steps(10.0**-log_rate) + TINY)

    log_rates = [*-np.log10(_TIMES[allowed > _TIMES]), np.inf]
    return -least_passing(score, Grid(log_rates, tolerance=0.002))


def _quickest_filter(loop: Performance, overshoot: float | None, *, is_gentle: bool) -> float:
    """Return log₁₀ of the shortest time constant that keeps down the overshoot, and any kick."""
    most = _KICK * default_gains(loop.plant)

    def score(log_time: float) -> float:
        time = 10.0**log_time
        ratios = [np.inf]
        if overshoot:
            ratios.append(overshoot / (loop.overshoot(time) + TINY))
        if is_gentle:
            ratios.append(
                (most / (abs(loop.setpoint_response(time)[:, -len(most) :]) + TINY)).min()
            )
        return min(ratios)

    each_decade = np.log10(_TIMES[::-4])
    return least_passing(score, Grid([-np.inf, *each_decade], tolerance=0.01))


def _overshoot_warnings(tuner: Tuner, tuning: Tuning, time: float) -> tuple[WlqWarning, ...]:
    """Warn of more overshoot than the default, or refuse more than was asked for."""
    specs = tuner.specs
    bound = specs.overshoot_bound
    overshoot = tuner.estimate(tuning).overshoot(time) if bound else 0.0
    if not bound or overshoot <= bound * _ROUNDING:
        return ()
    remedy = "allow a longer settling time" if specs.settling_time else "ramp the set point"
    if specs.max_overshoot is not None:
        raise bad_argument(
            "max_overshoot",
            f"expected at least {rounded_up(100 * overshoot)}, which is the least that was found "
            f"within the other specifications, got {specs.max_overshoot:g}. Ask for that, or "
            f"{remedy}.",
        )
    text = (
        f"A step in the set point overshoots by {overshoot:.0%}, as no tuning was found in this "
        f"form that keeps within the default of {bound:.0%}. If that matters, {remedy}."
    )
    return (OvershootWarning(text),)


def _ramp_advice(tuner: Tuner, tuning: Tuning) -> tuple[WlqWarning, ...]:
    """Say how to ramp the set point, if a form with no filter settles far sooner than was asked."""
    steps = tuner.estimate(tuning).settling_steps()
    if not steps < _MUCH_SOONER * _allowed_steps(tuner):
        return ()
    system = tuner.plant.system
    unit = time_unit(system)
    duration = (_allowed_steps(tuner) - steps) * system.dt
    text = (
        f"This form has no filter on its set point, and settles in {steps * system.dt:.4g}{unit}. "
        f"To take the time that was asked for, ramp the set point over {duration:.4g}{unit}: a "
        f"ramp rate of the step's size over {duration:.4g}, or {100 / duration:.3g}% of it in each "
        "unit of time."
    )
    return (SetpointWarning(text),)
