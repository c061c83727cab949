"""What the problems share: their data, and solving and judging on it."""

from __future__ import annotations

import copy
from typing import Any, Self

import control
from numpy.typing import ArrayLike

from wlq.controllers.given import AnyController
from wlq.disturbances.forecast import Forecast
from wlq.disturbances.samples import as_moments
from wlq.errors import InputError
from wlq.numerics.linalg.dense import Array
from wlq.plants.system import System
from wlq.problems.assumptions import Assumptions
from wlq.problems.engines.base import BaseEngine
from wlq.problems.failures import announce, explained
from wlq.problems.seam import Engine, Outcome
from wlq.problems.solution import Solution
from wlq.support import checks
from wlq.support.frozen import Frozen
from wlq.support.weights import Weights


class Problem(Frozen):
    """A plant, a cost and samples. It checks arguments, and leaves the work to its engine."""

    system: System
    Q: Array
    R: Array
    N: Array
    horizon: int | None
    _engine: BaseEngine

    def __init__(self, engine: BaseEngine, weights: Weights) -> None:
        Q, R, N = weights
        self._set(_engine=engine, system=engine.system, horizon=engine.horizon, Q=Q, R=R, N=N)

    @property
    def samples(self) -> Array | tuple[Array, ...]:
        """The samples, read-only: (N, k), (T, N, k), or T arrays when their lengths differ."""
        return self._engine.samples.log

    @property
    def forecast(self) -> Forecast | None:
        """The forecast that was fitted to the samples, or None if there is no memory."""
        return self._engine.samples.forecast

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
        problem._set(_engine=self._engine.with_samples(self._engine.as_samples(samples)))
        return problem

    @property
    def critical_penalty(self) -> float:
        """The infimum of the admissible penalties. Only a forecast makes it depend on samples."""
        with explained(self.system):
            return self._engine.critical_penalty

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
            return self._engine.assumptions(penalty)

    def worst_case(
        self,
        controller: AnyController | control.StateSpace | ArrayLike,
        *,
        penalty: float | None = None,
        radius: float | None = None,
    ) -> Solution[AnyController]:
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
            engine = self._engine
            return solution_of(
                self, engine.judge(engine.as_controller(controller), penalty, radius)
            )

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
            The samples to draw from. The default is the problem's own. With a memory they are a
            log, and what is drawn is the errors of a forecast that is fitted to that log.
        mean, covariance : array_like, optional
            The disturbance's moments, in place of samples. If only one is given, the other is
            zero. A finite horizon also takes one of each for every stage.

        Returns
        -------
        float
            The cost. It is infinite if the loop is unstable and the cost is an average.
        """
        engine, forecast = self._engine, None
        if mean is None and covariance is None:
            data = engine.samples if samples is None else engine.as_samples(samples)
            moments, forecast = data.moments, data.forecast
        elif samples is None:
            moments = as_moments(mean, covariance, self.system.ndisturbances, self.horizon)
        else:
            raise InputError("samples, mean, covariance: expected samples or moments, got both.")
        with explained(self.system):
            return engine.expected(engine.as_controller(controller), moments, forecast)

    def __repr__(self) -> str:
        sizes = sorted({len(rows) for rows in self._engine.samples.stages})
        if self.forecast:
            sizes = [len(self.samples)]
        amount = f"{sizes[0]} to {sizes[-1]}" if len(sizes) > 1 else sizes[0]
        return (
            f"<{type(self).__name__}: {self.system.nstates} states, "
            + (f"horizon {self.horizon}, " if self.horizon else "")
            + (f"memory {self.forecast.order}, " if self.forecast else "")
            + f"{amount} samples{' a stage' if self._engine.samples.per_stage else ''}>"
        )


def solution_of(problem: Problem, outcome: Outcome) -> Solution[Any]:
    """Return an outcome as a solution, and give its warnings."""
    announce(outcome)
    return Solution(problem, outcome)


def engine_of(problem: Any) -> Engine:
    """Return the engine of one of wlq's problems, which is all that higher layers use of it."""
    if not isinstance(problem, Problem):
        raise InputError(
            "problem: expected an AverageCostMinimax, a FiniteHorizonMinimax or an "
            f"OutputFeedbackMinimax, got {checks.brief(problem)}."
        )
    return problem._engine
