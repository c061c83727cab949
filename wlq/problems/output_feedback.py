"""The average-cost problem when only a noisy output is measured."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import cached_property, partial
from itertools import product
from operator import attrgetter
from typing import Any

import control
import numpy as np
from numpy.typing import ArrayLike

from wlq._progress import progress_bar
from wlq.errors import InputError, NotStabilizableError, SolverError
from wlq.models import checks
from wlq.models.controllers.dynamic import DynamicController
from wlq.models.system import System
from wlq.models.weights import weight
from wlq.numerics.game.law import Law
from wlq.numerics.game.penalty import FAILURES, best_penalty, critical_penalty, least_admissible
from wlq.numerics.linalg.dense import TINY, Array
from wlq.numerics.riccati.data import Inadmissible
from wlq.numerics.riccati.modes import Modes, unobservable_modes
from wlq.numerics.statistics.moments import Moments
from wlq.numerics.synthesis.descent import Objective, Trial, descend
from wlq.numerics.synthesis.observers import Observers
from wlq.problems.failures import explained, too_small
from wlq.problems.problem import Problem
from wlq.problems.solution import Solution

_ITERATIONS = 600

_PENALTY_MULTIPLES = (1.03, 1.1, 1.3, 1.7, 2.5, 4, 8, 20, 100)
"""The penalties of the starting gains, as multiples of the state-feedback critical one."""

_SENSOR_ERRORS = (1e-8, 1e-6, 1e-4, 1e-2, 1.0, 1e2, 1e4)
"""The relative sensor noise for which H∞ filters are tried. The least stands in for none."""

_CRITICAL_TOLERANCE = 1e-5


class OutputFeedbackMinimax(Problem):
    """Minimize the worst long-run average cost when only y = C x + v is measured.

    The adversary moves the disturbance, and sees everything up to the present measurement. It
    cannot change the noise v. The controller found is a *local* optimum, and its certificate
    is exact. The guarantee of `AverageCostMinimax` on the same data bounds how much better any
    controller could be.

    Here `critical_penalty` is the least penalty at which wlq has a controller to start from:
    the squared H∞ level of output feedback as the sensor noise vanishes. It is never below the
    state-feedback one.

    Parameters
    ----------
    system : System or control.StateSpace
        The plant, whose C says what is measured. Its D must be zero.
    Q, R : float or array_like
        The weights, as in `AverageCostMinimax`.
    samples : (N, k) array_like or table, optional
        As in `AverageCostMinimax`.
    measurement_covariance : float or array_like
        The covariance of v, which has zero mean and is independent over time: a multiple of
        the identity, a diagonal, or a (p, p) matrix.
    N : (n, m) array_like, optional
        The cross weight, as in `control.dlqr`.

    Attributes
    ----------
    system : System
        The plant.
    Q, R, N, measurement_covariance : ndarray
        As full matrices, read-only.
    horizon : None
        There is no end.

    Examples
    --------
    >>> plant = wlq.System.from_matrices([[1, 0.1], [0, 1]], [0.005, 0.1], C=[[1, 0]])
    >>> problem = wlq.OutputFeedbackMinimax(plant, 1, 1, [-0.3, 0.3], measurement_covariance=0.01)
    >>> problem.solve(radius=0.1).controller
    <DynamicController: 1 measurements to 1 controls, order 2>
    """

    measurement_covariance: Array

    def __init__(
        self,
        system: System | control.StateSpace,
        Q: ArrayLike,
        R: ArrayLike,
        samples: Any = None,
        *,
        measurement_covariance: ArrayLike,
        N: ArrayLike | None = None,
    ) -> None:
        super().__init__(system, Q, R, samples, N)
        if self.system._feedthrough:
            raise InputError(
                "system: expected y = C x + v, got a plant whose D is not zero. Subtract D u from "
                "the measurement, and build the plant with D = 0."
            )
        V = weight("measurement_covariance", measurement_covariance, len(self.system.C))
        self._set(measurement_covariance=V, _noise=V)

    def solve(
        self,
        *,
        penalty: float | None = None,
        radius: float | None = None,
        max_iterations: int = _ITERATIONS,
        progress: bool = True,
    ) -> Solution:
        """Find a dynamic controller, its adversary and its guarantee.

        The descent starts from the best minimax gain behind a filter, LQG being one of those
        tried, and its result is never worse than its start.

        Parameters
        ----------
        penalty : float, optional
            What the adversary pays for each unit of squared distance. Infinity gives LQG.
        radius : float, optional
            The Wasserstein distance from the samples to guard against. Zero gives LQG. Give
            exactly one of `penalty` and `radius`.
        max_iterations : int, optional
            Where to stop the descent. Stopping early costs optimality, never the guarantee.
        progress : bool, optional
            Whether to show a progress bar in a terminal or a notebook.

        Returns
        -------
        Solution
            With a `DynamicController`, and the exact certificate for that controller.

        Raises
        ------
        PenaltyTooSmallError
            If `penalty` is not above `critical_penalty`.
        NotStabilizableError
            If an unstable mode cannot be moved by u, or cannot be seen from y.

        Warns
        -----
        DriftWarning
            If the cost does not see a mode on the unit circle.
        """
        penalty, radius = checks.penalty_or_radius(penalty, radius)
        iterations = checks.count("max_iterations", max_iterations, least=0)
        with explained(self.system):
            return self._announced(*self._descend(penalty, radius, iterations, progress))

    def _solve(
        self, penalty: float | None, radius: float | None, *, progress: bool = False
    ) -> tuple[Solution, Modes | None]:
        return self._descend(penalty, radius, _ITERATIONS, progress)

    def _descend(
        self, penalty: float | None, radius: float | None, iterations: int, progress: bool
    ) -> tuple[Solution, Modes | None]:
        if penalty is not None and penalty < np.inf and penalty <= self._critical:
            raise too_small(penalty, self._critical, "problem")
        objective = self._objective(penalty, radius)
        if radius == 0 or penalty == np.inf:
            with suppress(SolverError):
                return self._judge(self._lqg(), penalty, radius)
        start = _best(objective, self._starts(penalty, radius), "no filter stabilizes the loop")
        with progress_bar("Descending", iterations, progress) as tick:
            end = descend(objective, start, iterations, tick)
        # The certificate owes nothing to the descent: it is found afresh, on the user's plant.
        first = self._judge(self._wrap(start), penalty, radius)
        with suppress(SolverError):
            last = self._judge(self._wrap(end), penalty, radius)
            score = attrgetter("value" if radius is None else "guaranteed_cost")
            if score(last[0]) < score(first[0]):
                return last
        return first

    @cached_property
    def _observers(self) -> Observers:
        system = self.system
        observers = Observers(self._game, system.C, self.measurement_covariance)
        observers.state_feedback.require_admissible(np.inf)
        hidden = unobservable_modes(observers.plant.A, observers.C, unstable=True)
        if hidden.values.size:
            raise NotStabilizableError(
                "The plant cannot be stabilized from its measurements: y does not show "
                f"{observers.lifted(hidden).describe(system.state_labels)}, so it is not "
                "detectable. Measure one of those states, or check C."
            )
        return observers

    @cached_property
    def _critical(self) -> float:
        calm = Moments.zero(self.system.ndisturbances)

        def admit(penalty: float) -> None:
            self._first_admissible(penalty, partial(self._observers.central, penalty, calm))

        return least_admissible(admit, self._state_critical, _CRITICAL_TOLERANCE)

    @cached_property
    def _state_critical(self) -> float:
        calm = Moments.zero(self.system.ndisturbances)
        return critical_penalty(self._observers.state_feedback, calm)

    def _objective(self, penalty: float | None, radius: float | None) -> Objective:
        return Objective(self._observers.plant, self._samples.moments, penalty, radius)

    def _starts(self, penalty: float | None, radius: float | None) -> Iterator[Callable[[], Law]]:
        """Yield ways to design a starting controller."""
        observers, moments = self._observers, self._samples.moments
        _, B, Xi, _, _, _ = observers.plant
        if penalty is None:
            ideal = best_penalty(observers.state_feedback, moments, radius or 0.0).saddle
        else:
            ideal = observers.state_feedback.solve(penalty, moments)
        # The second filter expects the adversary's share of noise too. The third also expects
        # a little at the controls, and so watches every mode even if Ξ does not reach it.
        sampled = Xi @ moments.covariance @ Xi.T
        share = max(radius or 0.0, ideal.radius) ** 2 or np.trace(moments.covariance) or 1.0
        wary = sampled + share / Xi.shape[1] * Xi @ Xi.T
        thorough = wary + 1e-4 * (np.trace(wary) or 1.0) / (np.vdot(B, B) + TINY) * B @ B.T
        ladder = [multiple * self._state_critical for multiple in _PENALTY_MULTIPLES]
        levels = list(filter(None, [np.inf, ideal.penalty, *ladder]))
        for W, penalties in ((sampled, levels), (wary, levels), (thorough, [ideal.penalty])):
            try:
                gain = observers.kalman_gain(W)
            except FAILURES:
                continue
            yield from (partial(observers.filtered, level, moments, gain) for level in penalties)
        if penalty is not None and penalty < np.inf:
            for level, error in product(filter(None, [penalty, self._critical]), _SENSOR_ERRORS):
                yield partial(observers.central, level, moments, error)

    def _lqg(self, moments: Moments | None = None) -> DynamicController:
        """Return LQG for the problem's samples, or for other moments."""
        moments, Xi = moments or self._samples.moments, self._observers.plant.Xi

        def design() -> Law:
            gain = self._observers.kalman_gain(Xi @ moments.covariance @ Xi.T)
            return self._observers.filtered(np.inf, moments, gain)

        excuse = "the samples excite too little for a Kalman filter to stabilize the loop"
        return self._wrap(_best(self._objective(np.inf, None), [design], excuse))

    def _h_infinity(self, margin: float) -> DynamicController:
        """Return the textbook H∞ controller, at `margin` times its own least penalty.

        It takes the sensor noise for a second disturbance, weighted as V is to the samples.
        """
        calm, k = Moments.zero(self.system.ndisturbances), self.system.ndisturbances
        ratio = k / (np.trace(self._samples.moments.covariance) or k)

        def design(penalty: float) -> Trial:
            central = partial(self._observers.central, penalty, calm, ratio=ratio)
            return self._first_admissible(penalty, central)

        least = least_admissible(design, self._state_critical, _CRITICAL_TOLERANCE)
        return self._wrap(design(margin * least))

    def _first_admissible(self, penalty: float, central: Callable[[float], Law]) -> Trial:
        """Design for the least sensor error that leaves the penalty admissible."""
        calm = Moments.zero(self.system.ndisturbances)
        objective = Objective(self._observers.plant, calm, penalty, None)
        designs = (partial(central, error) for error in _SENSOR_ERRORS)
        if (trial := next(_trials(objective, designs), None)) is None:
            raise Inadmissible
        return trial

    def _wrap(self, trial: Trial) -> DynamicController:
        return DynamicController._from_law(self.system, trial.law)


def _trials(objective: Objective, designs: Iterable[Callable[[], Law]]) -> Iterator[Trial]:
    """Judge each design that exists and gives a finite cost."""
    for design in designs:
        with suppress(*FAILURES):
            if (trial := objective.judge(design())) is not None:
                yield trial


def _best(objective: Objective, designs: Iterable[Callable[[], Law]], excuse: str) -> Trial:
    best = min(_trials(objective, designs), key=attrgetter("cost"), default=None)
    if best is None:
        raise SolverError(excuse)
    return best
