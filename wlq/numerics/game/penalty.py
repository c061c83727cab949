"""The search over the penalty, which every problem and every judge of a controller shares."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple, Protocol, TypeVar, cast

import numpy as np

from wlq.errors import FailedCheck, SolverError
from wlq.numerics.game.bracket import LARGEST_DOUBT, Bracket, Point, estimate, estimate_by_fraction
from wlq.numerics.game.saddle import Headroom, Saddle
from wlq.numerics.linalg.dense import TINY
from wlq.numerics.riccati.data import Inadmissible
from wlq.numerics.statistics.moments import Moments

CRITICAL_TOLERANCE = 1e-10
"""The relative width to which the critical penalty is bracketed."""

BOUNDARY_MARGIN = 5e-8
"""How far above the critical penalty a boundary optimum is placed. M is then still accurate."""

_BOUNDARY_TOLERANCE = BOUNDARY_MARGIN / 10
"""The critical penalty must be known well within the margin that is kept above it."""


_ROOT_TOLERANCE = 1e-9
"""About the relative error of the best penalty. The guarantee's is about its square."""

_SLIGHT = 1e-6
"""A miss in the radius that is accepted when the penalty can hardly be placed any better."""

_VALUE_TOLERANCE = 1e-6
"""Enough when only the guarantee is wanted."""

_FIRST = 1.75
"""The critical penalty is usually below this multiple of the floor that the LQ solution sets.

Both searches start from it, so against an adversary that spends nothing they take the same steps.
"""

_PROBE = 0.03
"""From a good guess, the first step is only this fraction of the largest that could be right."""

_PATIENCE = 10
"""After this many trials, bisection steps in whenever three have not halved the bracket."""

_MOST_TRIALS = 300
"""Bisection alone would cross the whole range of floating point in fewer."""


FAILURES = (Inadmissible, SolverError, OverflowError)
"""What solving at too small a penalty may raise."""


class DynamicGame(Protocol):
    """A game that can be solved at any penalty, whatever its horizon."""

    @property
    def reconditioned(self) -> DynamicGame | None:
        """The same game in well-conditioned coordinates, or None if it is in those already."""

    def require_admissible(self, penalty: float) -> Headroom:
        """Return the penalty's headroom, or raise `Inadmissible` or `SolverError`."""

    def lower_bound(self, saddle: Saddle) -> float:
        """Return a penalty that no admissible one is below, and that is 0 only if all are."""

    def solve(self, penalty: float, moments: Moments, method: str | None = None) -> Saddle:
        """Solve at one penalty."""

    def certified(self, saddle: Saddle, moments: Moments) -> Saddle:
        """Check a result of `solve`, and write it in the user's coordinates."""


_Game = TypeVar("_Game", bound=DynamicGame)
_Result = TypeVar("_Result")


class Optimum(NamedTuple):
    """The saddle point at the best penalty for a radius."""

    saddle: Saddle
    at_boundary: bool


def reliably(game: _Game, work: Callable[[_Game], _Result]) -> _Result:
    """Do some work on a game and, if it fails its checks, again in better coordinates."""
    try:
        return work(game)
    except SolverError as failure:
        try:
            better = cast("_Game | None", game.reconditioned)
        except (ArithmeticError, np.linalg.LinAlgError):
            better = None
        if better is None:
            raise failure from None
    return work(better)


def saddle_point(
    game: DynamicGame, penalty: float, moments: Moments, method: str | None = None
) -> Saddle:
    """Return the checked solution at one penalty."""
    return reliably(
        game, lambda game: game.certified(game.solve(penalty, moments, method), moments)
    )


def critical_penalty(game: DynamicGame, k: int) -> float:
    """Return the infimum of the admissible penalties, rounded up, for k disturbances.

    It is λ̂ in Lemma 7 of Kim and Yang.
    """

    def search(game: DynamicGame) -> float:
        lq = game.solve(np.inf, Moments.white(k))
        game.certified(lq, Moments.white(k))
        return least_admissible(game.require_admissible, game.lower_bound(lq))

    return reliably(game, search)


def is_clearly_admissible(game: DynamicGame, saddle: Saddle) -> bool:
    """Tell whether a solved game's penalty is above the critical one by more than rounding."""
    if saddle.near_critical and saddle.penalty < np.inf:
        try:
            game.require_admissible(saddle.penalty * (1 - 10 * CRITICAL_TOLERANCE))
        except FAILURES:
            return False
    return True


def least_admissible(
    admit: Callable[[float], Headroom], floor: float, tolerance: float = CRITICAL_TOLERANCE
) -> float:
    """Find the least penalty that `admit` lets pass, given a lower bound. It gives any headroom."""
    if floor <= TINY:
        return 0.0
    bracket = Bracket(floor)
    penalty = _FIRST * floor
    while True:
        try:
            bracket.admit(penalty, admit(penalty))
        except FAILURES as reason:
            bracket.refuse(penalty, reason)
        if bracket.within(tolerance):
            bracket.confirm(admit)
            return bracket.high
        penalty = bracket.near_edge(tolerance)


class Shortcuts(NamedTuple):
    """How a search that is one of many may save work."""

    tolerance: float = _ROOT_TOLERANCE
    """In the radius that is spent. The guarantee's error is about its square."""
    guess: float | None = None
    ceiling: float = np.inf
    """The search raises `Inadmissible` as soon as the guarantee is known to be above this."""
    smooth: bool = False
    """The guess is likely far from the critical penalty, so no trial is spent on its slope."""


def best_penalty(
    game: DynamicGame, moments: Moments, radius: float, shortcuts: Shortcuts | None = None
) -> Optimum:
    """Return the checked solution at the penalty that minimizes λθ² + V(λ).

    That is Proposition 5 of Kim and Yang, and the least is the guarantee of their Theorems 6 and 7.
    """

    def search(game: DynamicGame) -> Optimum:
        lq = game.solve(np.inf, moments)
        saddle, at_boundary = _search(game, moments, radius, lq, shortcuts or Shortcuts())
        return Optimum(game.certified(saddle, moments), at_boundary)

    return reliably(game, search)


def nominal_and_worst(game: DynamicGame, moments: Moments, radius: float) -> tuple[float, float]:
    """Return the checked cost with no adversary, and against the worst one within a radius."""

    def both(game: DynamicGame) -> tuple[float, float]:
        lq = game.solve(np.inf, moments)
        nominal = game.certified(lq, moments).value
        try:
            saddle = _search(game, moments, radius, lq, Shortcuts(_VALUE_TOLERANCE)).saddle
            return nominal, game.certified(saddle, moments).guarantee(radius)
        except OverflowError:
            return nominal, np.inf

    return reliably(game, both)


def _search(
    game: DynamicGame, moments: Moments, radius: float, lq: Saddle, shortcuts: Shortcuts
) -> Optimum:
    """Minimize λθ² + V(λ), by finding where the adversary spends exactly θ², plus any slack.

    Each trial gives V and its slope, so interpolation finds the root in a few steps. If the
    adversary spends less all the way down, the bracket closes on the critical penalty instead.
    The LQ solution sets the scale.
    """
    if radius == 0 and not lq.slack:
        return Optimum(lq, at_boundary=False)
    floor = game.lower_bound(lq)
    if floor <= TINY:  # The disturbance costs nothing, so any penalty will do.
        return Optimum(lq._replace(penalty=TINY, L=0 * lq.L, shadow_price=0.0), at_boundary=True)
    return _PenaltySearch(game, moments, radius, lq, shortcuts, floor).run()


class _PenaltySearch:
    """The trials of one search, and the bracket that they have put on the best penalty."""

    def __init__(
        self,
        game: DynamicGame,
        moments: Moments,
        radius: float,
        lq: Saddle,
        shortcuts: Shortcuts,
        floor: float,
    ) -> None:
        self._game = game
        self._moments = moments
        self._radius = radius
        self._lq = lq
        self._shortcuts = shortcuts
        self._floor = floor
        self._is_guessed = shortcuts.guess is not None and shortcuts.guess > floor
        self._bracket = Bracket(floor, 1 + _PROBE if self._is_guessed else 2.0)
        self._trials: list[Point] = []
        self._least_value = lq.value

    def run(self) -> Optimum:
        """Try penalties until one is the best, or the bracket has closed."""
        bracket = self._bracket
        penalty = self._first_penalty()
        for _ in range(_MOST_TRIALS):
            least_guarantee = bracket.low * self._radius * self._radius + self._least_value
            if least_guarantee > self._shortcuts.ceiling:
                raise Inadmissible
            try:
                saddle = self._game.solve(penalty, self._moments)
            except FAILURES as reason:
                bracket.refuse(penalty, reason)
                proposal = np.nan
            else:
                spent = self._record(penalty, saddle)
                proposal = self._proposal(penalty, spent)
                optimum = self._accepted(saddle, spent, step=proposal / penalty - 1)
                if optimum:
                    return optimum
            optimum = self._once_closed()
            if optimum:
                return optimum
            penalty = proposal
            if bracket.creeps(_PATIENCE) or not bracket.holds(proposal):
                penalty = bracket.near_edge(_BOUNDARY_TOLERANCE, BOUNDARY_MARGIN)
        raise FailedCheck("the search for the penalty did not converge")

    def _first_penalty(self) -> float:
        lq = self._lq
        radius = self._radius
        tolerance, guess, ceiling, _ = self._shortcuts
        if ceiling < np.inf:  # No higher penalty can give a guarantee that is under the ceiling.
            guess = (ceiling - lq.value) / radius / radius * (1 + tolerance)
        if not (guess and guess > self._floor):
            guess = _FIRST * self._floor + lq.shadow_price / math.hypot(radius, lq.slack)
        if guess == np.inf:
            raise OverflowError
        return guess

    def _record(self, penalty: float, saddle: Saddle) -> float:
        """Narrow the bracket, and return the distance that the adversary uses, over its budget."""
        budget = math.hypot(self._radius, saddle.slack)
        if saddle.radius > budget:
            self._bracket.exceed(penalty)
        else:
            self._bracket.admit(penalty, saddle.headroom)
            self._least_value = saddle.value
        spent = saddle.radius / budget
        distance = spent if self._lq.slack else saddle.radius
        self._trials.append(Point(penalty, distance, saddle.value))
        return spent

    @property
    def _is_probing(self) -> bool:
        """Whether the only trial is a guess, beside which a second must show the slope."""
        return self._is_guessed and len(self._trials) == 1 and not self._shortcuts.smooth

    def _proposal(self, penalty: float, spent: float) -> float:
        if self._is_probing:
            return penalty * spent**_PROBE if spent else np.nan
        if self._lq.slack:
            return estimate_by_fraction(self._trials)
        return estimate(self._trials, self._lq.shadow_price, self._lq.value, self._radius)

    def _accepted(self, saddle: Saddle, spent: float, step: float) -> Optimum | None:
        """Return the optimum if a trial spends its budget, or is at the critical penalty."""
        tolerance = self._shortcuts.tolerance
        miss = abs(spent - 1)
        # Near the critical penalty the spending is steep, so the penalty settles before it does.
        stands_still = abs(step) < 5 * tolerance and not self._is_probing
        if miss <= tolerance or (stands_still and miss < max(10 * tolerance, _SLIGHT)):
            return _settle(self._game, self._moments, saddle)
        above_critical = self._bracket.above_edge() if spent < 1 else np.inf
        if not above_critical < 1.5 * BOUNDARY_MARGIN:
            return None
        if above_critical > BOUNDARY_MARGIN / 2:
            return Optimum(saddle, at_boundary=True)
        return _step_back(self._game, self._moments, saddle.penalty)

    def _once_closed(self) -> Optimum | None:
        """Return the optimum if the bracket has closed, on a root or on the critical penalty."""
        game = self._game
        bracket = self._bracket
        if bracket.low_is_admissible and bracket.within(CRITICAL_TOLERANCE / 100):
            return _settle(game, self._moments, game.solve(bracket.high, self._moments))
        if not bracket.low_is_admissible and bracket.within(_BOUNDARY_TOLERANCE):
            bracket.confirm(game.require_admissible)
            return _step_back(game, self._moments, bracket.high)
        return None


def _settle(game: DynamicGame, moments: Moments, saddle: Saddle) -> Optimum:
    """Accept a root, unless only rounding parts it from the critical penalty."""
    if is_clearly_admissible(game, saddle):
        return Optimum(saddle, at_boundary=False)
    return _step_back(game, moments, saddle.penalty)


def _step_back(game: DynamicGame, moments: Moments, critical: float) -> Optimum:
    """Solve just above the critical penalty, or as little higher as the solver needs."""
    margin = BOUNDARY_MARGIN
    while margin < LARGEST_DOUBT:
        with suppress(*FAILURES):
            return Optimum(game.solve(critical * (1 + margin), moments), at_boundary=True)
        margin *= 10
    raise FailedCheck("no penalty just above the critical one gave a solution")
