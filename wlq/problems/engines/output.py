"""The average cost under output feedback."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from wlq.controllers.dynamic import DynamicController
from wlq.controllers.given import AnyController, as_controller
from wlq.disturbances.samples import Samples
from wlq.errors import NotStabilizableError, SolverError
from wlq.numerics.game.law import Law
from wlq.numerics.game.penalty import saddle_point
from wlq.numerics.linalg.dense import Array
from wlq.numerics.riccati.data import Game
from wlq.numerics.riccati.modes import unobservable_modes
from wlq.numerics.statistics.moments import Moments
from wlq.numerics.synthesis.descent import descend
from wlq.numerics.synthesis.observers import Observers
from wlq.numerics.synthesis.output_feedback import OutputSynthesis
from wlq.plants.system import System
from wlq.problems.engines.average import AverageEngine
from wlq.problems.engines.base import H_INFINITY_MULTIPLE
from wlq.problems.failures import too_small
from wlq.problems.seam import MARGIN, Outcome
from wlq.support.progress import progress_bar
from wlq.support.weights import Weights

ITERATIONS = 600

_CLEAR_GAIN = 1e-7
"""The start's cost is known no better than this."""


class OutputEngine(AverageEngine):
    """The long-run average cost when y = Cx + v is measured, and v has covariance V."""

    def __init__(self, system: System, weights: Weights, samples: Samples, V: Array) -> None:
        super().__init__(system, weights, samples)
        self.V = V

    @cached_property
    def _synthesis(self) -> OutputSynthesis:
        observers = Observers(self._plant, self._on_plant(self.system.C), self.V)
        saddle_point(observers.state_feedback, np.inf, self.samples.moments)
        hidden = unobservable_modes(observers.linear.A, observers.C, unstable=True)
        if hidden.values.size:
            modes = observers.lifted(hidden).describe(self._loop_labels(len(self._plant.A)))
            raise NotStabilizableError(
                "The plant cannot be stabilized from its measurements: y does not show "
                f"{modes}, so it is not detectable. Measure one of those states, or check C."
            )
        return OutputSynthesis(observers)

    @cached_property
    def critical_penalty(self) -> float:
        return self._synthesis.critical_penalty

    def _sensed(self, controller: AnyController) -> Law:
        return controller._law()._replace(V=self.V)

    def as_controller(self, given: Any) -> AnyController:
        return as_controller(given, self.system, None, measured=True)

    def solve(
        self,
        penalty: float | None,
        radius: float | None,
        *,
        margin: float = MARGIN,
        progress: bool = False,
        rough: bool = False,
    ) -> Outcome:
        outcome = self.descend(penalty, radius, 0 if rough else ITERATIONS, progress)
        if self._forecast is None or rough or (disk := outcome.controller.margins().disk) >= margin:
            return outcome._replace(rough=rough)
        return outcome._replace(
            warning=f"The disk margin is {disk:.3g}, less than the {margin:g} asked for. Under "
            "output feedback the filter sets it, and nothing is damped. If that is too little, "
            "measure the whole state."
        )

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
        if end is not start:
            with suppress(SolverError):
                last = self.judge(self._controller(end.law), penalty, radius)
                if last.saddle.guarantee(radius or 0.0) < start.cost * (1 - _CLEAR_GAIN):
                    return last
        return self.judge(self._controller(start.law), penalty, radius)

    def surplus(self, resample: Moments) -> Callable[[float], float]:
        try:
            return self._surplus(resample, self._closed(self._law(self._lqg(resample))))
        except SolverError:
            return lambda _radius: -1.0

    def _usual_baselines(self) -> dict[str, Callable[[], AnyController]]:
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
        if self._forecast is not None:
            law = law._replace(S=self._synthesis.observers.resting(self.system.nstates))
        return DynamicController._from_law(self.system, law)
