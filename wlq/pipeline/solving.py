"""The pipeline from end to end: tune, synthesize, and evaluate."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from wlq.errors import InputError, PenaltyTooSmallError, bad_argument
from wlq.messages import option, rounded_option
from wlq.numerics.game.penalty import Shortcuts
from wlq.pipeline.evaluation import Result, evaluate, result_of, robustly, unheld_alternative
from wlq.pipeline.performance import NOUNS
from wlq.pipeline.plant import AugmentedPlant
from wlq.pipeline.procedure import tune
from wlq.pipeline.specifications import Ambiguity, Specifications, Tuning
from wlq.pipeline.synthesis import (
    controller_of,
    forecasting,
    from_state_gain,
    is_large,
    minimax,
    pid,
)
from wlq.pipeline.tuning import Tuner
from wlq.plants.data import details, spreads_of
from wlq.support.display import counted, listed, rounded_up
from wlq.support.weights import Weights
from wlq.warnings import MarginWarning, WlqWarning

_DEAR = 3.0
"""Other filters are tried if the margins multiply the cost by more than this."""

_TIGHT = 1e-4
"""The tolerance in the radius for a large loop's guarantee, whose error is its square."""


def solve(
    plant: AugmentedPlant, ambiguity: Ambiguity, specs: Specifications | None = None
) -> Result:
    """Find the best controller that meets the specifications, which default to the plant's."""
    specs = resolved(plant, plant.defaults if specs is None else specs)
    untuned = not (plant.forecast or specs.delay_margin or specs.offset_free or specs.required)
    with robustly(plant):
        if plant.reads_outputs or not (untuned or (specs.rough and is_large(plant))):
            return _tuned(plant, ambiguity, specs)
        optimum = minimax(plant, ambiguity, specs.method)
        if untuned:
            controller = from_state_gain(plant, optimum.saddle.K)
        else:
            controller = controller_of(plant, forecasting(plant)(optimum.saddle.K, 0.0))
        return result_of(plant, plant.dynamic_game, controller, optimum, ambiguity.radius)


def _tuned(plant: AugmentedPlant, ambiguity: Ambiguity, specs: Specifications) -> Result:
    weighted = with_natural_weight(plant) if specs.free_weight else plant
    tuner = Tuner(*weighted.one_ball(ambiguity), specs)
    if plant.uncertainty and any(each.is_reversed for each in plant.uncertainty.alternatives()):
        raise unheld_alternative(plant, "log")
    if specs.rough and plant.reads_outputs:
        return _evaluated(plant, tuner, ambiguity, Tuning(), [])
    tuning, warnings = tune(tuner, Tuning())
    if not (specs.holds_alternatives or tuner.performance(tuning).holds_alternatives):
        return _tuned(plant, ambiguity, specs._replace(holds_alternatives=True))
    result = _evaluated(plant, tuner, ambiguity, tuning, warnings)
    for start in _other_starts(tuner, tuning, ambiguity):
        cheap = plant.reads_outputs and not result.shortfalls
        if cheap and tuner.performance(tuning).cost < _DEAR * tuner.performance(Tuning()).cost:
            break
        other = _evaluated(plant, tuner, ambiguity, *tune(tuner, start))
        result = min(result, other, key=lambda each: (len(each.shortfalls), each.guarantee))
    return result


def _other_starts(tuner: Tuner, tuning: Tuning, ambiguity: Ambiguity) -> list[Tuning]:
    """Return other starts that may prove better, once the margins have changed a design."""
    if tuner.plant.noise is not None and (tuning.shaping or tuning.effort):
        return [Tuning(damping=0.0), Tuning(damping=1.5)]
    # Damping can undo what the minimax gain had over LQG's.
    damped = tuning.damping > -np.inf and tuning.weakening < 1 and bool(ambiguity.radius)
    return [Tuning(weakening=1.0)] * (damped and not (tuner.specs.rough or is_large(tuner.plant)))


def _evaluated(
    plant: AugmentedPlant,
    tuner: Tuner,
    ambiguity: Ambiguity,
    tuning: Tuning,
    warnings: list[WlqWarning],
) -> Result:
    specs = tuner.specs
    law = tuner.law(tuning)
    more = dict[str, Any]()
    if not specs.rough:
        warnings = _shortfalls(tuner, tuning) + warnings
    if specs.form != "observer":
        more = {"gains": pid(plant, tuning)[1]}
        more["offset_free"] = more["gains"].ti
    elif tuning.observer is not None:
        given = type(specs.offset_free) is float
        more["offset_free"] = specs.offset_free if given else 10**tuning.observer * plant.system.dt
    controller = controller_of(tuner.plant, law, **more)
    choices = _choices(tuner, tuning)
    shortcuts = None
    if is_large(plant) and ambiguity.radius and not plant.reads_outputs:
        shortcuts = Shortcuts(_TIGHT, minimax(plant, ambiguity).saddle.penalty, smooth=True)
    try:
        result = evaluate(plant, controller, ambiguity, shortcuts)
    except PenaltyTooSmallError as error:
        if not choices:
            raise
        cause = " Meeting the margins raised it above the problem's; " + option("margin", 0)
        raise PenaltyTooSmallError(
            error.message + cause + " does not.", error.critical_penalty
        ) from None
    except InputError:
        if type(specs.offset_free) is not float:
            raise
        raise bad_argument(
            "offset_free",
            "expected a time constant that leaves the cost bounded, got "
            f"{specs.offset_free}. Use a longer one, or " + option("offset_free", False) + ".",
        ) from None
    R = 10.0**tuning.effort * tuner.plant.weights.R if specs.free_weight else None
    return result._replace(shortfalls=tuple(warnings), choices=choices, R=R)


def _shortfalls(tuner: Tuner, tuning: Tuning) -> list[WlqWarning]:
    """Return a warning for each specification that is missed, or refuse one that is required."""
    specs = tuner.specs
    warnings: list[WlqWarning] = []
    figures = tuner.performance(tuning._replace(setpoint=None)).figures(specs, exact=True)
    if specs.holds_alternatives and not tuner.performance(tuning).holds_alternatives:
        raise unheld_alternative(tuner.plant, "log")
    for name, (has, asked, share) in sorted(figures.items(), key=lambda pair: pair[1][-1]):
        if share >= 1:
            continue
        if name in tuner.required or specs.form != "observer":
            best = f"most {has * 0.995:.3g}" if has < asked else f"least {rounded_up(has)}"
            other = "relax the others" if specs.form == "observer" else "use the default form"
            raise bad_argument(
                name,
                f"expected at {best}, which is the best {NOUNS[name]} that was found "
                f"within the other specifications, got {asked:.3g}. Ask for that, or {other}.",
            )
        text = (
            f"The {NOUNS[name]} is {has:.3g}, {'less' if has < asked else 'more'} than the "
            f"{asked:.3g} asked for. The loop has too little margin for "
            + rounded_option(name, asked, 3)
            + " with any tuning that was tried. Ask for what it has, or sample the plant faster."
        )
        warnings.append(MarginWarning(text))
    return warnings


def _choices(tuner: Tuner, tuning: Tuning) -> tuple[str, ...]:
    """Say what a tuning changed."""
    given = not tuner.specs.free_weight
    factor = 10**tuning.effort
    change = "raised" if factor > 1 else "lowered"
    weaker = "the gain is LQG's" if tuning.weakening == 1 else "the gain is for a weaker adversary"
    said = {
        f"R was {change} about {max(factor, 1 / factor):.3g} times": given and factor != 1,
        "a filter on the disturbance was made slower": tuning.damping > -np.inf,
        weaker: tuning.weakening and not tuner.plant.reads_outputs,
        "the sensitivity was shaped by an H-infinity weight": tuning.shaping,
        "it was detuned to hold other models that fit the log": tuner.specs.holds_alternatives,
        "the descent was stopped short": 0 < tuning.descent < 1,
        "the disturbance observer was slowed": tuning.observer in tuner.slowed,
        f"{counted(len(tuner.failures), 'trial design')} failed a numerical check": tuner.failures,
    }
    return tuple(text for text, applies in said.items() if applies)


def resolved(plant: AugmentedPlant, specs: Specifications) -> Specifications:
    """Return the specifications that apply to a plant, or refuse integral action that cannot."""
    if specs.margin and not (plant.reads_outputs or plant.forecast):
        specs = specs._replace(margin=0.0)
    if specs.rough:
        return Specifications(specs.margin, specs.delay_margin, rough=True)
    if specs.form != "observer":
        _require_single_loop(plant, specs)
        specs = specs._replace(offset_free=True)
    if specs.offset_free is False and not specs.settling_time:
        return specs
    system = plant.system
    targets = plant.targets
    fault = None
    names = [targets.names[i] for i in targets.held]
    m = system.ncontrols
    if details(system).integrators:
        fault = "one that has integrators already. Use one or the other"
    elif len(names) > m:
        fault = (
            f"{len(names)} outputs ({listed(names)}) and {m} controls. Give the plant a C with "
            "only the outputs to hold or, for a model, give the others no weight in Q"
        )
    elif system.D.any():
        fault = "one whose controls reach y at once. Model the sensor's lag"
    elif not targets.reachable:
        fault = (
            f"one that has no steady state at some values of {listed(names)}. Choose other outputs"
        )
    if fault and (specs.offset_free or specs.settling_time):
        name = "offset_free" if specs.offset_free else "settling_time"
        raise bad_argument(
            name, f"expected a plant whose controls can hold each output, got {fault}."
        )
    return specs._replace(offset_free=False) if fault else specs


def _require_single_loop(plant: AugmentedPlant, specs: Specifications) -> None:
    m = plant.system.ncontrols
    r = len(plant.targets.held)
    if not (plant.reads_outputs and m == r == 1):
        signals = f"{counted(m, 'control')} and {counted(r, 'output')}"
        raise bad_argument(
            "form",
            f"a {specs.form} needs a plant with one control and one measured output, got "
            f"{signals if plant.reads_outputs else 'one whose states are read'}. Leave form out, "
            "for the default form, or identify each loop by itself.",
        )
    asked = specs.offset_free
    if type(asked) is float or asked not in (None, True, plant.defaults.offset_free):
        raise bad_argument(
            "offset_free", f"a {specs.form} tunes its own integral action. Leave it out."
        )


def with_natural_weight(plant: AugmentedPlant) -> AugmentedPlant:
    """Return the plant whose controls cost, over their spreads, what its outputs do over theirs."""
    y, u = spreads_of(plant.system)
    Q, _, N = plant.weights
    p = len(plant.system.C)
    size = np.mean((Q.diagonal()[:p] * y**2)[plant.targets.held])
    return replace(plant, weights=Weights(Q, np.diag(size / u**2), N))
