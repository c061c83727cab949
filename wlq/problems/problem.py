"""What the problems share: their data, and solving and judging on it."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, Self

import control
import numpy as np
from numpy.typing import ArrayLike

from wlq.controllers.given import AnyController
from wlq.disturbances.forecast import Forecast
from wlq.disturbances.samples import Samples, as_moments, as_scale, spreads
from wlq.errors import InputError, warn
from wlq.numerics.linalg.dense import EPS, Array
from wlq.pipeline.evaluation import Result, evaluate, expected_cost, feedback_of, robustly
from wlq.pipeline.failures import explained, warn_of_drift
from wlq.pipeline.plant import AugmentedPlant
from wlq.pipeline.solving import solve
from wlq.pipeline.specifications import Ambiguity, Specifications
from wlq.plants.system import System
from wlq.problems.assumptions import Assumptions, assess
from wlq.problems.solution import Solution
from wlq.support import checks
from wlq.support.frozen import Frozen
from wlq.support.progress import progress_bar
from wlq.support.weights import Weights, weight

_UNEVEN = 100
_SMALL, _SHORT = 24, 1000
"""With no more states and stages, a solve would feel even the cost of a hidden progress bar."""


class Problem(Frozen):
    """A plant, a cost and samples. It checks arguments, and leaves the work to the pipeline."""

    system: System
    Q: Array
    R: Array
    N: Array
    horizon: int | None
    moves: Array
    scale: Array | None
    _plant: AugmentedPlant

    def __init__(self, plant: AugmentedPlant, weights: Weights) -> None:
        Q, R, N = weights
        self._set(_plant=plant, system=plant.system, horizon=plant.horizon, Q=Q, R=R, N=N)
        self._set(
            moves=np.zeros(R.shape[-2:]) if plant.moves is None else plant.moves, scale=plant.scale
        )

    def _as_samples(self, value: Any, name: str) -> Samples:
        return self._plant.as_samples(value, name)

    def _trained(self, start: int, split: int, stop: int) -> tuple[AugmentedPlant, Array]:
        samples = self._plant.samples
        window = samples.window(start, split, "train")
        return self._plant.with_samples(window), np.asarray(samples.log)[start:stop]

    @property
    def samples(self) -> Array | tuple[Array, ...]:
        """The samples, read-only: (N, k), (T, N, k), or T arrays when their lengths differ."""
        return self._plant.samples.log

    @property
    def forecast(self) -> Forecast | None:
        """The forecast that was fitted to the samples, or None if there is no memory."""
        return self._plant.samples.forecast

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
        return self._copied(_plant=self._plant.with_samples(self._as_samples(samples, "samples")))

    @property
    def critical_penalty(self) -> float:
        """The infimum of the admissible penalties. Only a forecast makes it depend on samples."""
        with explained(self.system), robustly(self._plant):
            return self._plant.one_ball(Ambiguity())[0].critical_penalty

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
            return assess(self._plant, penalty)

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
            A `StateSpace` has the control itself as its output, and starts at zero. An array is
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
        ambiguity = Ambiguity(*checks.penalty_or_radius(penalty, radius))
        with explained(self.system):
            result = evaluate(self._plant, self._plant.as_controller(controller), ambiguity)
        return solution_of(self, result, ambiguity.radius)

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
        plant, forecast = self._plant, None
        if mean is None and covariance is None:
            data = plant.samples if samples is None else self._as_samples(samples, "samples")
            moments, forecast = data.moments, data.forecast
        elif samples is None:
            moments = as_moments(mean, covariance, self.system.ndisturbances, self.horizon)
        else:
            raise InputError("samples, mean, covariance: expected samples or moments, got both.")
        with explained(self.system):
            law = feedback_of(plant, plant.as_controller(controller))
            return expected_cost(plant, law, moments, forecast)

    def _solved(self, penalty: Any, radius: Any, **asked: Any) -> Solution[Any]:
        plant, specs = self._plant, self._plant.defaults.asking(**asked)
        ambiguity = Ambiguity(*checks.penalty_or_radius(penalty, radius))
        size = plant.lagged.nstates + len(plant.samples.model.F)
        shown = specs.progress and (size > _SMALL or (self.horizon or 0) > _SHORT)
        with explained(self.system), progress_bar("Solving", None, shown, if_slow=True):
            return solution_of(self, solve(plant, ambiguity, specs), ambiguity.radius)

    def __repr__(self) -> str:
        sizes = sorted({len(rows) for rows in self._plant.samples.stages})
        if self.forecast:
            sizes = [len(self.samples)]
        amount = f"{sizes[0]} to {sizes[-1]}" if len(sizes) > 1 else sizes[0]
        return (
            f"<{type(self).__name__}: {self.system.nstates} states, "
            + (f"horizon {self.horizon}, " if self.horizon else "")
            + (f"memory {self.forecast.order}, " if self.forecast else "")
            + f"{amount} samples{' a stage' if self._plant.samples.per_stage else ''}>"
        )


def augmented(
    system: System, weights: Weights, samples: Samples, moves: Any, scale: Any, **more: Any
) -> AugmentedPlant:
    """Check the arguments `moves` and `scale`, and build the plant."""
    moves = None if type(moves) is int and moves == 0 else weight("moves", moves, system.ncontrols)
    moves = moves if moves is not None and moves.any() else None
    scale = as_scale(scale, system.ndisturbances)
    return AugmentedPlant(system, weights, samples, samples.forecast, moves, scale, **more)


def solution_of(problem: Problem, result: Result, radius: float | None = None) -> Solution[Any]:
    """Return a result as a solution, and give its warnings. The radius is the user's, if any."""
    announce(result)
    if radius:
        check_units(problem._plant)
    return Solution(problem, problem._plant, result)


def announce(result: Result) -> None:
    """Warn of each specification that is not met, and of states that may drift."""
    for shortfall in result.shortfalls:
        warn(shortfall)
    if result.drift:
        warn_of_drift(result.drift)


def check_units(plant: AugmentedPlant) -> None:
    """Warn if one radius must serve disturbances of very different sizes."""
    if plant.scale is None and plant.system.ndisturbances > 1:
        sizes, labels = spreads(plant.samples), plant.system.disturbance_labels
        sizes = np.where(sizes > EPS * sizes.max(), sizes, np.nan)
        if (
            sizes.size
            and not np.isnan(sizes).all()
            and np.nanmax(sizes) > _UNEVEN * np.nanmin(sizes)
        ):
            large, small = np.nanargmax(sizes), np.nanargmin(sizes)
            warn(
                f"The samples of {labels[large]} spread {sizes[large] / sizes[small]:.3g} times as "
                f"far as those of {labels[small]}, but the radius is the same for both. If their "
                "units differ, give the problem scale=, a size for each, or else scale=1."
            )


def plant_of(problem: Any) -> AugmentedPlant:
    """Return the augmented plant of one of wlq's problems."""
    if not isinstance(problem, Problem):
        raise InputError(
            "problem: expected an AverageCostMinimax, a FiniteHorizonMinimax, an "
            f"OutputFeedbackMinimax or an IdentifiedMinimax, got {checks.brief(problem)}."
        )
    return problem._plant


def samples_for(problem: Problem, value: Any, name: str = "samples") -> Samples:
    """Check other data, and take them as a problem took its own."""
    return problem._as_samples(value, name)


def trained(problem: Problem, start: int, split: int, stop: int) -> tuple[AugmentedPlant, Array]:
    """Return the plant that knows only the rows `start` to `split`, and the rows to replay."""
    return problem._trained(start, split, stop)


def specified(problem: Problem, specs: Specifications) -> Problem:
    """Return the problem that keeps to some specifications whenever it is solved or compared."""
    return problem._copied(_plant=replace(problem._plant, defaults=specs))
