"""Integral action for any design: how fast, and whether the plant allows it."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple, Protocol

import numpy as np

from wlq.controllers.given import AnyController
from wlq.controllers.margins import LeastMargins
from wlq.errors import InputError
from wlq.numerics.game.law import Law
from wlq.numerics.game.penalty import FAILURES
from wlq.numerics.linalg.dense import TINY, Array
from wlq.numerics.synthesis.laws import offset_free
from wlq.numerics.synthesis.search import least_passing
from wlq.plants.data import details
from wlq.plants.targets import Targets
from wlq.problems.seam import MARGIN, Engine, Outcome
from wlq.support.display import listed

_DECADES = (0.5, 1.0, 1.5, 2.0, 2.5, 3.0, 3.5, 4.0)
"""The ladder of log₁₀ of the time constant, in steps."""

_RISE = 0.05
"""The share by which integral action that is left to wlq may raise the nominal cost."""

_KEPT = 0.96
"""The share of its margins that a loop must keep before it is designed again to regain them."""

_ATTEMPTS, _SLOWER = 6, 2.5


class Designer(Engine, Protocol):
    """An engine that can wrap a law."""

    def wrapped(self, law: Law, finish: Finish | None) -> AnyController:
        """Return the controller for a law that predicts the plant."""


class Finish(NamedTuple):
    """Adds integral action to a law."""

    tracked: Array | None
    """Takes the states to the outputs, if the law reads the states."""
    outputs: int
    R: Array
    time_constant: float
    dt: float

    def __call__(self, law: Law) -> Law:
        rate = -np.expm1(-self.dt / self.time_constant)
        tracked = np.eye(self.outputs, len(law.C)) if self.tracked is None else self.tracked
        return offset_free(law, tracked, rate, self.R)


class IntegralAction:
    """The argument `offset_free`, for one problem."""

    def __init__(self, engine: Designer, R: Array, asked: bool | float | None) -> None:
        self._engine, self._R, self._asked, system = engine, R, asked, engine.system
        self._targets = Targets(system)
        names, m = self._targets.names, system.ncontrols
        reached = self._targets.shown @ self._targets.matrix
        fault = None
        if details(system).integrators:
            fault = "one that has integrators already. Use one or the other"
        elif len(names) > m:
            fault = (
                f"{len(names)} outputs ({listed(names)}) and {m} controls. Give the plant a C with "
                "only the outputs to hold, or leave offset_free out"
            )
        elif system.D.any():
            fault = "one whose controls reach y at once. Model the sensor's lag"
        elif abs(reached.diagonal() - 1).max() > 1e-6:
            fault = f"one that cannot rest at every value of {listed(names)}. Choose other outputs"
        if fault and asked:
            raise InputError(
                f"offset_free: expected a plant whose controls can hold each output, got {fault}."
            )
        self.possible = fault is None

    def added(
        self,
        plain: Outcome,
        penalty: float | None,
        radius: float | None,
        goal: LeastMargins,
        design: Callable[[Finish], Outcome],
    ) -> Outcome:
        """Add integral action to a design, and design again if it then lacks its margins."""
        engine, system, chosen = self._engine, self._engine.system, type(self._asked) is not float
        law, dt = engine.predicting(plain.controller), float(system.dt)
        reads_states = (
            engine.loop(plain.controller).law.V is None and details(system).origin is None
        )
        finish = Finish(
            system.C if reads_states else None, len(self._targets.names), self._R, dt, dt
        )
        time = self._time_constant(plain, law, finish, goal) if chosen else self._asked
        fallback = None
        for attempt in range(_ATTEMPTS if chosen else 1):
            finish = finish._replace(time_constant=float(time or 0) * _SLOWER**attempt)
            with suppress(*FAILURES, InputError):  # The loop may be unstable.
                if not plain.warning and goal.score(system, finish(law)) >= 1:
                    return engine.judge(engine.wrapped(law, finish), penalty, radius)
                outcome = design(finish)
                if plain.warning or not outcome.warning:
                    return outcome
                fallback = outcome
        if fallback:
            return fallback
        if self._asked is None:
            return plain._replace(
                warning="The log says too little of the steady gain for integral action to have a "
                "guarantee, so there is none, and a steady error may remain. Log steps that are "
                "held until the outputs settle, or pass offset_free=False."
            )
        raise InputError(
            "offset_free: expected a time constant that leaves the cost bounded, got "
            f"{self._asked}. Use a longer one, or offset_free=False."
        )

    def _time_constant(self, plain: Outcome, law: Law, finish: Finish, goal: LeastMargins) -> float:
        """Return the shortest that costs little, both on the samples and in margins."""
        engine, samples = self._engine, self._engine.samples
        watched = LeastMargins(max(goal.disk, MARGIN), goal.delay)
        watched = watched.times(_KEPT * min(watched.score(engine.system, law), 1.0))

        def at(decade: float) -> Finish:
            return finish._replace(time_constant=finish.dt * 10.0**decade)

        def cost(controller: AnyController) -> float:
            return engine.expected(controller, samples.moments, samples.forecast)

        # Holding the mean at the set point costs the same however slowly it is done.
        slowest, spare = cost(engine.wrapped(law, at(_DECADES[-1]))), _RISE * cost(plain.controller)

        def score(decade: float) -> float:
            rise = cost(engine.wrapped(law, at(decade))) - slowest
            cheap = spare / max(rise, spare / 2) if spare > TINY else float(rise < np.inf) * 2
            return cheap if cheap < 1 else min(cheap, watched.score(engine.system, at(decade)(law)))

        return at(least_passing(score, _DECADES, 0.03)).time_constant
