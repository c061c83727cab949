"""The average cost under output feedback."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property, partial
from typing import Any, Self

import numpy as np

from wlq.controllers.base import realization_of
from wlq.controllers.dynamic import from_law
from wlq.controllers.given import AnyController, as_controller
from wlq.controllers.margins import LeastMargins
from wlq.disturbances.samples import Samples
from wlq.errors import NotStabilizableError, PenaltyTooSmallError, SolverError
from wlq.numerics.game.law import Law
from wlq.numerics.game.penalty import FAILURES, saddle_point
from wlq.numerics.linalg.dense import TINY, Array, identity, padded
from wlq.numerics.linalg.stein import is_stable
from wlq.numerics.riccati.data import Game
from wlq.numerics.riccati.modes import unobservable_modes
from wlq.numerics.riccati.solver import RiccatiSolver, Unstabilizable
from wlq.numerics.statistics.moments import Moments
from wlq.numerics.synthesis.descent import descend
from wlq.numerics.synthesis.laws import holding_last, observer_form
from wlq.numerics.synthesis.observers import Observers
from wlq.numerics.synthesis.output_feedback import OutputSynthesis
from wlq.numerics.synthesis.separation import separated
from wlq.problems.engines.average import AverageEngine
from wlq.problems.engines.base import Setting
from wlq.problems.engines.integral import Finish
from wlq.problems.failures import too_small
from wlq.problems.seam import H_INFINITY_MULTIPLE, Outcome, Wishes
from wlq.support.progress import progress_bar

_CLEAR_GAIN = 1e-7
"""The start's cost is known no better than this."""

_SMALL = 12
"""Past this order, a descent from a start that lacks the margins is not worth its time.

Nor is it worth choosing among the starts of a rough design.
"""

_NOISIER, _DEAR = (0.0, 1.0, 30.0), 3.0
"""If margins multiply the cost by more than `_DEAR`, filters for noisier sensors are tried.

A filter that trusts its sensor cancels the plant's zeros, which part of a step of delay moves.
"""

_HALVINGS = 6
_FAINT = 1e-6


class OutputEngine(AverageEngine):
    """The long-run average cost when y = Cx + v is measured, and v has covariance V."""

    def __init__(self, setting: Setting, samples: Samples, V: Array) -> None:
        super().__init__(setting, samples)
        self.V = V

    def _renewed(self, samples: Samples) -> Self:
        return type(self)(self.setting, samples, self.V)

    @cached_property
    def _synthesis(self) -> OutputSynthesis:
        C = padded(self.system.C, 0, len(self._plant.A) - 1 - self.system.nstates)
        observers = Observers(self._plant, C, self.V)
        saddle_point(observers.state_feedback, np.inf, self._moments)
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
        return super()._sensed(controller)._replace(V=self.V)

    def as_controller(self, given: Any) -> AnyController:
        return as_controller(given, self.system, None, measured=True)

    def _goal(self, wishes: Wishes) -> LeastMargins:
        return LeastMargins(wishes.margin or 0.0, wishes.delay_margin)

    def _designed(
        self,
        penalty: float | None,
        radius: float | None,
        wishes: Wishes,
        goal: LeastMargins,
        finish: Finish | None,
    ) -> Outcome:
        """Improve on the best closed-form controller, as far as the margins allow."""
        if penalty is not None and penalty < np.inf and penalty <= self.critical_penalty:
            raise too_small(penalty, self.critical_penalty, "problem")

        def built(law: Law) -> AnyController:
            if law.estimator is None:
                law = self._informed(law, radius or 0.0)
            return self.wrapped(law._replace(C=self.system.C), finish)

        def score(law: Law) -> float:
            if finish is None and not self.system.D.any():
                return goal.score(self.system, law)
            return goal.score(self.system, realization_of(built(law)).feedback)

        def judged(law: Law) -> Outcome:
            """Find the certificate afresh, on the user's plant. It owes nothing to the search."""
            return self.judge(built(law), penalty, radius)._replace(rough=wishes.rough)

        objective, lqg = self._synthesis.objective(self._moments, penalty, radius), None
        if radius == 0 or penalty == np.inf:
            with suppress(SolverError):
                lqg = self._synthesis.lqg(self._moments)
        hasty = wishes.rough and len(self._plant.A) > _SMALL
        start = None if lqg else self._synthesis.start(objective, hasty)
        first = lqg or (start and start.law)
        assert first
        if wishes.rough:
            return judged(first)

        laws, safe = [first], score(first) >= 1
        if start and (safe or first.order <= _SMALL):
            with progress_bar("Descending", wishes.iterations, wishes.progress) as tick:
                end = descend(objective, start, wishes.iterations, tick)
            if end.cost < start.cost * (1 - _CLEAR_GAIN):
                laws.insert(0, end.law._replace(estimator=None))
        if score(laws[0]) >= 1:
            with suppress(*([SolverError, PenaltyTooSmallError] if len(laws) > 1 else [])):
                return judged(laws[0])
            if safe:
                return judged(first)

        def rank(outcome: Outcome) -> tuple[bool, float]:
            return bool(outcome.warning), outcome.guarantee

        designs = [partial(_nearest, first, laws[0], score)] * safe
        designs += [partial(self._shaped, radius, penalty, goal, score, X) for X in _NOISIER]
        outcomes, failures = list[Outcome](), []
        free = start.cost if start else judged(first).guarantee
        for i, design in enumerate(designs):
            if i > safe and outcomes and rank(min(outcomes, key=rank)) < (False, _DEAR * free):
                break
            try:
                outcome = judged(design())
            except (*FAILURES, PenaltyTooSmallError) as failure:
                failures.append(failure)
                continue
            missed = goal.missed(self.system, realization_of(outcome.controller).feedback)
            outcomes.append(outcome._replace(warning=missed))
        if not outcomes:
            raise failures[0]
        return min(outcomes, key=rank)

    def _shaped(
        self,
        radius: float | None,
        penalty: float | None,
        goal: LeastMargins,
        score: Callable[[Law], float],
        noisier: float,
    ) -> Law:
        """Meet the margins in closed form, by the game on a Kalman predictor."""
        observers, moments = self._synthesis.observers, self._moments
        if radius is None:
            radius = saddle_point(observers.state_feedback, penalty or 0.0, moments).radius
        W, gain = self._synthesis.filter(moments, radius)
        if noisier:
            observers = observers.noisier(W, noisier)
            gain = observers.kalman_gain(W)
        share = radius / np.sqrt(np.trace(moments.covariance) + radius**2 + TINY)
        law = observers.predictor(moments, W, gain).with_margins(
            share,
            goal.disk,
            goal.delay / self.system.dt,
            lambda law: score(observers.lifted_law(law, gain)),
        )
        return observers.lifted_law(law, gain)

    def _informed(self, law: Law, radius: float) -> Law:
        """Give a law a predictor, and a way to be told what was applied that is stable."""
        observers, moments = self._synthesis.observers, self._moments
        law = Law(law.Theta, observers.C, self.V, Psi=law.Psi)
        if law.Psi is not None:
            n, lq = self.plant.nstates, self._lq
            with suppress(np.linalg.LinAlgError):
                law = separated(law, self._given, lq.K[:, :n], lq.P[:n, :n]) or law
        if law.Psi is not None and not is_stable(F := observer_form(law)[0]):
            m, p = law.Psi.shape[1], len(law.C)
            with suppress(*FAILURES, Unstabilizable):
                none, C = np.zeros((len(F), 1)), law.Theta[:m, p:-1]
                dual = Game(F.T, C.T, none, _FAINT * law.Psi @ law.Psi.T, identity(m), 0 * C.T)
                law = law._replace(Psi=law.Psi + RiccatiSolver(dual).lq.step.K.T)
        return observers.predicting(law, moments, self._synthesis.filter(moments, radius)[1])

    def predicting(self, controller: AnyController) -> Law:
        realization = realization_of(controller)
        if realization.law.estimator is not None:
            return realization.law
        return self._informed(realization.feedback, 0.0)

    def _controller(self, law: Law, **more: Any) -> AnyController:
        if self._forecast is not None:
            resting = self._synthesis.observers.resting(self.system.nstates)
            S = np.zeros((law.order, len(law.C)))
            S[: len(resting)] = resting
            if law.hidden:
                S[-len(resting) :] = resting
            law = law._replace(S=S)
        return from_law(self.system, law, **more)

    def surplus(self, resample: Moments) -> Callable[[float], float]:
        try:
            return self._surplus(resample, self._closed(self._law(self._lqg(resample))))
        except SolverError:
            return lambda _radius: -1.0

    def _usual_baselines(self) -> dict[str, Callable[[], AnyController]]:
        @cache
        def h_infinity() -> list[AnyController]:
            self._h_infinity_level()
            laws = self._synthesis.h_infinity(self._moments, H_INFINITY_MULTIPLE)
            return [self._controller(holding_last(law._replace(Psi=None))) for law in laws]

        return {
            "LQG": lambda: self._lqg(self._moments),
            "H-infinity": lambda: h_infinity()[0],
            "H-infinity with offset": lambda: h_infinity()[1],
        }

    def riccati_game(self) -> Game | None:
        return None

    def _lqg(self, moments: Moments) -> AnyController:
        return self._controller(self._synthesis.lqg(moments))


def _nearest(safe: Law, better: Law, score: Callable[[Law], float]) -> Law:
    """Go from one law towards another for as long as the margins hold."""
    for _ in range(_HALVINGS):
        middle = better._replace(Theta=(safe.Theta + better.Theta) / 2)
        safe, better = (middle, better) if score(middle) >= 1 else (safe, middle)
    return safe
