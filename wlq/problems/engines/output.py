"""The average cost under output feedback."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from operator import attrgetter
from typing import Any

import numpy as np

from wlq._progress import progress_bar
from wlq.errors import NotStabilizableError, SolverError
from wlq.models.controllers.dynamic import DynamicController
from wlq.models.controllers.given import AnyController, as_controller
from wlq.models.samples import Samples
from wlq.models.system import System
from wlq.models.weights import Weights
from wlq.numerics.game.law import Law
from wlq.numerics.game.penalty import saddle_point
from wlq.numerics.linalg.dense import Array
from wlq.numerics.riccati.data import Game
from wlq.numerics.riccati.modes import unobservable_modes
from wlq.numerics.statistics.moments import Moments
from wlq.numerics.synthesis.descent import descend
from wlq.numerics.synthesis.observers import Observers
from wlq.numerics.synthesis.output_feedback import OutputSynthesis
from wlq.problems.engines.average import AverageEngine
from wlq.problems.engines.base import H_INFINITY_MULTIPLE
from wlq.problems.failures import too_small
from wlq.problems.seam import Outcome

ITERATIONS = 600


class OutputEngine(AverageEngine):
    """The long-run average cost when y = Cx + v is measured, and v has covariance V."""

    def __init__(self, system: System, weights: Weights, samples: Samples, V: Array) -> None:
        super().__init__(system, weights, samples)
        self.V = V

    @cached_property
    def _synthesis(self) -> OutputSynthesis:
        observers = Observers(self._plant, self.system.C, self.V)
        saddle_point(observers.state_feedback, np.inf, self.samples.moments)
        hidden = unobservable_modes(observers.linear.A, observers.C, unstable=True)
        if hidden.values.size:
            raise NotStabilizableError(
                "The plant cannot be stabilized from its measurements: y does not show "
                f"{observers.lifted(hidden).describe(self._loop_labels(0))}, so it is not "
                "detectable. Measure one of those states, or check C."
            )
        return OutputSynthesis(observers)

    @cached_property
    def critical_penalty(self) -> float:
        return self._synthesis.critical_penalty

    def _law(self, controller: AnyController) -> Law:
        return controller._law()._replace(V=self.V)

    def as_controller(self, given: Any) -> AnyController:
        return as_controller(given, self.system, None, measured=True)

    def solve(
        self, penalty: float | None, radius: float | None, *, progress: bool = False
    ) -> Outcome:
        return self.descend(penalty, radius, ITERATIONS, progress)

    def descend(
        self, penalty: float | None, radius: float | None, iterations: int, progress: bool
    ) -> Outcome:
        """Improve on the best closed-form controller, for at most so many iterations."""
        if penalty is not None and penalty < np.inf and penalty <= self.critical_penalty:
            raise too_small(penalty, self.critical_penalty, "problem")
        objective = self._synthesis.objective(self.samples.moments, penalty, radius)
        if radius == 0 or penalty == np.inf:
            with suppress(SolverError):
                return self.judge(self._lqg(self.samples.moments), penalty, radius)
        start = self._synthesis.start(objective)
        with progress_bar("Descending", iterations, progress) as tick:
            end = descend(objective, start, iterations, tick)
        # The certificate owes nothing to the descent: it is found afresh, on the user's plant.
        first = self.judge(self._controller(start.law), penalty, radius)
        with suppress(SolverError):
            last = self.judge(self._controller(end.law), penalty, radius)
            return min(
                first, last, key=attrgetter("saddle.value" if radius is None else "guarantee")
            )
        return first

    def surplus(self, resample: Moments) -> Callable[[float], float]:
        try:
            return self._surplus(resample, self._closed(self._law(self._lqg(resample))))
        except SolverError:
            return lambda _radius: -1.0

    def baselines(self) -> dict[str, Callable[[], AnyController]]:
        return {"LQG": lambda: self._lqg(self.samples.moments), "H-infinity": self._h_infinity}

    def riccati_game(self) -> Game | None:
        return None

    def _lqg(self, moments: Moments) -> DynamicController:
        return self._controller(self._synthesis.lqg(moments))

    def _h_infinity(self) -> DynamicController:
        self._h_infinity_level()
        law = self._synthesis.h_infinity(self.samples.moments, H_INFINITY_MULTIPLE)
        return self._controller(law)

    def _controller(self, law: Law) -> DynamicController:
        return DynamicController._from_law(self.system, law)
