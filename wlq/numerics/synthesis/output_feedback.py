"""Output feedback: LQG, H∞, the critical penalty, and where a descent starts."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import cached_property, partial
from itertools import product

import numpy as np

from wlq.errors import FailedCheck, SolverError
from wlq.numerics.game.law import Law
from wlq.numerics.game.penalty import (
    FAILURES,
    best_penalty,
    critical_penalty,
    least_admissible,
    saddle_point,
)
from wlq.numerics.game.saddle import Headroom
from wlq.numerics.linalg.dense import Array
from wlq.numerics.riccati.data import Inadmissible
from wlq.numerics.statistics.moments import Moments
from wlq.numerics.synthesis.descent import Objective, Trial
from wlq.numerics.synthesis.observers import Observers

_PENALTY_MULTIPLES = (1.03, 1.1, 1.3, 1.7, 2.5, 4, 8, 20, 100)
"""The penalties of the starting gains, as multiples of the state-feedback critical one."""

_SENSOR_NOISE = (1e-8, 1e-6, 1e-4, 1e-2, 1.0, 1e2, 1e4)
"""The relative sensor noise for which H∞ filters are tried. The least stands in for none."""

_CRITICAL_TOLERANCE = 1e-5
"""Each trial solves two Riccati equations, so this search is coarser than state feedback's."""


class OutputSynthesis:
    """Chooses among the closed-form controllers of `observers`. It holds no samples."""

    def __init__(self, observers: Observers) -> None:
        self.observers = observers
        self._calm = Moments.zero(observers.plant.Xi.shape[1])

    @cached_property
    def critical_penalty(self) -> float:
        """The least penalty at which some central H∞ controller has a finite cost."""
        return self._least_penalty(0.0)

    def _least_penalty(self, ratio: float) -> float:
        def admit(penalty: float) -> Headroom:
            self._central(penalty, ratio)
            return tuple  # Each penalty has another controller, so there is no trend to follow.

        return least_admissible(admit, self._state_critical, _CRITICAL_TOLERANCE)

    @cached_property
    def _state_critical(self) -> float:
        return critical_penalty(self.observers.state_feedback, len(self._calm.mean))

    def objective(self, moments: Moments, penalty: float | None, radius: float | None) -> Objective:
        """Return what a descent lowers."""
        return Objective(self.observers.plant, moments, penalty, radius)

    def start(self, objective: Objective, hasty: bool = False) -> Trial:
        """Return the best minimax gain behind a filter or, in haste, the first that works."""
        if objective.radius == 0 or objective.penalty == np.inf:
            with suppress(SolverError):  # The samples may excite too little for LQG to exist.
                return self._lqg(objective)
        return _best(objective, self._starts(objective), "no filter stabilizes the loop", hasty)

    def _noises(self, moments: Moments, radius: float) -> tuple[Array, Array, Array]:
        """Return three covariances for which to design a filter.

        The second expects the adversary's fraction of noise too. The third also expects a little at
        the controls, and so watches every mode even if Ξ does not reach it.
        """
        Xi = self.observers.linear.Xi
        sampled = Xi @ moments.covariance @ Xi.T
        spread = radius**2 or np.trace(moments.covariance) or 1.0
        wary = sampled + spread / Xi.shape[1] * Xi @ Xi.T
        return (sampled, wary, wary + self.observers.at_controls(wary if wary.any() else np.eye(1)))

    def filter(self, moments: Moments, radius: float) -> tuple[Array, Array]:
        """Return a covariance of the noise for which there is a Kalman filter, and its gain."""
        sampled, wary, thorough = self._noises(moments, radius)
        for W in (wary,) if radius else (sampled, wary):
            with suppress(*FAILURES):
                return W, self.observers.kalman_gain(W)
        return thorough, self.observers.kalman_gain(thorough)

    def _starts(self, objective: Objective) -> Iterator[Callable[[], Law]]:
        """Yield ways to design a starting controller."""
        observers = self.observers
        _, moments, penalty, radius = objective
        if penalty is None:
            ideal = best_penalty(observers.state_feedback, moments, radius or 0.0).saddle
        else:
            ideal = saddle_point(observers.state_feedback, penalty, moments)
        sampled, wary, thorough = self._noises(moments, max(radius or 0.0, ideal.radius))
        grid = [multiple * self._state_critical for multiple in _PENALTY_MULTIPLES]
        levels = list(filter(None, [ideal.penalty, np.inf, *grid]))
        for W, penalties in ((wary, levels), (sampled, levels), (thorough, [ideal.penalty])):
            try:
                gain = observers.kalman_gain(W)
            except FAILURES:
                continue
            yield from (partial(observers.filtered, level, moments, gain) for level in penalties)
        if penalty is not None and penalty < np.inf:
            for level, error in product(
                filter(None, [penalty, self.critical_penalty]), _SENSOR_NOISE
            ):
                yield partial(observers.central, level, moments, error)

    def lqg(self, moments: Moments) -> Law:
        """Return LQG for a disturbance of these moments."""
        return self._lqg(self.objective(moments, np.inf, None)).law

    def _lqg(self, objective: Objective) -> Trial:
        Xi = self.observers.linear.Xi
        moments = objective.moments

        def design() -> Law:
            gain = self.observers.kalman_gain(Xi @ moments.covariance @ Xi.T)
            return self.observers.filtered(np.inf, moments, gain)

        excuse = "the samples excite too little for a Kalman filter to stabilize the loop"
        return _best(objective, [design], excuse)

    def h_infinity(self, moments: Moments, multiple: float) -> tuple[Law, Law]:
        """Return the textbook H∞ controller, at a multiple of its own least penalty.

        It takes the sensor noise for a second disturbance, weighted as V is to the samples. It
        comes without, and then with, the offset for the samples' mean.
        """
        k = len(moments.mean)
        ratio = k / (np.trace(moments.covariance) or k)
        penalty = multiple * self._least_penalty(ratio)
        error = self._central(penalty, ratio)
        central = partial(self.observers.central, penalty, noise=error, ratio=ratio)
        return central(self._calm), central(moments)

    def _central(self, penalty: float, ratio: float) -> float:
        """Return the least sensor error for which the central controller admits the penalty."""
        objective = self.objective(self._calm, penalty, None)
        for error in _SENSOR_NOISE:
            with suppress(*FAILURES):
                if objective.judge(self.observers.central(penalty, self._calm, error, ratio)):
                    return error
        raise Inadmissible


def _best(
    objective: Objective, designs: Iterable[Callable[[], Law]], excuse: str, hasty: bool = False
) -> Trial:
    """Judge each design that exists, and return the best or, in haste, the first."""
    best = None
    least = np.inf
    for design in designs:
        with suppress(*FAILURES):
            trial = objective.judge(design(), None, least)
            if trial and trial.cost < least:
                best = trial
                least = trial.cost
        if best and hasty:
            break
    if best is None:
        raise FailedCheck(excuse)
    return best
