"""The search over the penalty, which every problem and every judge of a controller shares."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple, Protocol, TypeVar, cast

import numpy as np

from wlq.errors import FailedCheck, SolverError
from wlq.numerics.game.bracket import LARGEST_DOUBT, Bracket, Point, estimate, estimate_by_share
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
"""From a good guess, the first step is only this share of the largest that could be right."""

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
    """Minimize λθ² + V(λ), by finding where the adversary spends exactly θ², plus any allowance.

    Each trial gives V and its slope, so interpolation finds the root in a few steps. If the
    adversary spends less all the way down, the bracket closes on the critical penalty instead.
    The LQ solution sets the scale.
    """
    if radius == 0 and not lq.allowance:
        return Optimum(lq, at_boundary=False)
    floor = game.lower_bound(lq)
    tolerance, guess, ceiling, _ = shortcuts
    if floor <= TINY:  # The disturbance costs nothing, so any penalty will do.
        return Optimum(lq._replace(penalty=TINY, L=0 * lq.L, shadow_price=0.0), at_boundary=True)

    near = guess is not None and guess > floor
    bracket = Bracket(floor, 1 + _PROBE if near else 2.0)
    trials = []
    least_value = lq.value
    allowed = math.hypot(radius, lq.allowance)
    guess = (ceiling - lq.value) / radius / radius * (1 + tolerance) if ceiling < np.inf else guess
    penalty = guess if guess and guess > floor else _FIRST * floor + lq.shadow_price / allowed
    if penalty == np.inf:
        raise OverflowError
    for _ in range(_MOST_TRIALS):
        if bracket.low * radius * radius + least_value > ceiling:
            raise Inadmissible
        try:
            saddle = game.solve(penalty, moments)
        except FAILURES as reason:
            bracket.refuse(penalty, reason)
            proposal = np.nan
        else:
            allowed = math.hypot(radius, saddle.allowance)
            if saddle.radius > allowed:
                bracket.exceed(penalty)
            else:
                bracket.admit(penalty, saddle.headroom)
                least_value = saddle.value
            share = saddle.radius / allowed
            trials.append(Point(penalty, share if lq.allowance else saddle.radius, saddle.value))
            probing = near and len(trials) == 1 and not shortcuts.smooth
            if probing:
                proposal = penalty * share**_PROBE if share else np.nan
            elif lq.allowance:
                proposal = estimate_by_share(trials)
            else:
                proposal = estimate(trials, lq.shadow_price, lq.value, radius)
            miss = abs(share - 1)
            stands_still = abs(proposal / penalty - 1) < 5 * tolerance
            is_slight = miss < max(10 * tolerance, _SLIGHT)
            if miss <= tolerance or (stands_still and is_slight and not probing):
                return _settle(game, moments, saddle)
            if share < 1 and (above := bracket.above_edge()) < 1.5 * BOUNDARY_MARGIN:
                if above > BOUNDARY_MARGIN / 2:
                    return Optimum(saddle, at_boundary=True)
                return _step_back(game, moments, penalty)

        if bracket.low_is_admissible and bracket.within(CRITICAL_TOLERANCE / 100):
            return _settle(game, moments, game.solve(bracket.high, moments))
        if not bracket.low_is_admissible and bracket.within(_BOUNDARY_TOLERANCE):
            bracket.confirm(game.require_admissible)
            return _step_back(game, moments, bracket.high)
        trusted = not bracket.creeps(_PATIENCE) and bracket.holds(proposal)
        penalty = proposal if trusted else bracket.near_edge(_BOUNDARY_TOLERANCE, BOUNDARY_MARGIN)
    raise FailedCheck("the search for the penalty did not converge")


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
