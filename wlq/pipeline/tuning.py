"""The one search for the tuning that meets the specifications.

A tuning's score is the least ratio of what it achieves to what is asked, so it passes at 1. Scores
come from quick estimates of the margins, and a result is checked exactly before it is returned.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, lru_cache, partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from wlq.errors import PenaltyTooSmallError, SolverError
from wlq.numerics.linalg.dense import TINY, Array
from wlq.numerics.riccati.data import Inadmissible
from wlq.numerics.synthesis.search import Grid, constrained_least, least_passing
from wlq.pipeline.evaluation import nominal_cost
from wlq.pipeline.pairing import paired
from wlq.pipeline.performance import Performance, with_defaults
from wlq.pipeline.plant import AugmentedPlant
from wlq.pipeline.specifications import MARGIN, Ambiguity, Specifications, Tuning
from wlq.pipeline.spectra import PIDPerformance, PlantResponse
from wlq.pipeline.synthesis import pid_loops, synthesizer
from wlq.plants.data import details

Objective = Callable[[Performance], float]
Score = Callable[[Tuning], float]


class _Parameter(NamedTuple):
    """A field of `Tuning` that buys robustness, and the values at which it is first tried."""

    name: str
    grid: Grid


# Each grid runs from no change to as much as has ever helped. Its tolerance is about the change
# that moves a margin by 1%.
_FILTER_NOISE = _Parameter(
    "log_filter_noise", Grid((-np.inf, *range(-4, 16, 2), np.inf), 0.005, is_monotone=True)
)
_RELAXATION = _Parameter("relaxation", Grid((0.0, 0.25, 0.5, 1.0), 0.1))
_SHAPING = _Parameter("shaping", Grid((0.0, 0.4, 0.7, 1.0, 1.4, 2.0, 3.0), 0.01, slack=0.015))
_RAISED_WEIGHT = _Parameter("log_weight", Grid((0.0, 0.3, *range(1, 10)), 0.02))
_OBSERVER_TIME = _Parameter("log_observer_time", Grid(tuple(np.arange(9) / 2), 0.03))
_DESCENT = Grid((0.0, 1.0), 0.02)
"""A fraction of the way between two laws is found to 2%."""


# These two only find a start for a search over several parameters, and so are coarse.
_STARTING_WEIGHT = _Parameter("log_weight", Grid((-3.0, -2.0, -1.0, 0.0, 1.0, 2.0, 4.0), 1.0))
_STARTING_OBSERVER_TIME = _Parameter(
    "log_observer_time", Grid((-0.5, 0.5, 1.0, 1.5, 2.5, 3.5), 0.1, is_monotone=True)
)

_STARTING_INPUT_NOISES = (0.7, 2.5)
"""The observer's white noise at each start. The resonant process of the batch needs the second."""

_WORTHWHILE = 1.1
"""A parameter is adjusted only if that raises the score by this factor. A guess.

A gain also leaves this much slack for a forecast's filter to use.
"""

_WITHIN_REACH = 0.9
"""If no tuning passes, this fraction of the best score is the target. The rest costs too much."""

_NEARLY = 0.99
"""The same if a miss is an error, whose message then quotes nearly the best that can be had."""

COST_OF_INTEGRAL = 0.05
"""The fraction that integral action may add to the nominal cost. A guess at what goes unnoticed."""

_MARGIN_KEPT = 0.96
"""The fraction of the score that adding it must leave, for the same reason."""

_RUINOUS = 1e3
"""A margin that multiplies the cost by more than this is one that the plant does not allow."""

_PASSING = 1.0005
"""The target for an estimated score, which can be above the exact one by about that much."""

_NEEDLESS = 1.03
"""A tuning whose exact score is higher was changed by more than it had to be."""

_ROUNDS = 3
"""The most searches for one tuning. Each corrects the target for the estimate's bias."""

_MOST_UNCERTAINTY_GAIN = 0.7
"""The gain through the model's error that a descent may reach. At 1 there is no guarantee."""

_TRIALS = 75
"""The laws that a descent tries. On the batch of processes, more gained under 1%."""

_SMALL_ORDER = 20
"""Past this order each trial is slow, so their number falls in proportion."""

_TRIALS_PER_PARAMETER = 6
"""It falls no lower than this, which allows a few gradients and their steps."""

_REMEMBERED = 64
"""So many estimates are kept, as each holds some frequency responses."""

_RESTARTS = 4
"""A descent starts again from its end at most so often. A guess."""

_PROGRESS = 0.98
"""It does so only if the last one left under this fraction of the objective."""

_SLACK = 1.02
"""At an optimum some specification is active. A result that scores more than this has stuck."""

_INSIDE = 1.002
"""A descent's target is this far inside each specification, as its steps end on either side."""


class Tuner:
    """Searches the laws of one plant. A tuning for which the game has no solution scores zero."""

    def __init__(self, plant: AugmentedPlant, ambiguity: Ambiguity, specs: Specifications) -> None:
        self.plant = plant
        self.specs = with_defaults(plant, specs)
        self.pairing = paired(plant, specs.pairing) if specs.pid_form else ()
        self.law = synthesizer(plant, ambiguity, self.specs, self.pairing)
        self.performance = cache(lambda tuning: Performance(plant, self.law(tuning)))
        is_spectral = specs.pid_form and details(plant.system).innovations
        self.response = PlantResponse(plant) if is_spectral else None
        self.estimate = lru_cache(_REMEMBERED)(self._quick_performance)
        self.score = self._guarded(lambda loop: self._estimate(loop, None))
        self._exact_score = self._guarded(lambda loop: loop.score(self.specs, exact=True))
        self._within_reach = _NEARLY if specs.required else _WITHIN_REACH
        self.required = specs.required
        """The specifications that the user gave, and that it is an error to miss."""
        self.slowed: set[float | None] = set()
        """The observer's times that were reached by slowing it, to meet the specifications."""
        self.failures: set[Tuning] = set()
        """The tunings whose numerical results failed their checks."""

    def _quick_performance(self, tuning: Tuning) -> Performance:
        """Return a tuning's figures by the quickest route. They ignore a set point's filter."""
        if not (self.response and self.specs.pid_form):
            return self.performance(tuning)
        loops = pid_loops(self.plant, self.specs.pid_form, self.pairing, tuning)
        return PIDPerformance(self.response, loops, partial(self.law, tuning))

    def _guarded(self, score: Objective) -> Score:
        """Return a cached score of tunings, which is zero wherever there is no law."""

        def guarded(tuning: Tuning) -> float:
            try:
                return score(self.estimate(tuning))
            except (Inadmissible, OverflowError, PenaltyTooSmallError):
                return 0.0
            except (SolverError, np.linalg.LinAlgError):
                self.failures.add(tuning)
                return 0.0

        return cache(guarded)

    def _estimate(self, loop: Performance, untuned: Performance | None) -> float:
        """Estimate a score, which is zero for a law that has no guarantee or a ruinous cost."""
        if loop is untuned or not self.plant.reads_outputs:
            return loop.score(self.specs)
        if untuned and not self.required and loop.cost > _RUINOUS * untuned.cost:
            return 0.0
        has_guarantee = loop.stable and loop.uncertainty_gain < 1
        return loop.score(self.specs) if has_guarantee else 0.0

    def detuned(self, start: Tuning) -> Tuning:
        """Return the least change to a tuning that meets the specifications, or nearly the most.

        If the exact score shows the estimate to be biased, the search is repeated with another
        target. That is quick, since most of its laws are already there.
        """
        untuned = self.estimate(start)
        estimate = self._guarded(lambda loop: self._estimate(loop, untuned))
        target = _PASSING
        passed = None
        for _ in range(_ROUNDS):
            tuning = self._least_change(start, estimate, target)
            ratio = estimate(tuning) / target
            is_out_of_reach = ratio < 1 / _WORTHWHILE
            if is_out_of_reach or (tuning == start and ratio >= _WORTHWHILE):
                break
            exact = self._exact_score(tuning)
            if exact >= 1:
                if tuning == start or exact < _NEEDLESS:
                    break
                passed = tuning
            target = _PASSING * estimate(tuning) / (exact + TINY)
        else:
            tuning = passed or tuning
        if tuning.log_observer_time != start.log_observer_time:
            self.slowed.add(tuning.log_observer_time)
        return tuning

    def _least_change(self, start: Tuning, score: Score, target: float) -> Tuning:
        """Adjust the parameters in order, as far as it takes, and then undo what is not needed."""
        tuning = start
        adjusted: list[_Parameter] = []
        for parameter in self._parameters(start):
            if score(tuning) >= target:
                break
            slack = _WORTHWHILE if _FILTER_NOISE in adjusted else 1.0
            found = _adjusted(tuning, parameter, score, target * slack)
            helps = score(found) >= min(target, _WORTHWHILE * score(tuning))
            if helps or parameter.grid.is_monotone:
                tuning = found
                adjusted.append(parameter)

        if score(tuning) < target:
            target = self._within_reach * score(tuning)
        elif adjusted:
            adjusted.pop()  # The last one already went no further than it had to.
        for parameter in reversed(adjusted):
            filter_follows = _FILTER_NOISE in adjusted and parameter is not _FILTER_NOISE
            slack = _WORTHWHILE if filter_follows else 1.0
            found = _adjusted(tuning, parameter, score, target * slack)
            if score(found) >= target * slack:
                tuning = found
        return tuning

    def _parameters(self, start: Tuning) -> list[_Parameter]:
        """Return the parameters that apply, the least harmful first."""
        plant = self.plant
        specs = self.specs
        parameters = []
        if plant.reads_outputs:
            parameters.append(_SHAPING)
        else:
            if plant.samples.model.F.size:
                parameters.append(_FILTER_NOISE)
            parameters.append(_RELAXATION)
        if start.log_observer_time is not None and specs.integral_is_free:
            two_decades_slower = tuple(start.log_observer_time + np.arange(5) / 2)
            grid = _OBSERVER_TIME.grid._replace(values=two_decades_slower)
            parameters.append(_OBSERVER_TIME._replace(grid=grid))
        # R is raised only where wlq adds lag of its own to the loop, or is asked to allow for it.
        adds_lag = plant.reads_outputs or specs.offset_free or plant.lagged is not plant.system
        if adds_lag or specs.delay_margin or self.required:
            parameters.append(_RAISED_WEIGHT)
        return parameters

    def with_observer(self, tuning: Tuning) -> Tuning | None:
        """Add the fastest disturbance observer that costs little, if any has a guarantee."""
        without = self.performance(tuning._replace(log_observer_time=None))
        longest_time = _OBSERVER_TIME.grid.values[-1]
        slowest = self.performance(tuning._replace(log_observer_time=longest_time))
        if not slowest.uncertainty_gain < 1:
            return None
        # The margin is watched even if none was asked for, since integral action can ruin it.
        specs = self.specs._replace(margin=max(self.specs.margin, MARGIN))
        least_score = _MARGIN_KEPT * min(without.score(specs), 1.0)
        nominal = nominal_cost(replace(self.plant, noise_scale=0.0), without.law)
        allowed_rise = COST_OF_INTEGRAL * nominal
        most_gain = (1 + slowest.uncertainty_gain) / 2

        def score(loop: Performance) -> float:
            rise = loop.cost - slowest.cost
            if allowed_rise > TINY:
                cost_ratio = allowed_rise / max(rise, allowed_rise / 2)
            else:  # With no disturbance there is no cost, and any stable loop will do.
                cost_ratio = 2.0 if rise < np.inf else 0.0
            if cost_ratio < 1:
                return cost_ratio
            gain_ratio = most_gain / (loop.uncertainty_gain + TINY)
            return min(cost_ratio, loop.score(specs) / least_score, gain_ratio)

        return _adjusted(tuning, _OBSERVER_TIME, self._guarded(score), 1.0)

    def optimized(
        self,
        start: Tuning,
        steps: dict[str, float],
        objective: Objective,
        highest_cost: float = np.inf,
    ) -> Tuning:
        """Lower an objective by moving some fields at once, and keep within the specifications.

        `steps` gives each field's scale. If the start misses the specifications, they are first
        approached, and then kept as nearly as can be.
        """

        def shortfall(loop: Performance) -> float:
            return 1 / min(loop.score(self.specs), _WORTHWHILE)

        if self.score(start) < _PASSING:
            start = self._descent(start, steps, shortfall, 0.0)
        score = self.score(start)
        target = _PASSING if score >= _PASSING else self._within_reach * score
        for _ in range(_RESTARTS):
            found = self._descent(start, steps, objective, target, highest_cost)
            is_better = objective(self.estimate(found)) < _PROGRESS * objective(
                self.estimate(start)
            )
            # A trial from frequency responses is so quick that it is always worth going on.
            may_have_stuck = self.response or self.score(found) > _SLACK
            start = found
            if not (is_better and may_have_stuck):
                break
        return start

    def checked(self, tuning: Tuning, steps: dict[str, float], objective: Objective) -> Tuning:
        """Return a tuning from estimates, backed off if its exact figures just miss."""
        exact = self._exact_score(tuning)
        if not 0 < exact < 1 <= self.score(tuning):
            return tuning
        target = _INSIDE * self.score(tuning) / exact
        safer = self._descent(tuning, steps, lambda loop: 1 / loop.score(self.specs), 0.0)
        return self._descent(safer, steps, objective, target)

    def _descent(
        self,
        start: Tuning,
        steps: dict[str, float],
        objective: Objective,
        target: float,
        highest_cost: float = np.inf,
    ) -> Tuning:
        """Return the best tuning that scores `target`, by sequential quadratic programming."""
        first = self.estimate(start)
        if not self.score(start):
            return start
        most_gain = max((1 + first.uncertainty_gain) / 2, _MOST_UNCERTAINTY_GAIN)
        feasible = {start: objective(first)}

        def constraints(loop: Performance) -> list[float]:
            """Return ratios that are 1 or more where they are met."""
            ratios = []
            if target:
                ratios += [figure.ratio / target for figure in loop.figures(self.specs).values()]
            if self.plant.uncertainty:
                ratios.append(most_gain / (loop.uncertainty_gain + TINY))
            if highest_cost < np.inf:
                ratios.append(highest_cost / loop.cost)
            return ratios

        def logarithms(point: Array) -> Array | None:
            tuning = _moved(start, steps, point)
            if not self.score(tuning):
                return None
            loop = self.estimate(tuning)
            ratios = constraints(loop)
            if min(ratios, default=1) >= 1:
                feasible[tuning] = objective(loop)
            always_met = 2.0  # The solver wants at least one constraint.
            relative = objective(loop) / feasible[start]
            return np.log([relative, *np.divide(ratios, _INSIDE), always_met])

        size = sum(np.size(getattr(start, name)) for name in steps)
        if self.response:
            trials = _TRIALS * size // 2
        else:
            trials = _TRIALS * size // 2 if self.specs.pid_form else _TRIALS
            trials = int(trials * min(_SMALL_ORDER / len(first.law.Theta), 1))
        constrained_least(logarithms, size, max(trials, _TRIALS_PER_PARAMETER * size))
        ranked = sorted(feasible, key=feasible.__getitem__)
        if self.response or target < 1:  # The first is checked once, when the search is over.
            return ranked[0]
        return next((tuning for tuning in ranked if self._exact_score(tuning) >= 1), start)

    def best_start(self, starts: list[Tuning], objective: Objective) -> Tuning:
        """Return the best of some tunings that meets the specifications, or else the nearest."""
        passing = [tuning for tuning in starts if self.score(tuning) >= _PASSING]
        if passing:
            return min(passing, key=lambda tuning: objective(self.estimate(tuning)))
        return max(starts, key=self.score)

    def observer_starts(self) -> Iterator[Tuning]:
        """Yield starts for a free R: a low one, and then as fast an observer as it allows."""
        long_time = _OBSERVER_TIME.grid.values[-2]
        for noise in _STARTING_INPUT_NOISES:
            slow = Tuning(relaxation=1.0, log_observer_time=long_time, input_noise=noise)
            start = _adjusted(slow, _STARTING_WEIGHT, self.score, _WORTHWHILE)
            if self.score(start) >= _PASSING:
                yield _adjusted(start, _STARTING_OBSERVER_TIME, self.score, _PASSING)
                continue
            yield start
            # An unstable plant may need a quick observer, not a slow one.
            for log_weight, log_time in product((-4.0, -2.0, 0.0), (0.0, 1.0, 2.0)):
                yield slow._replace(log_weight=log_weight, log_observer_time=log_time)

    def towards(self, start: Tuning, end: Tuning, wanted: Score) -> Tuning:
        """Go from one tuning towards another, just until it passes by some other score too."""

        def at(fraction: float) -> Tuning:
            if fraction == 1:
                return end
            return Tuning._make(map(partial(_between, fraction), start, end))

        def score(fraction: float) -> float:
            ratio = self.score(at(fraction)) / _PASSING
            return min(ratio, wanted(at(fraction))) if ratio >= 1 else ratio

        fraction = least_passing(score, _DESCENT._replace(values=(0.0, 0.25, 0.5, 0.75, 1.0)))
        return at(fraction) if score(fraction) >= 1 else end

    def descended(self, tuning: Tuning) -> Tuning:
        """Go as far along a descent on the guarantee as the specifications allow."""

        def score(short_by: float) -> float:
            return self._exact_score(tuning._replace(descent=1 - short_by))

        return tuning._replace(descent=1 - least_passing(score, _DESCENT))


def _adjusted(tuning: Tuning, parameter: _Parameter, score: Score, target: float) -> Tuning:
    """Return the tuning with the least value of one parameter that reaches a target score."""

    def at(value: Any) -> Tuning:
        return tuning._replace(**{parameter.name: value})

    return at(least_passing(lambda value: score(at(value)) / (target + TINY), parameter.grid))


def _moved(start: Tuning, steps: dict[str, float], point: Array) -> Tuning:
    """Return a tuning with each of some fields moved by a number of its steps."""
    counts = iter(point.tolist())
    changes: dict[str, Any] = {}
    for name, step in steps.items():
        value = getattr(start, name)
        if isinstance(value, tuple):  # There is one for each loop.
            changes[name] = tuple(each + step * next(counts) for each in value)
        else:
            changes[name] = value + step * next(counts)
    return start._replace(**changes)


def _between(fraction: float, start: Any, end: Any) -> Any:
    if start == end:
        return start
    if isinstance(start, tuple):
        return tuple(map(partial(_between, fraction), start, end))
    return start + fraction * (end - start)
