"""The stabilizing solution of a game's Riccati equation: which method to try, and when to stop."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property, partial

import numpy as np

from wlq.errors import FailedCheck, SolverError
from wlq.numerics.linalg.dense import Array, is_definite
from wlq.numerics.linalg.stein import (
    HARMLESS_GROWTH,
    Dynamics,
    is_clearly_unstable,
    is_ill_conditioned,
    is_stable,
)
from wlq.numerics.riccati import methods
from wlq.numerics.riccati.bellman import bellman_step
from wlq.numerics.riccati.certify import FixedPoint, certify
from wlq.numerics.riccati.data import Game, Inadmissible
from wlq.numerics.riccati.modes import unstabilizable_modes

METHODS = ("auto", "doubling", "qz", "iteration")

SLOW = 1e4
"""A loop that magnifies errors by more than this may owe its stability to rounding."""


class Unstabilizable(Exception):
    """No control makes the loop stable."""


class RiccatiSolver:
    """Solves one balanced game without drift, at any penalty.

    Unless its coordinates are `final`, it raises `SolverError` on finding them badly conditioned:
    neither a solution nor a refusal could then be trusted.
    """

    def __init__(self, game: Game, *, final: bool = False) -> None:
        self.game = Game._make(map(np.ascontiguousarray, game))
        self._final = final

    @cached_property
    def lq(self) -> FixedPoint:
        """The solution with no adversary, which lies below all the others."""
        return self._without_adversary("auto")

    def solve(self, penalty: float, method: str = "auto") -> FixedPoint:
        """Return the checked solution.

        Raises `Inadmissible` when the penalty is shown to be too small, and `SolverError` when
        nothing is shown either way.
        """
        if not len(self.game.A):
            empty = self.game.A
            return FixedPoint(empty, bellman_step(self.game, empty, penalty), Dynamics(empty))
        if method == "iteration":
            methods.require_iterable(self.solve(penalty).step.F)
        if penalty == np.inf:
            return self.lq if method == "auto" else self._without_adversary(method)
        return self._first_to_pass(penalty, method, [self.lq.P])

    def solve_once(self, penalty: float, method: str = "auto") -> FixedPoint:
        """Like `solve`, but first try to do without the LQ solution, which halves the time."""
        if penalty < np.inf and method in ("auto", "doubling") and len(self.game.A):
            try:
                P = methods.doubling(self.game, penalty, np.zeros(self.game.A.shape))
                point = certify(self.game, P, penalty)
                if point.dynamics.gain < SLOW and not self._is_ill_conditioned(point):
                    return point
            except (Inadmissible, SolverError, np.linalg.LinAlgError):
                pass  # Proves nothing: from zero, an unstable mode that Q misses does the same.
        return self.solve(penalty, method)

    def _without_adversary(self, method: str) -> FixedPoint:
        A = self.game.A
        B = self.game.B
        if not B.size and not is_stable(A):
            raise self._unstabilizable()
        # A definite start finds the stabilizing solution even if R is singular or Q misses an
        # unstable mode. Zero goes first as it keeps the zeros of P exact.
        starts = [np.zeros_like(A)] * is_definite(self.game.R) + [np.eye(len(A))]
        try:
            point = self._first_to_pass(np.inf, method, starts)
        except SolverError:
            self._require_stabilizable()
            raise
        if point.dynamics.gain >= SLOW:
            self._require_stabilizable()
        if self._is_ill_conditioned(point):
            raise FailedCheck("the loop is badly conditioned")
        return point

    def _is_ill_conditioned(self, point: FixedPoint) -> bool:
        suspect = not self._final and point.dynamics.growth > HARMLESS_GROWTH
        return suspect and is_ill_conditioned(point.step.F)

    def _unstabilizable(self) -> Exception:
        """Return the verdict on a mode that seems stuck, unless rounding could have caused it."""
        A = self.game.A
        B = self.game.B
        if self._final or not is_ill_conditioned(A) or (not B.size and is_clearly_unstable(A)):
            return Unstabilizable()
        return FailedCheck("rounding hides whether the plant can be stabilized")

    def _require_stabilizable(self) -> None:
        A = self.game.A
        B = self.game.B
        if B.size and unstabilizable_modes(A, B).values.size:
            raise self._unstabilizable()

    def _first_to_pass(self, penalty: float, method: str, starts: list[Array]) -> FixedPoint:
        reasons = []
        for attempt in self._attempts(penalty, method, starts):
            try:
                return certify(self.game, attempt(), penalty)
            except SolverError as failure:
                reasons.append(str(failure))
            except np.linalg.LinAlgError:
                reasons.append("a factorization failed")
        raise FailedCheck("; ".join(dict.fromkeys(reasons)))

    def _attempts(
        self, penalty: float, method: str, starts: list[Array]
    ) -> Iterator[Callable[[], Array]]:
        recursion = methods.iteration if method == "iteration" else methods.doubling
        if method != "qz":
            yield from (partial(recursion, self.game, penalty, start) for start in starts)
        if method in ("auto", "qz"):
            yield partial(methods.qz, self.game, penalty)
