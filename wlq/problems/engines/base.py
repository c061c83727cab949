"""Solving and judging, as every problem does them."""

from __future__ import annotations

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from wlq.controllers.adversary import Adversary
from wlq.controllers.base import realization_of
from wlq.controllers.dynamic import DynamicController, from_realization
from wlq.controllers.given import AnyController, as_controller
from wlq.controllers.static import from_gain
from wlq.controllers.stepping import Realization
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
from wlq.numerics.linalg.dense import Array, identity, padded
from wlq.numerics.linalg.stein import is_stable
from wlq.numerics.riccati.data import Game, Inadmissible
from wlq.numerics.riccati.modes import unstable_modes
from wlq.numerics.riccati.solver import Unstabilizable
from wlq.numerics.statistics.moments import Moments
from wlq.numerics.synthesis.laws import constant_mean, static, with_known_states, with_prediction
from wlq.plants.data import details, game_of, measuring_state, with_past
from wlq.plants.system import System
from wlq.problems.assumptions import Assumptions, assess
from wlq.problems.failures import too_small
from wlq.problems.seam import H_INFINITY_MULTIPLE, PLAIN, Loop, Outcome, Wishes
from wlq.support.weights import Weights

_SURPLUS_TOLERANCE = 2e-2
"""The penalty's error enters the guarantee squared."""


_UNBOUNDED = (Unstabilizable, Inadmissible, OverflowError)


def _mean_cost(loop: Callable[[], DynamicGame], moments: Moments) -> float:
    try:
        return saddle_point(loop(), np.inf, moments).value
    except _UNBOUNDED:
        return np.inf


class Setting(NamedTuple):
    """All of a problem that does not depend on its samples or its kind."""

    system: System
    weights: Weights
    moves: Array | None = None
    """The weight on u(t) − u(t−1)."""
    scale: Array | None = None
    past: int = 0
    """The fewest past controls to keep among the states."""

    def enlarged(self) -> tuple[System, Game]:
        """Return the plant with its past controls as states, and its linear game."""
        plant = with_past(self.system, max(self.past, self.moves is not None))
        if plant is self.system:
            return plant, game_of(plant, self.weights)
        (n, m), more, (Q, R, N) = self.system.B.shape[-2:], details(plant).past, self.weights
        game = game_of(plant, Weights(padded(Q, more, more), R, padded(N, more, 0)))
        if self.moves is None:
            return plant, game
        last = np.eye(m, n + more, n)
        return plant, game._replace(
            Q=game.Q + last.T @ self.moves @ last, R=R + self.moves, N=game.N - last.T @ self.moves
        )


class BaseEngine(ABC):
    """State feedback over any horizon. `wlq.problems.seam.Engine` documents the methods."""

    horizon: int | None = None

    def __init__(self, setting: Setting, samples: Samples) -> None:
        self.setting, self.system, self.scale = setting, setting.system, setting.scale
        self.samples, (self.plant, self._given) = samples, setting.enlarged()

    @property
    def _moments(self) -> Moments:
        """The samples' moments, in the units in which the game measures them."""
        return self.samples.moments.over(self.scale)

    def _scaled(self, game: Game) -> Game:
        return game if self.scale is None else game._replace(Xi=game.Xi * self.scale)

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
    def _signal_game(self, law: Law, row: Array) -> DynamicGame:
        """Return the game against a law, when the cost is the square of row·[x; u]."""

    def _signals(self) -> dict[str, Array]:
        """Return the signals that a user may ask about, as rows on [x; u]."""
        names, (n, m) = self.plant.state_labels + self.plant.control_labels, self.plant.B.shape[-2:]
        return {names[i]: np.eye(1, n + m, i) for i in np.r_[: self.system.nstates, n : n + m]}

    def worst_rms(self, controller: AnyController, radius: float) -> dict[str, float]:
        def worst(row: Array) -> float:
            try:
                game = self._signal_game(self._law(controller), row)
                return best_penalty(game, self._moments, radius).saddle.guarantee(radius) ** 0.5
            except (Unstabilizable, OverflowError):
                return np.inf

        return {name: worst(row) for name, row in self._signals().items()}

    def breakdown(self, controller: AnyController, radius: float, total: float) -> dict[str, float]:
        nominal = min(self.expected(controller, self.samples.moments, self.samples.forecast), total)
        return {"nominal": nominal, "disturbance": total - nominal}

    def _sensed(self, controller: AnyController) -> Law:
        """Return a controller's law on the plant's state, with any noise in what it reads."""
        return realization_of(controller).feedback.on(self.plant.nstates)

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

    def trained(self, start: int, split: int, stop: int) -> tuple[Self, Array]:
        window = self.samples.window(start, split, "train")
        return self.with_samples(window), np.asarray(self.samples.log)[start:stop]

    def solve(self, penalty: float | None, radius: float | None, wishes: Wishes = PLAIN) -> Outcome:
        optimum = self._optimum(self._dynamic_game, penalty, radius, wishes.method)
        controller = self._from_gain(optimum.saddle.K)
        return self._outcome(self._dynamic_game, controller, optimum, radius)

    def predicting(self, controller: AnyController) -> Law:
        if (law := realization_of(controller).law).estimator is not None:
            return law
        law = self._sensed(controller)
        S = None if law.S is None else law.S @ law.C
        return self._running(Law(-law.K, identity(self.plant.nstates), None, S, law.Psi))

    def _running(self, law: Law, W: Array | None = None) -> Law:
        """Turn a law on the plant's state into one that needs only the user's, and predicts it."""
        plant, n = self._given.affine(self.plant.offset), self.system.nstates
        if W is None:
            mean = np.mean(self.samples.log, axis=0) if self.samples.forecast else None
            W = constant_mean(law, self.samples.moments.mean if mean is None else mean)
        return with_known_states(
            with_prediction(law, plant, W, n), plant, np.eye(n, self.plant.nstates)
        )

    def _controller(self, law: Law, **more: Any) -> AnyController:
        """Wrap a law on what is read."""
        return from_realization(Realization(self.system, measuring_state(self.system), law, **more))

    def judge(
        self,
        controller: AnyController,
        penalty: float | None,
        radius: float | None,
        shortcuts: Shortcuts | None = None,
    ) -> Outcome:
        game = self._closed(self._law(controller))
        try:
            optimum = self._optimum(game, penalty, radius, "auto", shortcuts)
        except Unstabilizable:
            raise InputError(
                "controller: expected one that stabilizes the plant, got one that "
                + self.instability(controller)
            ) from None
        return self._outcome(game, controller, optimum, radius)

    def instability(self, controller: AnyController) -> str:
        law, A, B = self._sensed(controller), self.plant.A, self.plant.B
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
        return _mean_cost(lambda: self._closed(self._law(controller)), moments.over(self.scale))

    def costs(
        self, controller: AnyController, radius: float, test: Samples | None
    ) -> tuple[float, float, float | None]:
        loop = cache(lambda: self._closed(self._law(controller)))
        try:
            nominal, worst = nominal_and_worst(loop(), self._moments, radius)
        except _UNBOUNDED:
            nominal = worst = np.inf
        held_out = None
        if test is not None and test.forecast is not None:
            held_out = self.expected(controller, test.moments, test.forecast)
        elif test is not None:
            held_out = _mean_cost(loop, test.moments.over(self.scale))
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
            loop = fixed or self._closed(static(saddle.K))
            return saddle.guarantee(radius) - saddle_point(loop, np.inf, self._moments).value

        return surplus

    def loop(self, controller: AnyController) -> Loop:
        law, start = self._sensed(controller), np.zeros(self.plant.nstates)
        return Loop(self.plant, controller, law, self._given.weight, start, None)

    def baselines(self, wishes: Wishes = PLAIN) -> dict[str, Callable[[], AnyController]]:
        gain = cache(
            lambda penalty: self._optimum(self._dynamic_game, penalty, None, "auto").saddle.K
        )

        def level() -> float:
            return H_INFINITY_MULTIPLE * self._h_infinity_level()

        def alone(penalty: float) -> AnyController:
            return self._from_gain(padded(gain(penalty)[..., :-1], 0, 1))

        return {
            "LQR": lambda: alone(np.inf),
            "LQG": lambda: self._from_gain(gain(np.inf)),
            "H-infinity": lambda: alone(level()),
            "H-infinity with offset": lambda: self._from_gain(gain(level())),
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

    def _from_gain(self, K: Array, feedforward: Array | None = None) -> AnyController:
        """Return the controller for an affine gain on the plant's state."""
        if self.plant is self.system:
            return from_gain(self.system, K, feedforward)
        return self._controller(self._running(static(K)), feedforward=feedforward)

    def _h_infinity_level(self) -> float:
        if self.critical_penalty == 0:
            raise SolverError("the disturbance costs nothing, so there is no H-infinity level")
        return self.critical_penalty

    def _optimum(
        self,
        game: DynamicGame,
        penalty: float | None,
        radius: float | None,
        method: str,
        shortcuts: Shortcuts | None = None,
    ) -> Optimum:
        moments = self._moments
        if penalty is None:
            optimum = best_penalty(game, moments, radius or 0.0, shortcuts)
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
        if radius is None:
            radius = saddle.radius
            if saddle.allowance:
                radius = math.sqrt(max(radius**2 - saddle.allowance**2, 0.0))
        if not math.isfinite(saddle.guarantee(radius)):
            raise OverflowError
        move = saddle.L / saddle.penalty
        move = move if self.scale is None else self.scale[:, None] * move
        adversary = self.adversary(controller, move)
        return Outcome(controller, adversary, saddle, radius, optimum.at_boundary)

    def adversary(self, controller: AnyController, move: Array) -> Adversary:
        """Return the adversary with a given gain. It keeps a copy of a controller that it can."""
        rival, sees_more = None, move.shape[-1] > self.plant.nstates + 1
        if self.samples.forecast or (
            sees_more and realization_of(controller).law.estimator is not None
        ):
            rival = self._sensed(controller)
        return Adversary(self.plant, self.samples, move, rival)

    def _loop_labels(self, order: int) -> list[str]:
        return self.plant.state_labels + controller_states(order)
