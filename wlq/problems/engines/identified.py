"""The average cost on an identified model, against the disturbance and the model's error."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any, Self

import numpy as np

from wlq.controllers.base import realization_of
from wlq.controllers.dynamic import from_realization
from wlq.controllers.given import AnyController, as_controller
from wlq.controllers.margins import LeastMargins
from wlq.controllers.stepping import Realization
from wlq.disturbances.samples import Samples
from wlq.errors import InputError
from wlq.numerics.game.law import Law
from wlq.numerics.game.model_error import Unbounded, game_with
from wlq.numerics.game.penalty import (
    DynamicGame,
    Optimum,
    Shortcuts,
    critical_penalty,
    nominal_and_worst,
)
from wlq.numerics.linalg.dense import Array, padded, symmetric, whitening
from wlq.numerics.riccati.data import Game
from wlq.numerics.statistics.moments import Moments
from wlq.numerics.synthesis.laws import holding_last, with_predictor
from wlq.numerics.synthesis.pi import best_pi
from wlq.numerics.synthesis.predictor import PredictorGame
from wlq.plants.data import details
from wlq.plants.identification import refitted
from wlq.plants.model import Model, identification_of, runs_of
from wlq.plants.residuals import (
    PAST_CONTROLS,
    delays_of,
    regressor_moments,
    rows_between,
    whitened_residuals,
)
from wlq.problems.engines.average import AverageEngine
from wlq.problems.engines.base import Setting
from wlq.problems.engines.integral import Finish
from wlq.problems.seam import MARGIN, PLAIN, Outcome, Wishes
from wlq.support.display import listed
from wlq.support.weights import Weights

_RIDGE = 1e-8
"""What the log never excited is taken to have had this share of the variance of its parts."""


class IdentifiedEngine(AverageEngine):
    """The game on [e; x; past controls], all of which the controller can work out."""

    def __init__(self, setting: Setting, samples: Samples, model: Model, kappa: float) -> None:
        super().__init__(setting, samples)
        self.model, self.kappa = model, kappa

    @classmethod
    def of(cls, model: Model, weights: Weights, moves: Array | None, kappa: float | None) -> Self:
        """Return the engine for weights on the outputs, and for κ or else the model's own."""
        system, runs, doubt, _ = identification_of(model)
        C, past = system.C[: len(weights.Q)], int(delays_of(system).max()) + PAST_CONTROLS
        on_state = Weights(symmetric(C.T @ weights.Q @ C), weights.R, C.T @ weights.N)
        samples = Samples(*whitened_residuals(system, runs), optimism=doubt.optimism)
        setting = Setting(system, on_state, moves, None, past)
        return cls(setting, samples, model, doubt.model_error if kappa is None else kappa)

    @cached_property
    def _unscaled(self) -> Game:
        return self._given.affine()

    @cached_property
    def _allowance(self) -> Game | None:
        """The game whose cost is κ²φᵀΣ⁻¹φ."""
        if not self.kappa:
            return None
        Sigma = regressor_moments(self.system, identification_of(self.model).runs)
        T = self.kappa * whitening(Sigma + _RIDGE * np.diag(Sigma.diagonal()), 0.0)
        x, u = np.hsplit(T, [self.plant.nstates])
        return self._plant.costing(padded(x, 0, 1), u)

    @cached_property
    def _dynamic_game(self) -> Any:
        return game_with(self._plant, self._allowance)

    def _against(self, law: Law, plant: Game) -> DynamicGame:
        return game_with(law.game(plant), self._allowance and law.game(self._allowance), law.K)

    def _closed(self, law: Law) -> DynamicGame:
        return self._against(law, self._plant)

    def _signal_game(self, law: Law, row: Array) -> DynamicGame:
        return self._against(law, self._costing(row))

    def _signals(self) -> dict[str, Array]:
        n, m = self.plant.B.shape
        rows = np.vstack([padded(self.plant.C, 0, m), np.eye(m, n + m, n)])
        names = self.plant.output_labels + self.plant.control_labels
        return {name: row[None] for name, row in zip(names, rows, strict=True)}

    def as_controller(self, given: Any) -> AnyController:
        return as_controller(given, self.system, None, measured=True)

    def as_samples(self, value: Any, name: str = "samples") -> Samples:
        """Take an array for whitened errors, and anything else for a log."""
        if isinstance(value, Samples | np.ndarray | None):
            return super().as_samples(value, name)
        return Samples(*whitened_residuals(self.system, runs_of(self.model, value)))

    def trained(self, start: int, split: int, stop: int) -> tuple[Self, Array]:
        _, runs, doubt, _ = identification_of(self.model)
        model = refitted(self.model, start, split)
        C = self.system.C[: len(self.system.C) - details(self.system).measured]
        Q, R = self.setting.weights.Q[: len(C), : len(C)], self.setting.weights.R
        kappa = None if self.kappa == doubt.model_error else self.kappa
        engine = self.of(
            model, Weights(Q, R, np.zeros((len(Q), len(R)))), self.setting.moves, kappa
        )
        rows = whitened_residuals(engine.system, rows_between(self.system, runs, start, stop))[0]
        return engine, np.vstack([np.zeros((stop - start, rows.shape[1])), rows])[start - stop :]

    def _goal(self, wishes: Wishes) -> LeastMargins:
        return LeastMargins(MARGIN if wishes.margin is None else wishes.margin, wishes.delay_margin)

    @property
    def _predictor(self) -> PredictorGame:
        order = self.system.nstates - len(self.system.C)
        return PredictorGame(self._plant, self.plant.C, order, self._moments, self._allowance)

    def _controller(self, law: Law, **more: Any) -> AnyController:
        return from_realization(Realization(self.system, self.system, law, **more))

    def _from_gain(self, K: Array, feedforward: Array | None = None) -> AnyController:
        return self._controller(self._predictor.law(K))

    def predicting(self, controller: AnyController) -> Law:
        law = realization_of(controller).law
        if law.estimator is None or realization_of(controller).plant is not self.system:
            law = with_predictor(law.visible(), self._predictor.law(0 * self._lq.K))
        return law

    def _designed(
        self,
        penalty: float | None,
        radius: float | None,
        wishes: Wishes,
        goal: LeastMargins,
        finish: Finish | None,
    ) -> Outcome:
        def score(law: Law) -> float:
            return goal.score(self.system, finish(law) if finish else law)

        ideal = self._optimum(self._dynamic_game, penalty, radius, "auto").saddle
        law = self._predictor.law(ideal.K)
        if score(law) < 1:
            spent = (
                max(ideal.radius**2 - ideal.allowance**2, 0.0) ** 0.5 if radius is None else radius
            )
            law = self._predictor.with_margins(spent, goal.disk, goal.delay / self.system.dt, score)
        outcome = self.judge(self.wrapped(law, finish), penalty, radius)
        return outcome._replace(warning=goal.missed(self.system, finish(law) if finish else law))

    def _optimum(
        self,
        game: DynamicGame,
        penalty: float | None,
        radius: float | None,
        method: str,
        shortcuts: Shortcuts | None = None,
    ) -> Optimum:
        if penalty == np.inf and self.kappa:
            raise InputError(
                "penalty: expected a finite one, as the model's error makes the guarantee infinite "
                "otherwise. Pass radius=0, or build the problem with model_error=0."
            )
        try:
            return super()._optimum(game, penalty, radius, method, shortcuts)
        except Unbounded:
            raise self._unbounded(game is self._dynamic_game) from None

    @cached_property
    def critical_penalty(self) -> float:
        try:
            return critical_penalty(self._dynamic_game, self.system.ndisturbances)
        except Unbounded:
            raise self._unbounded(True) from None

    def _unbounded(self, always: bool) -> InputError:
        subject = "log: it is too short, or too quiet, to promise anything: with any controller,"
        return InputError(
            f"{subject if always else 'controller: it has no guarantee:'} some plant that fits the "
            f"log of {listed(self.system.output_labels)} as well as the model does is unstable. "
            "Run a longer test with larger steps or, if you know the model to be better than the "
            f"log shows, pass a model_error below {self.kappa:.2g}."
        )

    def breakdown(self, controller: AnyController, radius: float, total: float) -> dict[str, float]:
        exact = self._law(controller).steady(self._plant)
        nominal, disturbed = (
            min(X, total) for X in nominal_and_worst(exact, self._moments, radius)
        )
        return {
            "nominal": nominal,
            "disturbance": disturbed - nominal,
            "model error": total - disturbed,
        }

    def surplus(self, resample: Moments) -> Callable[[float], float]:
        return self._surplus(resample, self._closed(self._law(self._from_gain(self._lq.K))))

    def baselines(self, wishes: Wishes = PLAIN) -> dict[str, Callable[[], AnyController]]:
        rivals: dict[str, Callable[[], AnyController]] = {
            "LQG": lambda: self._from_gain(self._lq.K)
        }
        if self.system.ncontrols == len(self.system.C) - details(self.system).measured == 1:
            rivals["PI"] = lambda: self._pi(self._goal(wishes))
        return rivals

    def _pi(self, goal: LeastMargins) -> AnyController:
        u, y = (
            np.vstack(X)[:, 0].std() for X in zip(*identification_of(self.model).runs, strict=True)
        )
        law = best_pi(self._plant, self.plant.C, u / y, lambda law: goal.score(self.system, law))
        return self._controller(holding_last(law))
