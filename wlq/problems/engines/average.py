"""The average cost."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from operator import attrgetter
from typing import Self

import numpy as np

from wlq.controllers.dynamic import DynamicController
from wlq.controllers.given import AnyController
from wlq.disturbances.forecast import Forecast
from wlq.disturbances.samples import Samples
from wlq.errors import InputError, PenaltyTooSmallError
from wlq.numerics.game.law import Law
from wlq.numerics.game.penalty import FAILURES, DynamicGame, Optimum, saddle_point
from wlq.numerics.game.saddle import Saddle
from wlq.numerics.game.steady import SteadyGame, without_roundoff
from wlq.numerics.linalg.dense import Array, padded
from wlq.numerics.riccati.data import Game
from wlq.numerics.statistics.moments import Moments
from wlq.numerics.synthesis.damping import Recovery, with_forecast
from wlq.plants.inverses import left_inverse
from wlq.plants.system import System, require_constant
from wlq.problems.engines.base import BaseEngine
from wlq.problems.seam import MARGIN, Outcome
from wlq.support.weights import Weights

FORECAST_LQG = "LQG with forecast"

_WEAKER = (1.1, 1.3, 2.0, 4.0, np.inf)

_WITHIN_REACH = 0.9
"""The share of the margin of the gain on x that is aimed for, if more than it has is asked."""

_FAINT = 1e-6


class AverageEngine(BaseEngine):
    """The long-run average cost, under state feedback. A forecast makes the plant larger."""

    def __init__(self, system: System, weights: Weights, samples: Samples) -> None:
        require_constant(system, "an average cost", " Or use FiniteHorizonMinimax.")
        super().__init__(system, weights, samples)
        self._forecast = samples.forecast

    @cached_property
    def _plant(self) -> Game:
        if self._forecast is not None:
            return with_forecast(self._memoryless._plant, self._forecast._model)
        return without_roundoff(self._given).affine(self.system.offset)

    @cached_property
    def _memoryless(self) -> Self:
        """The engine that takes the log's rows for independent samples."""
        return self._under(Samples(self.samples.log), None)

    def _under(self, samples: Samples, forecast: Forecast | None) -> Self:
        """Return the engine for another forecast, without the work that depends on this one."""
        engine, kind = super().with_samples(samples), type(self)
        for name in vars(self):
            if isinstance(getattr(kind, name, None), cached_property):
                del vars(engine)[name]
        engine._forecast = forecast
        return engine

    def with_samples(self, samples: Samples) -> Self:
        if samples.forecast is self._forecast:
            return super().with_samples(samples)
        return self._under(samples, samples.forecast)

    @cached_property
    def _dynamic_game(self) -> SteadyGame:
        return SteadyGame(self._plant)

    def _law(self, controller: AnyController) -> Law:
        law = self._sensed(controller)
        return law._replace(C=self._on_plant(law.C))

    def _on_plant(self, C: Array) -> Array:
        """Extend a map on x to the forecast's state, which it does not see."""
        return padded(C, 0, len(self._plant.A) - 1 - C.shape[1])

    def _closed(self, law: Law) -> SteadyGame:
        loop, plant = law.steady(self._plant), self._dynamic_game
        if loop.drifts < plant.drifts:
            # A mode that was only just taken to drift must do so here too, if the law ignores it.
            exact = law.steady(plant.coordinates.as_solved(self._plant))
            return exact if exact.drifts > loop.drifts else loop
        return loop

    def _signal_game(self, law: Law, signal: int) -> SteadyGame:
        x, u = np.hsplit(np.eye(1, sum(self.system.B.shape), signal), [self.system.nstates])
        return law.steady(self._plant.costing(padded(self._on_plant(x), 0, 1), u))

    def state_feedback(
        self,
        penalty: float | None,
        radius: float | None,
        method: str,
        margin: float,
        rough: bool = False,
    ) -> Outcome:
        if self._forecast is None:
            return super().state_feedback(penalty, radius, method, margin)
        ideal = self._optimum(self._dynamic_game, penalty, radius, method).saddle
        controller, aim, damped = self._damped(ideal, margin)
        try:
            outcome = self.judge(controller, penalty, radius)
        except PenaltyTooSmallError as error:
            cause = " Damping the forecast raised it above the problem's; margin=0 does not damp."
            raise PenaltyTooSmallError(f"{error}{cause * damped}", error.critical_penalty) from None
        if damped and radius:  # Damping can undo what little the ideal gain had over LQG's.
            outcome = outcome._replace(rough=True) if rough else self._or_lqg(outcome, aim)
        if aim == margin:
            return outcome
        return outcome._replace(
            warning=f"The gain on the state has too little margin for margin={margin:g} even "
            f"without the forecast, so {aim:.3g} was aimed for. Ask for that, or raise R."
        )

    def _or_lqg(self, outcome: Outcome, margin: float) -> Outcome:
        """Return LQG with the forecast instead, if it has the margin and guarantees more."""
        lq = saddle_point(self._dynamic_game, np.inf, self.samples.moments)
        with suppress(*FAILURES):
            controller, aim, _ = self._damped(lq, margin)
            if aim == margin:
                other = self.judge(controller, None, outcome.radius)
                return min(outcome, other, key=attrgetter("guarantee"))
        return outcome

    def _damped(self, ideal: Saddle, margin: float) -> tuple[AnyController, float, bool]:
        """Return a controller, the margin that it was given, and whether that took any change."""
        recovery, K, rho = self._recovery, ideal.K, 0.0
        if changed := bool(margin) and recovery.margin(K, 0.0) < margin:
            if out_of_reach := recovery.margin(K, np.inf) <= margin:
                K, margin = self._within_reach(ideal, margin)
            if not out_of_reach or recovery.margin(K, 0.0) < margin:
                rho = recovery.least_damping(K, margin)
        law = recovery.law(K, rho)
        if not law.order:
            return self._from_gain(K), margin, changed
        return DynamicController._described(self.system._measuring_state(), law), margin, changed

    def _within_reach(self, ideal: Saddle, margin: float) -> tuple[Array, float]:
        """Return a gain and a margin that damping can give it, when the ideal gain has too little.

        Gains grow as the penalty nears the critical one, so a weaker adversary may leave enough.
        """
        game, moments = self._dynamic_game, self.samples.moments
        weaker = [ideal.penalty * multiple for multiple in _WEAKER if ideal.penalty < np.inf]
        gains = [ideal.K, *(saddle_point(game, level, moments).K for level in weaker)]
        reach = np.array([self._recovery.margin(K, np.inf) for K in gains])
        aim = margin if reach.max() > margin else _WITHIN_REACH * reach.max()
        return gains[np.argmax(reach > aim)], float(aim)

    @cached_property
    def _recovery(self) -> Recovery:
        assert self._forecast is not None
        plain, model = self._memoryless, self._forecast._model
        inverse: Array | None = 0 * self.system.Xi.T
        if self._forecast.order:
            game = plain._dynamic_game
            cost = saddle_point(game, np.inf, plain.samples.moments).P.diagonal()[:-1]
            scale = np.sqrt(abs(cost) + _FAINT * game.coordinates.drift.scale**2)
            inverse = left_inverse(self.system.Xi, scale)
        if inverse is None:
            raise InputError(
                "system: expected disturbances that the states tell apart, since a controller with "
                "a memory recovers them from the states, got a Xi whose columns are dependent. "
                "Merge the disturbances that act alike into one, or use memory=0."
            )
        return Recovery(plain._plant, inverse, model, self.samples.moments.mean)

    def expected(
        self, controller: AnyController, moments: Moments, forecast: Forecast | None
    ) -> float:
        if forecast is self._forecast:
            return super().expected(controller, moments, forecast)
        return self._under(self.samples, forecast).expected(controller, moments, forecast)

    def baselines(self, margin: float = MARGIN) -> dict[str, Callable[[], AnyController]]:
        if self._forecast is None:
            return self._usual_baselines()
        usual = list(self._memoryless._usual_baselines().items())
        aware = FORECAST_LQG, lambda: self.solve(np.inf, None, margin=margin).controller
        return dict([*usual[:-1], aware, usual[-1]])

    def _usual_baselines(self) -> dict[str, Callable[[], AnyController]]:
        return super().baselines()

    def riccati_game(self) -> Game | None:
        return None if self._forecast else self._plant.linear()

    def _outcome(
        self, game: DynamicGame, controller: AnyController, optimum: Optimum, radius: float | None
    ) -> Outcome:
        assert isinstance(game, SteadyGame)
        outcome = super()._outcome(game, controller, optimum, radius)
        drift, mean, named = game.coordinates.drift, optimum.saddle.X[:, -1].copy(), None
        if drift.values.size:
            mean[drift.states] = np.nan
            named = drift.describe(self._loop_labels(len(mean) - 1 - self.system.nstates))
        return outcome._replace(mean_state=mean[: self.system.nstates], drift=named)
