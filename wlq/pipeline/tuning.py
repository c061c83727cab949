"""The one search for the tuning that meets the specifications."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from wlq.errors import PenaltyTooSmallError, SolverError
from wlq.numerics.linalg.dense import TINY, Array
from wlq.numerics.riccati.data import Inadmissible
from wlq.numerics.synthesis.search import constrained_least, least_passing
from wlq.pipeline.evaluation import nominal_cost
from wlq.pipeline.performance import Performance, with_defaults
from wlq.pipeline.plant import AugmentedPlant
from wlq.pipeline.specifications import MARGIN, Ambiguity, Specifications, Tuning
from wlq.pipeline.synthesis import synthesizer

Objective = Callable[[Performance], float]


class _Knob(NamedTuple):
    """A field of `Tuning` that buys robustness, and the levels at which it is first tried."""

    name: str
    ladder: tuple[float, ...]
    tolerance: float
    monotone: bool = False
    slack: float = 0.0


_DAMPING = _Knob("damping", (-np.inf, *range(-4, 16, 2), np.inf), 0.005, monotone=True)
_WEAKENING = _Knob("weakening", (0.0, 0.25, 0.5, 1.0), 0.1)
_SHAPING = _Knob("shaping", (0.0, 0.4, 0.7, 1.0, 1.4, 2.0, 3.0), 0.01, slack=0.015)
_EFFORT = _Knob("effort", (0.0, 0.3, *range(1, 10)), 0.02)
_DESCENT = _Knob("descent", (0.0, 1.0), 0.02)
_OBSERVER = _Knob("observer", (0.0, 0.5, 1.0, 1.5, 2.0, 2.5, 3.0, 3.5, 4.0), 0.03)
_FASTEST = _OBSERVER._replace(ladder=(-0.5, 0.5, 1.0, 1.5, 2.5, 3.5), tolerance=0.1, monotone=True)
_LOWEST = _Knob("effort", (-3.0, -2.0, -1.0, 0.0, 1.0, 2.0, 4.0), 1.0)

_WHITES = (0.7, 2.5)
"""The observer's white noise at each start. A lightly damped plant needs the second."""

_ROOM = 1.1
"""A knob is worth turning if it buys this factor. A gain leaves as much for the forecast to use."""

_WITHIN_REACH = 0.9
_NEARLY = 0.99
"""The share of the best margins that is aimed for, if more is asked than any tuning has."""

RISE = 0.05
_KEPT = 0.96
"""The share that integral action may add to the nominal cost, and that it keeps of a margin."""

_DEAREST = 1e3
"""A margin that multiplies the cost by more than this is one that the plant does not allow."""

_SPARE = 1.0005
_ROUNDS = 3

_UNCERTAIN = 0.7
"""The gain through the model's error that a descent may reach. At 1 there is no guarantee."""

_TRIALS = 75
_SMALL = 20
"""A descent tries so many laws, or fewer if their order is higher than this."""

_INSIDE = 1.002
"""It aims this far inside each specification, as its steps end on either side of their aim."""


class Tuner:
    """Searches the laws of one plant. A tuning for which the game has no solution scores zero."""

    def __init__(self, plant: AugmentedPlant, ambiguity: Ambiguity, specs: Specifications) -> None:
        self.plant = plant
        self.specs = with_defaults(plant, specs)
        self.law = synthesizer(plant, ambiguity, self.specs)
        self._within_reach = _NEARLY if specs.required else _WITHIN_REACH
        self.performance = cache(lambda tuning: Performance(plant, self.law(tuning)))
        self.usable = self._scored(lambda loop: self._estimate(loop, None))
        self._exact = self._scored(lambda loop: loop.score(self.specs, exact=True))
        self.required = specs.required
        self.slowed = set[float | None]()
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
        aim = _SPARE
        passed = None
        exact = self._exact
        for _ in range(_ROUNDS):
            tuning = self._least_change(start, estimate, aim)
            share = estimate(tuning) / aim
            if share < 1 / _ROOM or (tuning == start and share >= _ROOM):
                break
            if exact(tuning) >= 1 and (tuning == start or exact(tuning) < 1.03):
                break
            passed = tuning if exact(tuning) >= 1 else passed
            aim = _SPARE * estimate(tuning) / (exact(tuning) + TINY)
        else:
            tuning = passed or tuning
        self.slowed |= {tuning.observer} - {start.observer}
        return tuning

    def _estimate(self, loop: Performance, plain: Performance | None) -> float:
        """Estimate a score, which is zero for a law that has no guarantee or a ruinous cost."""
        if loop is plain or not self.plant.reads_outputs:
            return loop.score(self.specs)
        ruinous = plain and not self.required and loop.cost > _DEAREST * plain.cost
        usable = loop.stable and loop.uncertainty_gain < 1 and not ruinous
        return loop.score(self.specs) if usable else 0.0

    def _least_change(self, start: Tuning, score: Callable[[Tuning], float], aim: float) -> Tuning:
        """Turn the knobs in order, as far as it takes, and then turn the earlier ones back."""
        tuning = start
        turned = list[_Knob]()
        for knob in self._knobs(start):
            if score(tuning) >= aim:
                break
            room = _ROOM if _DAMPING in turned else 1.0
            found = _turned(tuning, knob, score, aim * room)
            if knob.monotone or score(found) >= min(aim, _ROOM * score(tuning)):
                tuning = found
                turned = [*turned, knob]
        if score(tuning) < aim:
            aim = self._within_reach * score(tuning)
        elif turned:
            turned.pop()
        for knob in reversed(turned):
            room = _ROOM if _DAMPING in turned and knob is not _DAMPING else 1.0
            found = _turned(tuning, knob, score, aim * room)
            tuning = found if score(found) >= aim * room else tuning
        return tuning

    def _knobs(self, start: Tuning) -> list[_Knob]:
        """Return the knobs that apply, the least harmful first."""
        plant = self.plant
        specs = self.specs
        knobs = [_SHAPING]
        if not plant.reads_outputs:
            knobs = [_DAMPING] * bool(plant.samples.model.F.size) + [_WEAKENING]
        if start.observer is not None and specs.integral_is_free:
            knobs.append(_Knob("observer", tuple(start.observer + np.arange(5) / 2), 0.03))
        # R is raised only where wlq adds lag of its own to the loop, or is asked to allow for it.
        lags = specs.delay_margin or specs.offset_free or self.required
        lags = lags or plant.lagged is not plant.system
        return knobs + [_EFFORT] * bool(lags or plant.reads_outputs)

    def with_observer(self, tuning: Tuning) -> Tuning | None:
        """Add the fastest disturbance observer that costs little, if any has a guarantee."""
        plain = self.performance(tuning._replace(observer=None))
        slowest = self.performance(tuning._replace(observer=_OBSERVER.ladder[-1]))
        if not slowest.uncertainty_gain < 1:
            return None
        watched = self.specs._replace(margin=max(self.specs.margin, MARGIN))
        kept = _KEPT * min(plain.score(watched), 1.0)
        spare = RISE * nominal_cost(replace(self.plant, noise_scale=0.0), plain.law)
        most = (1 + slowest.uncertainty_gain) / 2

        def score(loop: Performance) -> float:
            rise = loop.cost - slowest.cost
            cheap = spare / max(rise, spare / 2) if spare > TINY else 2.0 * (rise < np.inf)
            if cheap < 1:
                return cheap
            return min(cheap, loop.score(watched) / kept, most / (loop.uncertainty_gain + TINY))

        return _turned(tuning, _OBSERVER, self._scored(score), 1.0)

    def optimized(
        self, start: Tuning, steps: dict[str, float], objective: Objective, dearest: float = np.inf
    ) -> Tuning:
        """Lower an objective by moving some fields at once, and keep within the specifications.

        If the start misses those, they are first approached, and then kept as nearly as can be.
        """
        score = self.usable
        if score(start) < _SPARE:
            start = self._descent(
                start, steps, lambda loop: 1 / min(loop.score(self.specs), _ROOM), 0.0
            )
        aim = _SPARE if score(start) >= _SPARE else self._within_reach * score(start)
        return self._descent(start, steps, objective, aim, dearest)

    def _descent(
        self,
        start: Tuning,
        steps: dict[str, float],
        objective: Objective,
        aim: float,
        dearest: float = np.inf,
    ) -> Tuning:
        """Return the best tuning that sequential quadratic programming meets, that scores `aim`."""
        usable = self.usable
        first = self.performance(start)
        if not usable(start):
            return start
        most = max((1 + first.uncertainty_gain) / 2, _UNCERTAIN)
        best = {start: objective(first)}

        def figures(x: Array) -> Array | None:
            pairs = zip(steps.items(), x, strict=True)
            moved: Any = {name: getattr(start, name) + size * step for (name, size), step in pairs}
            if not usable(tuning := start._replace(**moved)):
                return None
            loop = self.performance(tuning)
            shares = [share / aim for *_, share in loop.figures(self.specs).values()] if aim else []
            shares += [most / (loop.uncertainty_gain + TINY)] * bool(self.plant.uncertainty)
            shares += [dearest / loop.cost] if dearest < np.inf else []
            if min(shares, default=1) >= 1:
                best[tuning] = objective(loop)
            return np.log([objective(loop) / best[start], *np.divide(shares, _INSIDE), 2.0])

        trials = _TRIALS * (1 + (self.specs.form == "PID")) * min(_SMALL / len(first.law.Theta), 1)
        constrained_least(figures, len(steps), max(int(trials), 6 * len(steps)))
        ranked = sorted(best, key=best.__getitem__)
        return next((tuning for tuning in ranked if aim < 1 or self._exact(tuning) >= 1), start)

    def best_start(self, starts: list[Tuning], objective: Objective) -> Tuning:
        """Return the best of some tunings that meets the specifications, or else the nearest."""
        score = self.usable
        if passing := [tuning for tuning in starts if score(tuning) >= _SPARE]:
            return min(passing, key=lambda tuning: objective(self.performance(tuning)))
        return max(starts, key=score)

    def observer_starts(self) -> Iterator[Tuning]:
        """Yield starts for a free R: a low one, and then as fast an observer as it allows."""
        for white in _WHITES:
            slow = Tuning(weakening=1.0, observer=_OBSERVER.ladder[-2], white=white)
            if self.usable(start := _turned(slow, _LOWEST, self.usable, _ROOM)) >= _SPARE:
                yield _turned(start, _FASTEST, self.usable, _SPARE)
                continue
            yield start  # An unstable plant may need a quick observer, not a slow one.
            grid = product((-4.0, -2.0, 0.0), (0.0, 1.0, 2.0))
            yield from (slow._replace(effort=effort, observer=level) for effort, level in grid)

    def towards(self, start: Tuning, end: Tuning, wanted: Callable[[Tuning], float]) -> Tuning:
        """Go from one tuning towards another, just until it scores 1 by some measure too."""

        def at(share: float) -> Tuning:
            pairs: Any = zip(start, end, strict=True)
            between = (a if a == b else a + share * (b - a) for a, b in pairs)
            return end if share == 1 else Tuning._make(between)

        def score(share: float) -> float:
            met = self.usable(at(share)) / _SPARE
            return min(met, wanted(at(share))) if met >= 1 else met

        share = least_passing(score, np.linspace(0, 1, 5).tolist(), 0.02)
        return at(share) if score(share) >= 1 else end

    def descended(self, tuning: Tuning) -> Tuning:
        """Go as far along a descent on the guarantee as the specifications allow."""
        back = least_passing(lambda x: self._exact(tuning._replace(descent=1 - x)), *_DESCENT[1:])
        return tuning._replace(descent=1 - back)


def _turned(tuning: Tuning, knob: _Knob, score: Callable[[Tuning], float], aim: float) -> Tuning:
    def at(level: Any) -> Tuning:
        return tuning._replace(**{knob.name: level})

    return at(least_passing(lambda level: score(at(level)) / (aim + TINY), *knob[1:]))
