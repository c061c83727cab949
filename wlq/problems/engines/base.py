"""Solving and judging, as every problem does them."""

from __future__ import annotations

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property
from typing import Any, Self

import numpy as np

from wlq.controllers.adversary import Adversary
from wlq.controllers.dynamic import DynamicController
from wlq.controllers.given import AnyController, as_controller
from wlq.controllers.static import Controller
from wlq.controllers.wiring import controller_states
from wlq.disturbances.forecast import Forecast
from wlq.disturbances.samples import Samples, as_samples
from wlq.errors import InputError, SolverError
from wlq.numerics.game.law import Law
from wlq.numerics.game.penalty import (
    FAILURES,
    DynamicGame,
    Optimum,
    Shortcuts,
    best_penalty,
    critical_penalty,
    is_clearly_admissible,
    nominal_and_worst,
    reliably,
    saddle_point,
)
from wlq.numerics.game.saddle import Saddle
from wlq.numerics.linalg.dense import Array, padded
from wlq.numerics.linalg.stein import is_stable
from wlq.numerics.riccati.data import Game, Inadmissible
from wlq.numerics.riccati.modes import unstable_modes
from wlq.numerics.riccati.solver import Unstabilizable
from wlq.numerics.statistics.moments import Moments
from wlq.plants.system import System
from wlq.problems.assumptions import Assumptions, assess
from wlq.problems.failures import too_small
from wlq.problems.seam import MARGIN, Loop, Outcome
from wlq.support.weights import Weights

H_INFINITY_MULTIPLE = 1.01
"""The H∞ baseline is designed at this multiple of the critical penalty."""

_SURPLUS_TOLERANCE = 2e-2
"""The penalty's error enters the guarantee squared."""


_UNBOUNDED = (Unstabilizable, Inadmissible, OverflowError)


def _mean_cost(loop: Callable[[], DynamicGame], moments: Moments) -> float:
    try:
        return saddle_point(loop(), np.inf, moments).value
    except _UNBOUNDED:
        return np.inf


class BaseEngine(ABC):
    """State feedback over any horizon. `wlq.problems.seam.Engine` documents the methods."""

    horizon: int | None = None

    def __init__(self, system: System, weights: Weights, samples: Samples) -> None:
        self.system, self.weights, self.samples = system, weights, samples

    @property
    def _given(self) -> Game:
        """The plant and the cost, as the user gave them."""
        return Game(self.system.A, self.system.B, self.system.Xi, *self.weights)

    @property
    @abstractmethod
    def _plant(self) -> Game:
        """The affine game of one stage, or of each."""

    @property
    @abstractmethod
    def _dynamic_game(self) -> DynamicGame:
        """The state-feedback game."""

    @abstractmethod
    def _closed(self, law: Law) -> DynamicGame:
        """Return the game against a given law."""

    @abstractmethod
    def _signal_game(self, law: Law, signal: int) -> DynamicGame:
        """Return the game against a law, when the cost is the square of one entry of [x; u]."""

    def worst_rms(self, controller: AnyController, radius: float, signal: int) -> float:
        """Return the greatest root mean square of one entry of [x; u]."""
        try:
            game = self._signal_game(self._law(controller), signal)
            return best_penalty(game, self.samples.moments, radius).saddle.guarantee(radius) ** 0.5
        except (Unstabilizable, OverflowError):
            return np.inf

    def _sensed(self, controller: AnyController) -> Law:
        """Return a controller's law on the plant's state, with any noise in what it reads."""
        return controller._law()

    def _law(self, controller: AnyController) -> Law:
        """Return a controller's law on the state of `_plant`."""
        return self._sensed(controller)

    @cached_property
    def critical_penalty(self) -> float:
        return critical_penalty(self._dynamic_game, self.system.ndisturbances)

    def as_samples(self, value: Any, name: str = "samples") -> Samples:
        return as_samples(value, self.system, self.horizon, name, self.samples.memory)

    def as_controller(self, given: Any) -> AnyController:
        return as_controller(given, self.system, self.horizon, measured=False)

    def with_samples(self, samples: Samples) -> Self:
        engine = copy.copy(self)
        engine.samples = samples
        return engine

    def solve(
        self,
        penalty: float | None,
        radius: float | None,
        *,
        margin: float = MARGIN,
        progress: bool = False,
        rough: bool = False,
    ) -> Outcome:
        return self.state_feedback(penalty, radius, "auto", margin, rough)

    def state_feedback(
        self,
        penalty: float | None,
        radius: float | None,
        method: str,
        margin: float,
        rough: bool = False,
    ) -> Outcome:
        """Find the best gain on the state, by the given method for the Riccati equation."""
        optimum = self._optimum(self._dynamic_game, penalty, radius, method)
        controller = self._from_gain(optimum.saddle.K)
        return self._outcome(self._dynamic_game, controller, optimum, radius)

    def judge(
        self, controller: AnyController, penalty: float | None, radius: float | None
    ) -> Outcome:
        game = self._closed(self._law(controller))
        try:
            optimum = self._optimum(game, penalty, radius, "auto")
        except Unstabilizable:
            raise InputError(
                "controller: expected one that stabilizes the plant, got one that "
                + self.instability(controller)
            ) from None
        return self._outcome(game, controller, optimum, radius)

    def instability(self, controller: AnyController) -> str:
        law, A, B = controller._law(), self.system.A, self.system.B
        poles = unstable_modes(law.closed_matrix(A, B)).describe(self._loop_labels(law.order))
        hint = "Check its gains, and the order of its signals."
        if is_stable(law.closed_matrix(A, -B)):
            hint = "The other sign is stable: a gain means u = -K x, but a model gives u itself."
            if isinstance(controller, DynamicController):
                hint = (
                    "The other sign is stable. A model's output is the control itself, so for "
                    "negative feedback pass -controller; a gain means u = -K y."
                )
        return f"leaves {poles} unstable, so the cost is unbounded. {hint}"

    def expected(
        self, controller: AnyController, moments: Moments, forecast: Forecast | None
    ) -> float:
        return _mean_cost(lambda: self._closed(self._law(controller)), moments)

    def costs(
        self, controller: AnyController, radius: float, test: Samples | None
    ) -> tuple[float, float, float | None]:
        loop = cache(lambda: self._closed(self._law(controller)))
        try:
            nominal, worst = nominal_and_worst(loop(), self.samples.moments, radius)
        except _UNBOUNDED:
            nominal = worst = np.inf
        held_out = None
        if test is not None and test.forecast is not None:
            held_out = self.expected(controller, test.moments, test.forecast)
        elif test is not None:
            held_out = _mean_cost(loop, test.moments)
        return nominal, worst, held_out

    def surplus(self, resample: Moments) -> Callable[[float], float]:
        return self._surplus(resample, None)

    def underestimates(self, resamples: Moments) -> Array | None:
        return None

    def _surplus(self, resample: Moments, fixed: DynamicGame | None) -> Callable[[float], float]:
        """Design afresh at each radius, unless the loop is `fixed`."""
        game = fixed or self._dynamic_game

        def surplus(radius: float) -> float:
            saddle = best_penalty(game, resample, radius, Shortcuts(_SURPLUS_TOLERANCE)).saddle
            loop = fixed or self._closed(Law(-saddle.K, np.eye(saddle.K.shape[-1] - 1)))
            return saddle.guarantee(radius) - saddle_point(loop, np.inf, self.samples.moments).value

        return surplus

    def loop(self, controller: AnyController) -> Loop:
        return Loop(
            self._sensed(controller), self._given.weight, np.zeros(self.system.nstates), None
        )

    def baselines(self, margin: float = MARGIN) -> dict[str, Callable[[], AnyController]]:
        gain = cache(
            lambda penalty: self._optimum(self._dynamic_game, penalty, None, "auto").saddle.K
        )

        def alone(penalty: float) -> Controller:
            return self._from_gain(padded(gain(penalty)[..., :-1], 0, 1))

        return {
            "LQR": lambda: alone(np.inf),
            "LQG": lambda: self._from_gain(gain(np.inf)),
            "H-infinity": lambda: alone(H_INFINITY_MULTIPLE * self._h_infinity_level()),
        }

    def riccati_game(self) -> Game | None:
        return None

    def assumptions(self, penalty: float) -> Assumptions:
        """Tell which of the paper's assumptions hold."""
        if any(X.ndim == 3 and np.ptp(X, axis=0).any() for X in self._given):
            raise InputError(
                "The paper's assumptions are about a plant and weights that do not vary in time. "
                "Ask a problem built on one stage, system.at(t), or use critical_penalty."
            )
        try:
            admissible = penalty > self.critical_penalty
        except Unstabilizable:
            admissible = False
        shared = not self.samples.per_stage
        return assess(self._plant.linear().at(0), penalty, admissible=admissible, stationary=shared)

    def _from_gain(self, K: Array) -> Controller:
        """Return the controller for an affine gain on the state of `_plant`."""
        return Controller._from_gain(self.system, K)

    def _h_infinity_level(self) -> float:
        if self.critical_penalty == 0:
            raise SolverError("the disturbance costs nothing, so there is no H-infinity level")
        return self.critical_penalty

    def _optimum(
        self, game: DynamicGame, penalty: float | None, radius: float | None, method: str
    ) -> Optimum:
        moments = self.samples.moments
        if penalty is None:
            optimum = best_penalty(game, moments, radius or 0.0)
            if method == "auto":
                return optimum
            saddle = saddle_point(game, optimum.saddle.penalty, moments, method)
            return optimum._replace(saddle=saddle)

        def solve(working: DynamicGame) -> tuple[Saddle, bool]:
            saddle = working.solve(penalty, moments, method)
            return working.certified(saddle, moments), is_clearly_admissible(working, saddle)

        try:
            if penalty <= 0:
                raise Inadmissible
            saddle, clearly = reliably(game, solve)
        except FAILURES as failure:
            self._require_above_critical(game, penalty)
            if not (isinstance(failure, Inadmissible) and penalty < np.inf):
                raise
            if game.reconditioned is not None:  # Then the refusal was only rounding.
                with suppress(Inadmissible):
                    return Optimum(solve(game.reconditioned)[0], False)
            raise SolverError("the penalty is too near the critical one to decide") from None
        if not clearly or (game is self._dynamic_game and "critical_penalty" in vars(self)):
            self._require_above_critical(game, penalty)
        return Optimum(saddle, False)

    def _require_above_critical(self, game: DynamicGame, penalty: float) -> None:
        if penalty == np.inf:
            return
        own = game is self._dynamic_game
        critical = (
            self.critical_penalty if own else critical_penalty(game, self.system.ndisturbances)
        )
        if penalty <= critical:
            raise too_small(penalty, critical, "problem" if own else "controller") from None

    def _outcome(
        self, game: DynamicGame, controller: AnyController, optimum: Optimum, radius: float | None
    ) -> Outcome:
        saddle = optimum.saddle
        radius = saddle.radius if radius is None else radius
        if not math.isfinite(saddle.guarantee(radius)):
            raise OverflowError
        law = self._sensed(controller) if self.samples.forecast else None
        adversary = Adversary(self.system, self.samples, saddle.L / saddle.penalty, law)
        return Outcome(controller, adversary, saddle, radius, optimum.at_boundary)

    def _loop_labels(self, order: int) -> list[str]:
        return self.system.state_labels + controller_states(order)
