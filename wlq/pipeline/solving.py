"""The pipeline from end to end: tune, synthesize, and evaluate."""

from __future__ import annotations

import numpy as np

from wlq.controllers.given import AnyController
from wlq.errors import InputError, PenaltyTooSmallError, bad_argument
from wlq.messages import option, rounded_option
from wlq.numerics.game.penalty import Shortcuts
from wlq.pipeline.candidates import best_feedback
from wlq.pipeline.evaluation import (
    Result,
    evaluate,
    result_of,
    robustly,
    unheld_alternative,
    white_radius,
)
from wlq.pipeline.pairing import reason_for
from wlq.pipeline.performance import NOUNS
from wlq.pipeline.plant import AugmentedPlant
from wlq.pipeline.preview import preview_rows, previewing
from wlq.pipeline.procedure import Tuned, completed, tuned_feedback
from wlq.pipeline.setpoints import never_settles
from wlq.pipeline.specifications import Ambiguity, Specifications, Tuning
from wlq.pipeline.synthesis import (
    controller_of,
    forecasting,
    from_state_gain,
    is_large,
    minimax,
    pid_loops,
)
from wlq.pipeline.tuning import Tuner
from wlq.pipeline.white import least_favourable_plant
from wlq.plants.data import details, spreads_of
from wlq.support.display import counted, listed, rounded_up
from wlq.warnings import MarginWarning, WlqWarning

_COSTLY = 3.0
"""Other filters are tried if the margins multiply the cost by more than this. A guess."""

_OTHER_FILTERS = (Tuning(log_filter_noise=0.0), Tuning(log_filter_noise=1.5))
"""Kalman filters that assume twice and 30 times the noise, and so need less shaping."""

_ROUNDED_DOWN = 0.995
"""A figure that is quoted to three digits is first lowered so, to be sure that it can be had."""

_TIGHT = 1e-4
"""The tolerance in the radius for a large loop's guarantee, whose error is its square."""

_NEED_SETPOINTS: tuple[str, ...] = ("settling_time", "max_overshoot")


def solve(
    plant: AugmentedPlant, ambiguity: Ambiguity, specs: Specifications | None = None
) -> Result:
    """Find the best controller that meets the specifications, which default to the plant's."""
    specs = resolved(plant, plant.defaults if specs is None else specs)
    if specs.preview:
        preview_rows(plant, specs)  # A refusal must not wait for the search.
        return previewing(plant, specs, solve(plant, ambiguity, specs._replace(preview=0.0)))
    if plant.white:
        assumed = least_favourable_plant(plant, white_radius(ambiguity))
        found = solve(assumed, Ambiguity(None, 0.0), specs)
        judged = evaluate(plant, found.controller, ambiguity)
        return judged._replace(shortfalls=found.shortfalls, choices=found.choices)
    asks_more = bool(plant.forecast or specs.delay_margin or specs.offset_free or specs.required)
    spares_search = specs.is_approximate and is_large(plant)
    with robustly(plant):
        if plant.reads_outputs or (asks_more and not spares_search):
            return _tuned(plant, ambiguity, specs)
        optimum = minimax(plant, ambiguity, specs.method)
        if asks_more:
            controller = controller_of(plant, forecasting(plant)(optimum.saddle.K, 0.0))
        else:
            controller = from_state_gain(plant, optimum.saddle.K)
        return result_of(plant, plant.dynamic_game, controller, optimum, ambiguity.radius)


def _tuned(plant: AugmentedPlant, ambiguity: Ambiguity, specs: Specifications) -> Result:
    """Search from the game's own solution and, if that proves costly, from some other starts."""
    if plant.uncertainty and any(each.is_reversed for each in plant.uncertainty.alternatives()):
        raise unheld_alternative(plant, "log")
    weighted = with_natural_weight(plant) if specs.free_weight else plant
    if specs.is_approximate and plant.reads_outputs:
        tuner = Tuner(*weighted.one_ball(ambiguity), specs)
        return _evaluated(plant, tuner, ambiguity, Tuned(Tuning()))

    tuner, feedback = best_feedback(*weighted.one_ball(ambiguity), specs)
    is_gentle = specs.free_weight and not specs.pid_form
    tuned = completed(tuner, feedback, is_gentle=is_gentle)
    loop = tuner.estimate(tuned.tuning)
    if not (specs.holds_alternatives or loop.holds_alternatives):
        return _tuned(plant, ambiguity, specs._replace(holds_alternatives=True))
    result = _evaluated(plant, tuner, ambiguity, tuned)
    if tuner.specs.form != specs.form:
        won = "a PID was chosen, as it leaves less error than any observer that was found"
        return result._replace(choices=(won, *result.choices))
    for start in _other_starts(tuner, tuned.tuning, ambiguity):
        is_met = plant.reads_outputs and not result.shortfalls
        if is_met and loop.cost < _COSTLY * tuner.performance(Tuning()).cost:
            break
        tuned = completed(tuner, tuned_feedback(tuner, start), is_gentle=is_gentle)
        other = _evaluated(plant, tuner, ambiguity, tuned)
        result = min(result, other, key=lambda each: (len(each.shortfalls), each.guarantee))
    return result


def _other_starts(tuner: Tuner, tuning: Tuning, ambiguity: Ambiguity) -> tuple[Tuning, ...]:
    """Return other starts that may prove better, once the margins have changed a design."""
    if tuner.specs.pid_form:
        return ()
    if tuner.plant.noise is not None and (tuning.shaping or tuning.log_weight):
        return _OTHER_FILTERS
    if tuner.specs.is_approximate or is_large(tuner.plant):
        return ()
    # Slowing the filter can undo what the minimax gain had over LQG's.
    if tuning.log_filter_noise > -np.inf and tuning.relaxation < 1 and ambiguity.radius:
        return (Tuning(relaxation=1.0),)
    return ()


def _evaluated(plant: AugmentedPlant, tuner: Tuner, ambiguity: Ambiguity, tuned: Tuned) -> Result:
    """Build a tuning's controller, and find its guarantee afresh."""
    specs = tuner.specs
    tuning = tuned.tuning
    shortfalls = [] if specs.is_approximate else _shortfalls(tuner, tuning)
    controller = _controller(tuner, tuning)
    choices = _choices(tuner, tuning)
    R = None
    if specs.free_weight and specs.adopts_weight:
        R = 10.0**tuning.log_weight * tuner.plant.weights.R
        plant = plant.with_control_weight(R)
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
        if not specs.observer_time:
            raise
        raise bad_argument(
            "offset_free",
            f"expected a time constant that leaves the cost bounded, got {specs.observer_time}. "
            "Use a longer one, or " + option("offset_free", value=False) + ".",
        ) from None
    return result._replace(shortfalls=(*shortfalls, *tuned.warnings), choices=choices, R=R)


def _controller(tuner: Tuner, tuning: Tuning) -> AnyController:
    plant = tuner.plant
    law = tuner.law(tuning)
    if tuner.specs.pid_form:
        loops = pid_loops(plant, tuner.specs.pid_form, tuner.pairing, tuning)
        return controller_of(plant, law, gains=loops, offset_free=max(gains.ti for gains in loops))
    if tuning.log_observer_time is None:
        return controller_of(plant, law)
    time = tuner.specs.observer_time or 10**tuning.log_observer_time * plant.system.dt
    return controller_of(plant, law, offset_free=time)


def _shortfalls(tuner: Tuner, tuning: Tuning) -> list[WlqWarning]:
    """Return a warning for each specification that is missed, or refuse one that is required."""
    specs = tuner.specs
    if specs.holds_alternatives and not tuner.estimate(tuning).holds_alternatives:
        raise unheld_alternative(tuner.plant, "log")
    feedback = tuner.estimate(tuning._replace(log_setpoint_time=None))
    figures = feedback.figures(specs, exact=True)
    missed = [name for name, figure in figures.items() if not figure.ratio >= 1]
    warnings: list[WlqWarning] = []
    for name in sorted(missed, key=lambda name: figures[name].ratio):
        achieved, required, _ = figures[name]
        is_low = achieved < required
        if name in tuner.required or specs.pid_form:
            best = f"least {rounded_up(achieved)}"
            if is_low:
                best = f"most {achieved * _ROUNDED_DOWN:.3g}"
            other = "use the default form" if specs.pid_form else "relax the others"
            raise bad_argument(
                name,
                f"expected at {best}, which is the best {NOUNS[name]} that was found "
                f"within the other specifications, got {required:.3g}. Ask for that, or {other}.",
            )
        text = (
            f"The {NOUNS[name]} is {achieved:.3g}, {'less' if is_low else 'more'} than the "
            f"{required:.3g} asked for. The loop has too little margin for "
            + rounded_option(name, required, 3)
            + " with any tuning that was tried. Ask for what it has, or sample the plant faster."
        )
        warnings.append(MarginWarning(text))
    has_integral = specs.pid_form or tuning.log_observer_time is not None
    if specs.free_weight and has_integral and feedback.never_settles:
        raise never_settles(tuner.plant)
    return warnings


def _choices(tuner: Tuner, tuning: Tuning) -> tuple[str, ...]:
    """Say what a tuning changed."""
    choices = []
    if len(tuner.pairing) > 1 and tuner.specs.pairing is None:
        choices.append(reason_for(tuner.plant, tuner.pairing))
    factor = 10**tuning.log_weight
    if factor != 1 and not tuner.specs.free_weight:
        change = "raised" if factor > 1 else "lowered"
        choices.append(f"R was {change} about {max(factor, 1 / factor):.3g} times")
    if tuning.log_filter_noise > -np.inf:
        choices.append("a filter on the disturbance was made slower")
    if tuning.relaxation and not tuner.plant.reads_outputs:
        whose = "LQG's" if tuning.relaxation == 1 else "for a weaker adversary"
        choices.append(f"the gain is {whose}")
    if tuning.shaping:
        choices.append("the sensitivity was shaped by an H-infinity weight")
    if tuner.specs.holds_alternatives:
        choices.append("it was detuned to hold other models that fit the log")
    if 0 < tuning.descent < 1:
        choices.append("the descent was stopped short")
    if tuning.log_observer_time in tuner.slowed:
        choices.append("the disturbance observer was slowed")
    if tuner.failures:
        choices.append(f"{counted(len(tuner.failures), 'trial design')} failed a numerical check")
    return tuple(choices)


def resolved(plant: AugmentedPlant, specs: Specifications) -> Specifications:
    """Return the specifications that apply to a plant, or refuse integral action that cannot."""
    if specs.margin and not (plant.reads_outputs or plant.forecast):
        specs = specs._replace(margin=0.0)
    if specs.is_approximate:
        return Specifications(specs.margin, specs.delay_margin, is_approximate=True)
    if specs.pid_form:
        _require_loops(plant, specs)
        specs = specs._replace(offset_free=True)
    elif specs.pairing is not None:
        raise bad_argument("pairing", 'expected a PID\'s form with it, such as form="PI".')
    asked = [name for name in _NEED_SETPOINTS if name in specs.required]
    if specs.preview:
        asked.append("preview")
    if specs.offset_free is False and not asked:
        return specs
    obstacle = _obstacle_to_holding(plant)
    if obstacle is None:
        return specs
    if specs.offset_free or asked:
        name = "offset_free" if specs.offset_free else asked[0]
        raise bad_argument(
            name, f"expected a plant whose controls can hold each output, got {obstacle}."
        )
    return specs._replace(offset_free=False)


def _obstacle_to_holding(plant: AugmentedPlant) -> str | None:
    """Say why the controls cannot hold each output at any set point, if they cannot."""
    system = plant.system
    names = [plant.targets.names[i] for i in plant.targets.held]
    if details(system).integrators:
        return "one that has integrators already. Use one or the other"
    if len(names) > system.ncontrols:
        return (
            f"{len(names)} outputs ({listed(names)}) and {system.ncontrols} controls. Give the "
            "plant a C with only the outputs to hold or, for a model, give the others no weight "
            "in Q"
        )
    if system.D.any():
        return "one whose controls reach y at once. Model the sensor's lag"
    if not plant.targets.reachable:
        outputs = listed(names)
        return f"one that has no steady state at some values of {outputs}. Choose other outputs"
    return None


def _require_loops(plant: AugmentedPlant, specs: Specifications) -> None:
    m = plant.system.ncontrols
    r = len(plant.targets.held)
    if not (plant.reads_outputs and m == r):
        signals = f"{counted(m, 'control')} and {counted(r, 'output')}"
        raise bad_argument(
            "form",
            "a PID needs a plant with one control for each measured output that it holds, got "
            f"{signals if plant.reads_outputs else 'one whose states are read'}. Leave form out, "
            "for the default form, or give Q a weight on only the outputs to hold.",
        )
    if specs.observer_time or specs.offset_free not in (None, True, plant.defaults.offset_free):
        raise bad_argument("offset_free", "a PID tunes its own integral action. Leave it out.")


def with_natural_weight(plant: AugmentedPlant) -> AugmentedPlant:
    """Return the plant whose controls cost, over their spreads, what its outputs do over theirs."""
    y, u = spreads_of(plant.system)
    Q = plant.weights.Q
    p = len(plant.system.C)
    size = np.mean((Q.diagonal()[:p] * y**2)[plant.targets.held])
    return plant.with_control_weight(np.diag(size / u**2))
