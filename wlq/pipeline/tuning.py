"""The one search for the tuning that meets the specifications."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from wlq.errors import InputError, PenaltyTooSmallError, SolverError
from wlq.numerics.linalg.dense import TINY
from wlq.numerics.riccati.data import Inadmissible
from wlq.numerics.synthesis.search import least_passing
from wlq.pipeline.performance import Performance
from wlq.pipeline.plant import AugmentedPlant
from wlq.pipeline.specifications import MARGIN, Ambiguity, Specifications, Tuning
from wlq.pipeline.synthesis import synthesizer
from wlq.support.display import counted


class _Knob(NamedTuple):
    """A field of `Tuning` that buys robustness, and the levels at which it is first tried."""

    name: str
    ladder: tuple[float, ...]
    tolerance: float
    monotone: bool = False


_DAMPING = _Knob("damping", (-np.inf, *range(-4, 16, 2), np.inf), 0.005, monotone=True)
_WEAKENING = _Knob("weakening", (0.0, 0.25, 0.5, 1.0), 0.1)
_SHAPING = _Knob("shaping", (0.0, 0.4, 0.7, 1.0, 1.4, 2.0, 3.0), 0.01)
_EFFORT = _Knob("effort", (0.0, 0.3, *range(1, 10)), 0.02)
_DESCENT = _Knob("descent", (0.0, 1.0), 0.02)
_OBSERVER = _Knob("observer", (0.0, 0.5, 1.0, 1.5, 2.0, 2.5, 3.0, 3.5, 4.0), 0.03)

_ROOM = 1.1
"""A knob is worth turning if it buys this factor. A gain leaves as much for the forecast to use."""

_WITHIN_REACH = 0.9
"""The share of the best margins that is aimed for, if more is asked than any tuning has."""

_RISE, _KEPT = 0.05, 0.96
"""The share that integral action may add to the nominal cost, and that it keeps of a margin."""

_DEAREST = 1e3
"""A margin that multiplies the cost by more than this is one that the plant does not allow."""

_SPARE = 1.0005
_ROUNDS = 3


class Tuner:
    """Searches the laws of one plant. A tuning for which the game has no solution scores zero."""

    def __init__(self, plant: AugmentedPlant, ambiguity: Ambiguity, specs: Specifications) -> None:
        self.plant, self.specs, self.law = plant, specs, synthesizer(plant, ambiguity, specs)
        self.performance = cache(lambda tuning: Performance(plant, self.law(tuning)))
        self.failures: set[Tuning] = set()
        """The tunings whose numerical results failed their checks."""

    def _scored(self, score: Callable[[Performance], float]) -> Callable[[Tuning], float]:
        def guarded(tuning: Tuning) -> float:
            try:
                return score(self.performance(tuning))
            except (Inadmissible, OverflowError, PenaltyTooSmallError):
                return 0.0
            except (SolverError, np.linalg.LinAlgError):
                self.failures.add(tuning)
                return 0.0

        return cache(guarded)

    def detuned(self, start: Tuning) -> Tuning:
        """Return the least change to a tuning that meets the specifications, or nearly the most.

        The search is on estimates of the margins. Its result is checked exactly, and the search
        is repeated, on the laws that it has already, if the estimate proves to be biased.
        """
        plain = self.performance(start)
        estimate = self._scored(lambda loop: self._estimate(loop, plain))
        exact = self._scored(lambda loop: loop.score(self.specs, exact=True))
        aim = _SPARE
        for _ in range(_ROUNDS):
            tuning = self._least_change(start, estimate, aim)
            if (tuning == start and estimate(tuning) >= _ROOM * aim) or estimate(
                tuning
            ) < aim / _ROOM:
                break
            if exact(tuning) >= 1 and (tuning == start or exact(tuning) < 1.02):
                break
            aim = _SPARE * estimate(tuning) / (exact(tuning) + TINY)
        return tuning

    def _estimate(self, loop: Performance, plain: Performance) -> float:
        """Estimate a score, which is zero for a law that has no guarantee or a ruinous cost."""
        score = loop.score(self.specs)
        if loop is plain or not self.plant.reads_outputs:
            return score
        return score * (loop.uncertainty_gain < 1 and loop.cost <= _DEAREST * plain.cost)

    def _least_change(self, start: Tuning, score: Callable[[Tuning], float], aim: float) -> Tuning:
        """Turn the knobs in order, as far as it takes, and then turn the earlier ones back."""
        tuning, turned = start, list[_Knob]()
        for knob in self._knobs(start):
            if score(tuning) >= aim:
                break
            room = _ROOM if _DAMPING in turned else 1.0
            found = _turned(tuning, knob, score, aim * room)
            if knob.monotone or score(found) >= min(aim, _ROOM * score(tuning)):
                tuning, turned = found, [*turned, knob]
        if score(tuning) < aim:
            aim = _WITHIN_REACH * score(tuning)
        elif turned:
            turned.pop()
        for knob in reversed(turned):
            room = _ROOM if _DAMPING in turned and knob is not _DAMPING else 1.0
            found = _turned(tuning, knob, score, aim * room)
            tuning = found if score(found) >= aim * room else tuning
        return tuning

    def _knobs(self, start: Tuning) -> list[_Knob]:
        """Return the knobs that apply, the least harmful first."""
        plant, specs, knobs = self.plant, self.specs, [_SHAPING]
        if not plant.reads_outputs:
            knobs = [_DAMPING] * bool(plant.samples.model.F.size) + [_WEAKENING]
        if start.observer is not None and type(specs.offset_free) is not float:
            knobs.append(_Knob("observer", tuple(start.observer + np.arange(5) / 2), 0.03))
        # R is raised only where wlq adds lag of its own to the loop, or is asked to allow for it.
        lags = specs.delay_margin or specs.offset_free or plant.lagged is not plant.system
        return knobs + [_EFFORT] * bool(lags or plant.reads_outputs)

    def with_observer(self, tuning: Tuning) -> Tuning | None:
        """Add the fastest disturbance observer that costs little, if any has a guarantee."""
        plain, slowest = (
            self.performance(tuning._replace(observer=level))
            for level in (None, _OBSERVER.ladder[-1])
        )
        if not slowest.uncertainty_gain < 1:
            return None
        watched = self.specs._replace(margin=max(self.specs.margin, MARGIN))
        kept = _KEPT * min(plain.score(watched), 1.0)
        spare, most = _RISE * plain.cost, (1 + slowest.uncertainty_gain) / 2

        def score(loop: Performance) -> float:
            # Holding the mean at the set point costs the same however slowly it is done.
            rise = loop.cost - slowest.cost
            cheap = spare / max(rise, spare / 2) if spare > TINY else 2.0 * (rise < np.inf)
            if cheap < 1:
                return cheap
            return min(cheap, loop.score(watched) / kept, most / (loop.uncertainty_gain + TINY))

        return _turned(tuning, _OBSERVER, self._scored(score), 1.0)

    def descended(self, tuning: Tuning) -> Tuning:
        """Go as far along a descent on the guarantee as the specifications allow."""
        score = self._scored(lambda loop: loop.score(self.specs, exact=True))
        back = least_passing(lambda x: score(tuning._replace(descent=1 - x)), *_DESCENT[1:])
        return tuning._replace(descent=1 - back)


def _turned(tuning: Tuning, knob: _Knob, score: Callable[[Tuning], float], aim: float) -> Tuning:
    def at(level: Any) -> Tuning:
        return tuning._replace(**{knob.name: level})

    return at(least_passing(lambda level: score(at(level)) / (aim + TINY), *knob[1:]))


def tune(tuner: Tuner, start: Tuning) -> tuple[Tuning, list[str]]:
    """Return the tuning that meets the specifications, and any warning on integral action."""
    plant, asked = tuner.plant, tuner.specs.offset_free
    tuner.law(start)  # Any fault in the problem itself is raised from here.
    if type(asked) is float:
        return tuner.detuned(start._replace(observer=math.log10(asked / plant.system.dt))), []
    tuning = tuner.detuned(start)
    if asked is False:
        improvable = plant.noise is not None and tuning == Tuning()
        return tuner.descended(tuning) if improvable else tuning, []
    if observed := tuner.with_observer(tuning):
        met = tuner.performance(observed).score(tuner.specs, exact=True) >= 1
        return observed if met else tuner.detuned(start._replace(observer=observed.observer)), []
    cause = (
        "The log says too little of the steady-state gain for integral action to have a guarantee"
    )
    remedy = "Log steps that are held until the outputs settle, or pass offset_free=False."
    if asked:
        raise InputError(f"offset_free: {cause}. {remedy}")
    return tuning, [f"{cause}, so there is none, and a steady-state error may remain. {remedy}"]


def choices_of(tuner: Tuner, tuning: Tuning) -> tuple[str, ...]:
    """Say what a tuning changed."""
    said = {
        f"R was raised about {10**tuning.effort:.3g} times": tuning.effort > 0,
        "a filter on the disturbance was made slower": tuning.damping > -np.inf,
        "the gain is LQG's"
        if tuning.weakening == 1
        else "the gain is for a weaker adversary": tuning.weakening,
        "the sensitivity was shaped by an H-infinity weight": tuning.shaping,
        "the descent was stopped short": 0 < tuning.descent < 1,
        f"{counted(len(tuner.failures), 'trial design')} failed a numerical check": tuner.failures,
    }
    return tuple(text for text, applies in said.items() if applies)
