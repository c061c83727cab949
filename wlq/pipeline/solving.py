"""The pipeline from end to end: tune, synthesize, and evaluate."""

from __future__ import annotations

import numpy as np

from wlq.errors import InputError, PenaltyTooSmallError
from wlq.numerics.game.penalty import Shortcuts
from wlq.pipeline.evaluation import Result, evaluate, result_of, robustly
from wlq.pipeline.plant import AugmentedPlant
from wlq.pipeline.specifications import Ambiguity, Specifications, Tuning
from wlq.pipeline.synthesis import controller_of, forecasting, from_state_gain, is_large, minimax
from wlq.pipeline.tuning import Tuner, choices_of, tune
from wlq.plants.data import details
from wlq.plants.targets import Targets
from wlq.support.display import listed

_DEAR = 3.0
"""Other filters are tried if the margins multiply the cost by more than this."""

_TIGHT = 1e-4
"""The tolerance in the radius for a large loop's guarantee, whose error is its square."""


def solve(
    plant: AugmentedPlant, ambiguity: Ambiguity, specs: Specifications | None = None
) -> Result:
    """Find the best controller that meets the specifications, which default to the plant's."""
    specs = resolved(plant, plant.defaults if specs is None else specs)
    static = not (plant.reads_outputs or plant.forecast)
    with robustly(plant):
        if static and not (specs.delay_margin or specs.offset_free):  # There is nothing to tune.
            optimum = minimax(plant, ambiguity, specs.method)
            controller = from_state_gain(plant, optimum.saddle.K)
            return result_of(plant, plant.dynamic_game, controller, optimum, ambiguity.radius)
        if specs.rough and is_large(plant) and not plant.reads_outputs:
            optimum = minimax(plant, ambiguity)
            controller = controller_of(plant, forecasting(plant)(optimum.saddle.K, 0.0))
            return result_of(plant, plant.dynamic_game, controller, optimum, ambiguity.radius)
        return _tuned(Tuner(plant, ambiguity, specs), ambiguity)


def _tuned(tuner: Tuner, ambiguity: Ambiguity) -> Result:
    plant, specs = tuner.plant, tuner.specs
    if specs.rough and plant.reads_outputs:
        return _evaluated(tuner, ambiguity, Tuning(), [])
    tuning, warnings = tune(tuner, Tuning())
    result = _evaluated(tuner, ambiguity, tuning, warnings)
    for start in _alternatives(tuner, tuning, ambiguity):
        cheap = plant.reads_outputs and not result.shortfalls
        if cheap and tuner.performance(tuning).cost < _DEAR * tuner.performance(Tuning()).cost:
            break
        other = _evaluated(tuner, ambiguity, *tune(tuner, start))
        result = min(result, other, key=lambda each: (len(each.shortfalls), each.guarantee))
    return result


def _alternatives(tuner: Tuner, tuning: Tuning, ambiguity: Ambiguity) -> list[Tuning]:
    """Return other starts that may prove better, once the margins have changed a design."""
    if tuner.plant.noise is not None and (tuning.shaping or tuning.effort):
        return [Tuning(damping=0.0), Tuning(damping=1.5)]
    # Damping can undo what the minimax gain had over LQG's.
    damped = tuning.damping > -np.inf and tuning.weakening < 1 and bool(ambiguity.radius)
    return [Tuning(weakening=1.0)] * (damped and not (tuner.specs.rough or is_large(tuner.plant)))


def _evaluated(tuner: Tuner, ambiguity: Ambiguity, tuning: Tuning, warnings: list[str]) -> Result:
    plant, specs, time = tuner.plant, tuner.specs, None
    if tuning.observer is not None:
        given = type(specs.offset_free) is float
        time = specs.offset_free if given else 10**tuning.observer * plant.system.dt
    controller = controller_of(plant, tuner.law(tuning), offset_free=time)
    choices, shortcuts = choices_of(tuner, tuning), None
    if is_large(plant) and ambiguity.radius and not plant.reads_outputs:
        shortcuts = Shortcuts(_TIGHT, minimax(plant, ambiguity).saddle.penalty, smooth=True)
    try:
        result = evaluate(plant, controller, ambiguity, shortcuts)
    except PenaltyTooSmallError as error:
        cause = " Meeting the margins raised it above the problem's; margin=0 does not." * bool(
            choices
        )
        raise PenaltyTooSmallError(f"{error}{cause}", error.critical_penalty) from None
    except InputError:
        if time is None:
            raise
        raise InputError(
            "offset_free: expected a time constant that leaves the cost bounded, got "
            f"{specs.offset_free}. Use a longer one, or offset_free=False."
        ) from None
    if not specs.rough:
        warnings = tuner.performance(tuning).shortfalls(specs) + warnings
    return result._replace(shortfalls=tuple(warnings), choices=choices)


def resolved(plant: AugmentedPlant, specs: Specifications) -> Specifications:
    """Return the specifications that apply to a plant, or refuse integral action that cannot."""
    if specs.margin and not (plant.reads_outputs or plant.forecast):
        specs = specs._replace(margin=0.0)
    if specs.offset_free is False:
        return specs
    system, targets, fault = plant.system, Targets(plant.system), None
    names, m = targets.names, system.ncontrols
    if details(system).integrators:
        fault = "one that has integrators already. Use one or the other"
    elif len(names) > m:
        fault = (
            f"{len(names)} outputs ({listed(names)}) and {m} controls. Give the plant a C with "
            "only the outputs to hold, or leave offset_free out"
        )
    elif system.D.any():
        fault = "one whose controls reach y at once. Model the sensor's lag"
    elif not targets.reachable:
        fault = (
            f"one that has no steady state at some values of {listed(names)}. Choose other outputs"
        )
    if fault and specs.offset_free:
        raise InputError(
            f"offset_free: expected a plant whose controls can hold each output, got {fault}."
        )
    return specs._replace(offset_free=False) if fault or specs.rough else specs
