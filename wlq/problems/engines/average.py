"""The average cost."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property, partial
from operator import attrgetter
from typing import Any, Self

import numpy as np

from wlq.controllers.base import realization_of
from wlq.controllers.given import AnyController
from wlq.controllers.margins import LeastMargins
from wlq.disturbances.forecast import Forecast, model_of
from wlq.disturbances.samples import Samples
from wlq.errors import InputError, PenaltyTooSmallError
from wlq.numerics.game.law import Law
from wlq.numerics.game.penalty import FAILURES, DynamicGame, Optimum, Shortcuts, saddle_point
from wlq.numerics.game.saddle import Saddle
from wlq.numerics.game.steady import SteadyGame, without_roundoff
from wlq.numerics.linalg.dense import Array, padded
from wlq.numerics.riccati.data import Game
from wlq.numerics.statistics.moments import Moments
from wlq.numerics.synthesis.forecast_filter import ForecastFilter, with_forecast
from wlq.numerics.synthesis.laws import static, with_known_states
from wlq.numerics.synthesis.search import least_passing
from wlq.plants.data import details, require_constant
from wlq.plants.inverses import left_inverse
from wlq.problems.engines.base import BaseEngine, Setting
from wlq.problems.engines.integral import Finish, IntegralAction
from wlq.problems.seam import MARGIN, PLAIN, Outcome, Wishes

FORECAST_LQG = "LQG with forecast"

_WEAKER = (1.1, 1.3, 2.0, 4.0, np.inf)

_WITHIN_REACH = 0.9
"""The share of the margin of the gain on x that is aimed for, if more than it has is asked."""

_LARGE = 100
"""Past so many states, a radius is chosen on the undamped gain, and LQG's gain is not tried."""

_LOOSE, _TIGHT = 3e-2, 1e-4
"""The tolerances in the radius for its gain, and for its guarantee, whose error is the square."""

_FAINT = 1e-6

_DAMPINGS = range(-4, 16, 2)
"""The ladder of log₁₀ ρ on which the margin is first looked for."""

_EFFORTS = range(-3, 9)
"""The same for a further weight on the control, relative to its curvature."""

_ROOM_TO_FORECAST = 1.1
"""A gain that is made gentler gets this much more margin, which the forecast then uses."""


class AverageEngine(BaseEngine):
    """The long-run average cost, under state feedback. A forecast makes the plant larger."""

    def __init__(self, setting: Setting, samples: Samples) -> None:
        require_constant(setting.system, "an average cost", " Or use FiniteHorizonMinimax.")
        super().__init__(setting, samples)
        self._forecast = samples.forecast

    @cached_property
    def _unscaled(self) -> Game:
        """The affine game on the plant's own states, in the user's units."""
        return without_roundoff(self._given).affine(self.plant.offset)

    @cached_property
    def _plant(self) -> Game:
        if self._forecast is None:
            return self._scaled(self._unscaled)
        return self._scaled(with_forecast(self._unscaled, model_of(self._forecast)))

    @cached_property
    def _memoryless(self) -> Self:
        """The engine that takes the log's rows for independent samples."""
        return self._renewed(Samples(self.samples.log))

    def _renewed(self, samples: Samples) -> Self:
        """Return the engine for another forecast, with none of the work done for this one."""
        return type(self)(self.setting, samples)

    def with_samples(self, samples: Samples) -> Self:
        if samples.forecast is self._forecast:
            return super().with_samples(samples)
        return self._renewed(samples)

    @cached_property
    def _dynamic_game(self) -> Any:
        return SteadyGame(self._plant)

    def _law(self, controller: AnyController) -> Law:
        return self._sensed(controller).on(len(self._plant.A) - 1)

    def _closed(self, law: Law) -> DynamicGame:
        loop, plant = law.steady(self._plant), self._dynamic_game
        if loop.drifts < plant.drifts:
            # A mode that was only just taken to drift must do so here too, if the law ignores it.
            exact = law.steady(plant.coordinates.as_solved(self._plant))
            return exact if exact.drifts > loop.drifts else loop
        return loop

    def _costing(self, row: Array) -> Game:
        x, u = np.hsplit(row, [self.plant.nstates])
        return self._plant.costing(padded(x, 0, len(self._plant.A) - x.size), u)

    def _signal_game(self, law: Law, row: Array) -> DynamicGame:
        return law.steady(self._costing(row))

    def solve(self, penalty: float | None, radius: float | None, wishes: Wishes = PLAIN) -> Outcome:
        goal, integral = self._goal(wishes), wishes.offset_free
        if integral is not False and (integral or details(self.system).origin is not None):
            action = IntegralAction(self, self._given.R, integral)
            if action.possible:
                design = partial(self._designed, penalty, radius, wishes, goal)
                plain = design(None)
                if wishes.rough:
                    return plain._replace(rough=True)
                return action.added(plain, penalty, radius, goal, design)
        return self._designed(penalty, radius, wishes, goal, None)

    def _goal(self, wishes: Wishes) -> LeastMargins:
        margin = MARGIN if wishes.margin is None else wishes.margin
        return LeastMargins(0.0 if self._forecast is None else margin, wishes.delay_margin)

    def wrapped(self, law: Law, finish: Finish | None) -> AnyController:
        """Return the controller for a law that predicts the plant."""
        if finish is None:
            return self._controller(law)
        return self._controller(finish(law), offset_free=finish.time_constant)

    def _designed(
        self,
        penalty: float | None,
        radius: float | None,
        wishes: Wishes,
        goal: LeastMargins,
        finish: Finish | None,
    ) -> Outcome:
        """Find the best controller that meets the goal once it is finished."""
        if self._forecast is None and not any(goal) and finish is None:
            return super().solve(penalty, radius, wishes)
        game, large = self._dynamic_game, len(self._plant.A) > _LARGE
        loose = Shortcuts(_LOOSE) if large and self._forecast else None
        optimum = self._optimum(game, penalty, radius, wishes.method, loose)
        ideal = optimum.saddle
        if large and wishes.rough:
            outcome = self._outcome(
                game, self._damped(ideal, LeastMargins(), None)[0], optimum, radius
            )
            nominal = saddle_point(self._closed(static(ideal.K)), np.inf, self._moments).value
            return outcome._replace(rough=True, nominal=nominal)
        controller, share, damped = self._damped(ideal, goal, finish)
        try:
            outcome = self.judge(
                controller,
                penalty,
                radius,
                Shortcuts(_TIGHT, ideal.penalty, smooth=True) if large else None,
            )
        except PenaltyTooSmallError as error:
            cause = " Meeting the margins raised it above the problem's; margin=0 does not damp."
            message = f"{error}{cause}" if damped else str(error)
            raise PenaltyTooSmallError(message, error.critical_penalty) from None
        if damped and radius and wishes.rough:
            outcome = outcome._replace(rough=True)
        elif damped and radius and not large:  # Damping can undo what it had over LQG's gain.
            outcome = self._or_lqg(outcome, goal.times(share), finish)
        if share == 1:
            return outcome
        if self._may_detune(goal, finish):
            law = realization_of(outcome.controller).law
            return outcome._replace(warning=goal.missed(self.system, law))
        return outcome._replace(
            warning=f"The gain on the state has too little margin for margin={goal.disk:g} even "
            f"without the forecast, so {share * goal.disk:.3g} was aimed for. Ask for that, or "
            "raise R."
        )

    def _or_lqg(self, outcome: Outcome, goal: LeastMargins, finish: Finish | None) -> Outcome:
        """Return LQG with the forecast instead, if it has the margin and guarantees more."""
        with suppress(*FAILURES):
            controller, share, _ = self._damped(self._lq, goal, finish)
            if share == 1:
                other = self.judge(controller, None, outcome.radius)
                return min(outcome, other, key=attrgetter("guarantee"))
        return outcome

    @property
    def _lq(self) -> Saddle:
        return saddle_point(self._dynamic_game, np.inf, self._moments)

    def _may_detune(self, goal: LeastMargins, finish: Finish | None) -> bool:
        """Tell whether wlq adds lag of its own to the loop, and so may make the control dearer."""
        return bool(goal.delay or finish or self.plant is not self.system)

    def _damped(
        self, ideal: Saddle, goal: LeastMargins, finish: Finish | None
    ) -> tuple[AnyController, float, bool]:
        """Return a controller, the share of the goal that it has, and whether it was changed."""
        n = self.plant.nstates

        def score(K: Array, rho: float) -> float:
            if finish:
                return goal.score(self.system, finish(self._running(*self._recovery.law(K, rho))))
            law = static(K[:, np.r_[:n, -1]]) if rho == np.inf else self._recovery.law(K, rho)[0]
            return goal.score(self.system, with_known_states(law, self._unscaled, self._reading))

        K, rho, share = ideal.K, 0.0, 1.0
        if changed := score(K, 0.0) < 1:
            if out_of_reach := score(K, np.inf) <= 1:
                K, share = self._within_reach(ideal, score, self._may_detune(goal, finish))
            if not out_of_reach or score(K, 0.0) < share:
                damped = cache(lambda level: score(K, 10.0**level) / share)
                level = least_passing(damped, _DAMPINGS, 0.02)
                rho = 10.0**level if damped(level) >= 1 else np.inf
        law, W = self._recovery.law(K, rho)
        if not (law.order or finish):
            return self._from_gain(K), share, changed
        return self.wrapped(self._running(law, W), finish), share, changed

    @property
    def _reading(self) -> Array:
        return np.eye(self.system.nstates, self.plant.nstates)

    def _within_reach(
        self, ideal: Saddle, score: Callable[[Array, float], float], detune: bool
    ) -> tuple[Array, float]:
        """Return a gain, and the share of the goal that damping can give it.

        Gains grow as the penalty nears the critical one, so a weaker adversary may leave enough.
        """
        game, plant, moments = self._dynamic_game, self._plant, self._moments
        weaker = [ideal.penalty * multiple for multiple in _WEAKER if ideal.penalty < np.inf]
        gains = [ideal.K, *(saddle_point(game, level, moments).K for level in weaker)]
        reach = [score(K, np.inf) for K in gains]
        if detune and max(reach) <= 1:
            H = plant.R + plant.B.T @ self._lq.P @ plant.B

            def gentler(level: float) -> Array:
                dearer = SteadyGame(plant._replace(R=plant.R + 10.0**level * H))
                return saddle_point(dearer, np.inf, moments).K

            room = _ROOM_TO_FORECAST if len(plant.A) > self.plant.nstates + 1 else 1 + _FAINT
            level = least_passing(lambda x: score(gentler(x), np.inf) / room, _EFFORTS, 0.01)
            gains.append(gentler(level))
            reach.append(score(gains[-1], np.inf))
        share = 1.0 if max(reach) > 1 else _WITHIN_REACH * max(reach)
        return gains[np.argmax(np.array(reach) > share)], float(share)

    @property
    def _recovery(self) -> ForecastFilter:
        if self._forecast is None:  # Then the engine may be shared by several sets of samples.
            return ForecastFilter(
                self._unscaled, 0 * self.plant.Xi.T, self.samples.model, self.samples.moments.mean
            )
        return self._forecast_recovery

    @cached_property
    def _forecast_recovery(self) -> ForecastFilter:
        model, Xi = self.samples.model, self.plant.Xi
        inverse: Array | None = 0 * Xi.T
        if len(model.coefficients):
            plain = self._memoryless
            cost, drift = plain._lq.P.diagonal()[:-1], plain._dynamic_game.coordinates.drift
            inverse = left_inverse(Xi, np.sqrt(abs(cost) + _FAINT * drift.scale**2))
        if inverse is None:
            raise InputError(
                "system: expected disturbances that the states tell apart, since a controller with "
                "a memory recovers them from the states, got a Xi whose columns are dependent. "
                "Merge the disturbances that act alike into one, or use memory=0."
            )
        return ForecastFilter(self._unscaled, inverse, model, self.samples.moments.mean)

    def expected(
        self, controller: AnyController, moments: Moments, forecast: Forecast | None
    ) -> float:
        if forecast is self._forecast:
            return super().expected(controller, moments, forecast)
        engine = self._renewed(self.samples)
        engine._forecast = forecast
        return engine.expected(controller, moments, forecast)

    def baselines(self, wishes: Wishes = PLAIN) -> dict[str, Callable[[], AnyController]]:
        if self._forecast is None:
            return self._usual_baselines()
        usual = list(self._memoryless._usual_baselines().items())
        aware = FORECAST_LQG, lambda: self.solve(np.inf, None, wishes).controller
        return dict([*usual[:-2], aware, *usual[-2:]])

    def _usual_baselines(self) -> dict[str, Callable[[], AnyController]]:
        return super().baselines()

    def riccati_game(self) -> Game | None:
        return None if self._forecast or self.plant is not self.system else self._plant.linear()

    def _outcome(
        self, game: Any, controller: AnyController, optimum: Optimum, radius: float | None
    ) -> Outcome:
        outcome = super()._outcome(game, controller, optimum, radius)
        drift, mean, named = game.coordinates.drift, optimum.saddle.X[:, -1].copy(), None
        if drift.values.size:
            mean[drift.states] = np.nan
            named = drift.describe(self._loop_labels(len(mean) - 1 - self.plant.nstates))
        return outcome._replace(mean_state=mean[: self.system.nstates], drift=named)
