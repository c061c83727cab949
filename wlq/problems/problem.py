"""What the problems share: their data, and solving and judging on it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Self

import control
import numpy as np
from numpy.typing import ArrayLike

from wlq.controllers.given import AnyController
from wlq.disturbances.forecast import Forecast, as_memory
from wlq.disturbances.samples import Samples, as_moments, as_samples, as_scale, spreads
from wlq.errors import bad_argument
from wlq.numerics.linalg.dense import EPS, Array
from wlq.numerics.statistics.predictability import forecast_distance
from wlq.pipeline.evaluation import Result, evaluate, expected_cost, feedback_of, robustly
from wlq.pipeline.failures import explained, warn_of_drift
from wlq.pipeline.plant import AugmentedPlant
from wlq.pipeline.solving import solve
from wlq.pipeline.specifications import Ambiguity, Specifications
from wlq.plants.data import require_constant, require_room
from wlq.plants.system import System, as_system
from wlq.problems.assumptions import Assumptions, assess
from wlq.problems.solution import Solution
from wlq.support import checks
from wlq.support.frozen import Frozen
from wlq.support.progress import progress_bar
from wlq.support.weights import Weights, stage_weights, weight
from wlq.warnings import SamplesWarning, ScaleWarning, WlqWarning, collected, warn

_UNEVEN = 100
"""If one disturbance is this many times another, their units probably differ."""

_SMALL = 24
"""A problem with more states may take long enough to need a progress bar."""

_SHORT = 1000
"""So may one with more stages. A smaller solve would feel even the cost of a hidden bar."""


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
    _warnings: tuple[WlqWarning, ...] = ()
    """Those of the model that it is built on."""

    def __init__(self, plant: AugmentedPlant, weights: Weights | None = None) -> None:
        Q, R, N = weights or plant.weights
        moves = np.zeros(R.shape[-2:]) if plant.moves is None else plant.moves
        self._set(_plant=plant, system=plant.system, horizon=plant.horizon)
        self._set(Q=Q, R=R, N=N, moves=moves, scale=plant.scale)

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
        """Return the same problem, of the same class, on other data.

        Parameters
        ----------
        samples : array_like, table or None
            In any form that the constructor takes.
        """
        return self._copied(_plant=self._plant.with_samples(self._as_samples(samples, "samples")))

    @property
    def critical_penalty(self) -> float:
        """The infimum of the admissible penalties. Only a forecast makes it depend on samples."""
        with explained(self.system), robustly(self._plant):
            return self._plant.one_ball(Ambiguity())[0].critical_penalty

    def assumptions(self, penalty: float) -> Assumptions:
        """Return the paper's `Assumptions`, which print as a table of those that hold.

        Parameters
        ----------
        penalty : float
            The penalty at which to test them.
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
        plant = self._plant
        forecast = None
        if mean is None and covariance is None:
            data = plant.samples if samples is None else self._as_samples(samples, "samples")
            moments = data.moments
            forecast = data.forecast
        elif samples is None:
            moments = as_moments(mean, covariance, self.system.ndisturbances, self.horizon)
        else:
            raise bad_argument(
                "samples, mean, covariance", "expected samples or moments, got both."
            )
        with explained(self.system):
            law = feedback_of(plant, plant.as_controller(controller))
            return expected_cost(plant, law, moments, forecast)

    def _solved(self, penalty: Any, radius: Any, progress: bool, **asked: Any) -> Solution[Any]:
        plant = self._plant
        specs = self._plant.defaults.asking(progress=progress, **asked)
        ambiguity = Ambiguity(*checks.penalty_or_radius(penalty, radius))
        size = plant.lagged.nstates + len(plant.samples.model.F)
        shown = progress and (size > _SMALL or (self.horizon or 0) > _SHORT)
        with explained(self.system), progress_bar("Solving", None, shown, if_slow=True):
            result = solve(plant, ambiguity, specs)
            problem = self if specs.lasting == plant.defaults.lasting else specified(self, specs)
            return solution_of(problem, result, ambiguity.radius)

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
    is_default = checks.is_integer(moves) and moves == 0  # Then no matrix need be built.
    moves = None if is_default else weight("moves", moves, system.ncontrols)
    if moves is not None and not moves.any():
        moves = None
    scale = as_scale(scale, system.ndisturbances)
    return AugmentedPlant(system, weights, samples, samples.forecast, moves, scale, **more)


def average_cost_data(
    system: Any, Q: Any, R: Any, N: Any, samples: Any, memory: Any
) -> tuple[System, Weights, Samples]:
    """Check the arguments of a problem that has a given plant, and no end."""
    system = as_system(system)
    weights = stage_weights(Q, R, N, system.nstates, system.ncontrols)
    require_room(system, None)
    samples = as_samples(samples, system, None, memory=as_memory(memory, system.ndisturbances))
    require_constant(system, "an average cost", " Or use FiniteHorizonMinimax.")
    return system, weights, samples


def solution_of(
    problem: Problem,
    result: Result,
    radius: float | None = None,
    earlier: Sequence[WlqWarning] = (),
) -> Solution[Any]:
    """Return a result as a solution, and give its warnings, which it keeps with earlier ones.

    The radius is the user's, if any.
    """
    with collected() as given:
        announce(result)
        if radius:
            check_units(problem._plant)
        _check_whiteness(problem._plant)
    return Solution(problem, problem._plant, result, [*problem._warnings, *earlier, *given])


def announce(result: Result) -> None:
    """Warn of each specification that is not met, and of states that may drift."""
    for shortfall in result.shortfalls:
        warn(shortfall)
    if result.drift:
        warn_of_drift(result.drift)


def check_units(plant: AugmentedPlant) -> None:
    """Warn if one radius must serve disturbances of very different sizes."""
    if plant.scale is not None or plant.system.ndisturbances == 1:
        return
    sizes = spreads(plant.samples)
    labels = plant.system.disturbance_labels
    large = sizes.argmax()
    small = np.where(sizes > EPS * sizes.max(), sizes, np.inf).argmin()
    if sizes[large] > _UNEVEN * sizes[small]:
        text = (
            f"The samples of {labels[large]} spread {sizes[large] / sizes[small]:.3g} times as "
            f"far as those of {labels[small]}, but the radius is the same for both. If their "
            "units differ, give the problem scale=, a size for each, or else scale=1."
        )
        warn(ScaleWarning(text))


def _check_whiteness(plant: AugmentedPlant) -> None:
    """Warn if a guarantee for white noise rests on samples that are not white."""
    if not plant.white or plant.forecast:
        return
    if forecast_distance((plant.samples.at(0) - plant.samples.moments.mean)[None]):
        text = (
            "The samples are correlated in time, so the guarantee for white noise does not hold "
            'for them. Use memory="auto", or leave out white=True.'
        )
        warn(SamplesWarning(text))


def plant_of(problem: Any) -> AugmentedPlant:
    """Return the augmented plant of one of wlq's problems."""
    if not isinstance(problem, Problem):
        kinds = "an AverageCostMinimax, a FiniteHorizonMinimax, an OutputFeedbackMinimax"
        raise checks.invalid("problem", f"{kinds} or an IdentifiedMinimax", problem)
    return problem._plant


def samples_for(problem: Problem, value: Any, name: str = "samples") -> Samples:
    """Check other data, and take them as a problem took its own."""
    return problem._as_samples(value, name)


def trained(problem: Problem, start: int, split: int, stop: int) -> tuple[AugmentedPlant, Array]:
    """Return the plant that knows only the rows `start` to `split`, and the rows to replay."""
    return problem._trained(start, split, stop)


def specified(problem: Problem, specs: Specifications) -> Problem:
    """Return the problem that keeps to some specifications whenever it is solved or compared."""
    kept = Specifications(offset_free=None).asking(**specs.lasting)._replace(is_chosen=True)
    return problem._copied(_plant=problem._plant.with_defaults(kept))


def with_control_weight(problem: Problem, R: Array) -> Problem:
    """Return the problem with the R that a design has chosen."""
    return problem._copied(_plant=problem._plant.with_control_weight(R), R=R)
