"""What the problems share: their data, and solving and judging on it."""

from __future__ import annotations

import copy
from contextlib import suppress
from functools import cached_property
from typing import Any, Self

import control
import numpy as np
from numpy.linalg import LinAlgError
from numpy.typing import ArrayLike

from wlq.errors import InputError, SolverError
from wlq.models import checks
from wlq.models.controllers.adversary import Adversary
from wlq.models.controllers.dynamic import DynamicController
from wlq.models.controllers.given import AnyController, as_controller
from wlq.models.controllers.static import Controller
from wlq.models.controllers.wiring import controller_states
from wlq.models.frozen import Frozen
from wlq.models.samples import Samples, as_moments, as_samples
from wlq.models.system import System, as_system
from wlq.models.weights import stage_weights
from wlq.numerics.game.law import Law
from wlq.numerics.game.penalty import (
    FAILURES,
    DynamicGame,
    Optimum,
    best_penalty,
    critical_penalty,
    is_clearly_admissible,
)
from wlq.numerics.game.steady import SteadyGame, without_roundoff
from wlq.numerics.linalg.dense import Array
from wlq.numerics.riccati.data import Game, Inadmissible
from wlq.numerics.riccati.modes import Modes, unstable_modes
from wlq.numerics.riccati.solver import Unstabilizable
from wlq.numerics.statistics.moments import Moments
from wlq.problems.assumptions import Assumptions, assess
from wlq.problems.failures import explained, too_small, warn_of_drift
from wlq.problems.solution import Solution


class Problem(Frozen):
    """A plant, a cost and samples. By default the cost is an average, and the state is measured."""

    system: System
    Q: Array
    R: Array
    N: Array
    horizon: int | None = None
    _samples: Samples
    _noise: Array | None = None
    """The covariance of the measurement noise, or None under state feedback."""

    def __init__(self, system: Any, Q: Any, R: Any, samples: Any, N: Any) -> None:
        system = as_system(system)
        Q, R, N = stage_weights(Q, R, N, system.nstates, system.ncontrols)
        self._set(system=system, Q=Q, R=R, N=N, _samples=as_samples(samples, system, self.horizon))

    @property
    def samples(self) -> Array | tuple[Array, ...]:
        """The samples, read-only: (N, k), (T, N, k), or T arrays when their lengths differ."""
        return self._samples.rows

    def with_samples(self, samples: Any) -> Self:
        """Return the same problem on other data.

        Parameters
        ----------
        samples : array_like, table or None
            In any form that the constructor takes.

        Returns
        -------
        problem
            A problem of the same class.
        """
        problem = copy.copy(self)
        problem._set(_samples=as_samples(samples, self.system, self.horizon))
        return problem

    @property
    def critical_penalty(self) -> float:
        """The infimum of the admissible penalties. It does not depend on the samples."""
        with explained(self.system):
            return self._critical

    def assumptions(self, penalty: float) -> Assumptions:
        """Tell which of the paper's assumptions hold.

        Parameters
        ----------
        penalty : float
            The penalty at which to test them.

        Returns
        -------
        Assumptions
            A report that reads well when printed.
        """
        penalty = checks.real_number("penalty", penalty)
        with explained(self.system):
            try:
                admissible = penalty > self._critical
            except Unstabilizable:
                admissible = False
            shared = not self._samples.per_stage
            return assess(self._game, penalty, admissible=admissible, stationary=shared)

    def worst_case(
        self,
        controller: AnyController | control.StateSpace | ArrayLike,
        *,
        penalty: float | None = None,
        radius: float | None = None,
    ) -> Solution:
        """Judge a controller against the adversary that hurts it most.

        Parameters
        ----------
        controller : Controller, DynamicController, control.StateSpace or array_like
            A `StateSpace` has the control itself as its output, and starts at rest. An array is
            a gain: u = −K x, or u = −K y under output feedback.
        penalty, radius : float
            Exactly one of the two.

        Returns
        -------
        Solution
            Its `guaranteed_cost` is this controller's exact worst case.

        Raises
        ------
        InputError
            If the controller does not fit the plant, or leaves the cost unbounded.
        PenaltyTooSmallError
            If `penalty` is not above this controller's own critical penalty.
        """
        penalty, radius = checks.penalty_or_radius(penalty, radius)
        with explained(self.system):
            return self._announced(*self._judge(self._controller(controller), penalty, radius))

    def expected_cost(
        self,
        controller: AnyController | control.StateSpace | ArrayLike,
        samples: Any = None,
        *,
        mean: ArrayLike | None = None,
        covariance: ArrayLike | None = None,
    ) -> float:
        """Return a controller's exact mean cost per stage, under independent disturbances.

        Parameters
        ----------
        controller : Controller, DynamicController, control.StateSpace or array_like
            As in `worst_case`.
        samples : array_like or table, optional
            The samples to draw from. The default is the problem's own.
        mean, covariance : array_like, optional
            Moments, in place of samples. If only one is given, the other is zero. A finite
            horizon also takes one of each for every stage.

        Returns
        -------
        float
            The cost. It is infinite if the loop is unstable and the cost is an average.
        """
        if mean is None and covariance is None:
            own = samples is None
            moments = (
                self._samples if own else as_samples(samples, self.system, self.horizon)
            ).moments
        elif samples is None:
            moments = as_moments(mean, covariance, self.system.ndisturbances, self.horizon)
        else:
            raise InputError("samples, mean, covariance: expected samples or moments, got both.")
        with explained(self.system):
            return self._expected(self._controller(controller), moments)

    def __repr__(self) -> str:
        sizes = sorted({len(rows) for rows in self._samples.stages})
        amount = f"{sizes[0]} to {sizes[-1]}" if len(sizes) > 1 else sizes[0]
        return (
            f"<{type(self).__name__}: {self.system.nstates} states, "
            + (f"horizon {self.horizon}, " if self.horizon else "")
            + f"{amount} samples{' a stage' if self._samples.per_stage else ''}>"
        )

    # What follows is for wlq's own use. It expects checked arguments, runs inside `explained`,
    # and gives no warnings.

    @cached_property
    def _game(self) -> Game:
        game = Game(self.system.A, self.system.B, self.system.Xi, self.Q, self.R, self.N)
        if self.horizon is None:
            # Whatever fails here fails again, and is explained, when the game is solved.
            with np.errstate(all="ignore"), suppress(*FAILURES, Unstabilizable, LinAlgError):
                return without_roundoff(game)
        return game

    @cached_property
    def _dynamic_game(self) -> DynamicGame:
        """The state-feedback game."""
        return SteadyGame(self._game.affine())

    @cached_property
    def _critical(self) -> float:
        return critical_penalty(self._dynamic_game, Moments.zero(self.system.ndisturbances))

    def _loop(self, law: Law) -> DynamicGame:
        """Return the game against a given law."""
        loop, plant = law.steady(self._game), self._dynamic_game
        if isinstance(plant, SteadyGame) and loop.drifts < plant.drifts:
            # A mode that was only just taken to drift must do so here too, if the law ignores it.
            exact = law.steady(plant.coordinates.as_solved(self._game.affine()).linear())
            return exact if exact.drifts > loop.drifts else loop
        return loop

    def _controller(self, controller: Any) -> AnyController:
        return as_controller(
            controller, self.system, self.horizon, measured=self._noise is not None
        )

    def _law(self, controller: AnyController) -> Law:
        law = controller._law()
        return law if self._noise is None else Law(law.Theta, self.system.C, self._noise)

    def _solve(
        self, penalty: float | None, radius: float | None, *, progress: bool = False
    ) -> tuple[Solution, Modes | None]:
        """Return the best controller's solution, and the modes that drift under it."""
        return self._state_feedback(penalty, radius, "auto")

    def _state_feedback(
        self, penalty: float | None, radius: float | None, method: str
    ) -> tuple[Solution, Modes | None]:
        optimum = self._optimum(self._dynamic_game, penalty, radius, method)
        controller = Controller._from_gain(self.system, optimum.saddle.K)
        return self._solution(self._dynamic_game, controller, optimum, radius)

    def _judge(
        self, controller: AnyController, penalty: float | None, radius: float | None
    ) -> tuple[Solution, Modes | None]:
        """Return a given controller's solution, and the modes that drift under it."""
        law = self._law(controller)
        game = self._loop(law)
        try:
            optimum = self._optimum(game, penalty, radius, "auto")
        except Unstabilizable:
            poles = unstable_modes(law.closed_matrix(self.system.A, self.system.B))
            raise InputError(
                "controller: expected one that stabilizes the plant, got one that leaves "
                f"{poles.describe(self._loop_labels(law.order))} unstable, so the cost is "
                "unbounded and has no worst case. Check its sign: a gain means u = -K x."
            ) from None
        return self._solution(game, controller, optimum, radius)

    def _expected(self, controller: AnyController, moments: Moments) -> float:
        try:
            game = self._loop(self._law(controller))
            return game.certified(game.solve(np.inf, moments), moments).value
        except (Unstabilizable, Inadmissible, OverflowError):
            return np.inf

    def _optimum(
        self, game: DynamicGame, penalty: float | None, radius: float | None, method: str
    ) -> Optimum:
        moments = self._samples.moments
        if penalty is None:
            saddle, at_boundary = best_penalty(game, moments, radius or 0.0)
            if method != "auto":
                saddle = game.solve(saddle.penalty, moments, method)
            return Optimum(game.certified(saddle, moments), at_boundary)
        try:
            if penalty <= 0:
                raise Inadmissible
            saddle = game.solve(penalty, moments, method)
        except FAILURES as failure:
            self._require_above_critical(game, penalty)
            if isinstance(failure, Inadmissible) and penalty < np.inf:
                raise SolverError("the penalty is too near the critical one to decide") from None
            raise
        known = game is self._dynamic_game and "_critical" in vars(self)
        if known or not is_clearly_admissible(game, saddle):
            self._require_above_critical(game, penalty)
        return Optimum(game.certified(saddle, moments), False)

    def _require_above_critical(self, game: DynamicGame, penalty: float) -> None:
        if penalty == np.inf:
            return
        own = game is self._dynamic_game
        critical = self._critical if own else critical_penalty(game, self._samples.moments)
        if penalty <= critical:
            raise too_small(penalty, critical, "problem" if own else "controller") from None

    def _solution(
        self,
        game: DynamicGame,
        controller: Controller | DynamicController,
        optimum: Optimum,
        radius: float | None,
    ) -> tuple[Solution, Modes | None]:
        saddle, n = optimum.saddle, self.system.nstates
        radius = saddle.radius if radius is None else radius
        if not np.isfinite(saddle.guarantee(radius)):
            raise OverflowError
        mean_state = drift = None
        if isinstance(game, SteadyGame):
            drift, mean = game.coordinates.drift, saddle.X[:, -1].copy()
            if drift.values.size:
                mean[drift.states] = np.nan
            mean_state = mean[:n]
        adversary = Adversary(self.system, self._samples, saddle.L / saddle.penalty)
        return Solution(controller, adversary, optimum, radius, mean_state), drift

    def _announced(self, solution: Solution, drift: Modes | None) -> Solution:
        """Warn of the solution's drift, if it has any."""
        warn_of_drift(drift, self._loop_labels(solution.adversary._order))
        return solution

    def _loop_labels(self, order: int) -> list[str]:
        return self.system.state_labels + controller_states(order)


def as_problem(problem: Any) -> Problem:
    """Check that an argument is one of wlq's problems."""
    if not isinstance(problem, Problem):
        raise InputError(
            "problem: expected an AverageCostMinimax, a FiniteHorizonMinimax or an "
            f"OutputFeedbackMinimax, got {checks.brief(problem)}."
        )
    return problem
