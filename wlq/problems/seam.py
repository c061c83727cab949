"""The one interface between a problem and the layers above it.

An engine's methods expect checked arguments, run inside `explained`, and give no warnings.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from wlq.controllers.adversary import Adversary
from wlq.controllers.base import BaseController, realization_of
from wlq.controllers.bounds import Limits
from wlq.controllers.given import AnyController
from wlq.controllers.margins import as_goal
from wlq.disturbances.forecast import Forecast
from wlq.disturbances.samples import Samples
from wlq.numerics.game.law import Law
from wlq.numerics.game.saddle import Saddle
from wlq.numerics.linalg.dense import Array
from wlq.numerics.riccati.data import Game
from wlq.numerics.statistics.moments import Moments
from wlq.plants.reference import Reference
from wlq.plants.system import System
from wlq.support import checks

MARGIN = 0.5
"""The disk margin that a controller with a memory gets, unless another is asked for."""

H_INFINITY_MULTIPLE = 1.01
"""The H∞ baseline is designed at this multiple of the critical penalty."""

ITERATIONS = 600


_ROUNDING = 1e-9


def is_broken(paid: Any, promised: Any) -> Any:
    """Tell whether costs are above their guarantees, by more than rounding."""
    return paid > promised * (1 + _ROUNDING)


class Wishes(NamedTuple):
    """What is asked of a design, besides a low guarantee."""

    margin: float | None = None
    """None is what the problem's `solve` takes by default."""
    delay_margin: float = 0.0
    offset_free: bool | float | None = None
    method: str = "auto"
    iterations: int = ITERATIONS
    progress: bool = False
    rough: bool = False
    """Any long search may be skipped."""


PLAIN = Wishes()


def as_wishes(margin: Any, delay_margin: Any, offset_free: Any, **more: Any) -> Wishes:
    """Check the arguments that every design for the average cost takes."""
    if isinstance(offset_free, bool | np.bool_):
        offset_free = bool(offset_free)
    elif offset_free is not None:
        offset_free = checks.positive("offset_free", offset_free)
    return Wishes(*as_goal(margin, delay_margin), offset_free, **more)


class Outcome(NamedTuple):
    """A controller against its worst adversary, checked and in the user's coordinates."""

    controller: AnyController
    adversary: Adversary
    saddle: Saddle
    radius: float
    at_boundary: bool
    mean_state: Array | None = None
    drift: str | None = None
    """Names the modes that drift, if any do."""
    warning: str | None = None
    """Says what is less than was asked, if anything is."""
    rough: bool = False
    """A longer search may find a better controller."""
    nominal: float | None = None
    """The cost with no adversary, if it was found along the way."""

    @property
    def guarantee(self) -> float:
        """λθ² + V(λ)."""
        return float(self.saddle.guarantee(self.radius))


class Loop(NamedTuple):
    """What it takes to run a closed loop and add up its cost."""

    plant: System
    """The plant, with any past controls among its states."""
    controller: BaseController
    law: Law
    """The controller's linear law on those states, with any noise in what it reads."""
    weight: Array
    """The stage cost's matrix on [x; u], or a stack of them."""
    x0: Array
    Qf: Array | None
    """The weight on the state at the horizon, if there is one."""
    reference: Reference | None = None
    """The path from which the cost measures x and u."""

    @property
    def limits(self) -> Limits | None:
        """What corrects the law, if anything does."""
        return realization_of(self.controller).limits


class Engine(Protocol):
    """What every kind of problem can do."""

    system: System
    horizon: int | None
    samples: Samples
    scale: Array | None
    """The size of each disturbance, in which distances are measured."""

    @property
    def critical_penalty(self) -> float:
        """The infimum of the admissible penalties."""

    def as_samples(self, value: Any, name: str = "samples") -> Samples:
        """Check other data, and take them as the problem took its own."""

    def as_controller(self, given: Any) -> AnyController:
        """Check that a user's controller fits the problem."""

    def with_samples(self, samples: Samples) -> Self:
        """Return the engine for other data, keeping all work that does not depend on them."""

    def trained(self, start: int, split: int, stop: int) -> tuple[Self, Array]:
        """Return the engine that knows only the rows `start` to `split`, and rows to replay."""

    def solve(self, penalty: float | None, radius: float | None, wishes: Wishes = ...) -> Outcome:
        """Find the best controller at a penalty or, if that is None, at a radius."""

    def judge(
        self, controller: AnyController, penalty: float | None, radius: float | None
    ) -> Outcome:
        """Find a given controller's worst case."""

    def adversary(self, controller: AnyController, move: Array) -> Adversary:
        """Return the adversary that has a given gain against a controller."""

    def instability(self, controller: AnyController) -> str:
        """Say what an unstable loop leaves unstable, and what to try."""

    def expected(
        self, controller: AnyController, moments: Moments, forecast: Forecast | None
    ) -> float:
        """Return a controller's mean cost, which is infinite if it is unbounded.

        The moments are those of the forecast's errors or, if there is none, of the disturbance.
        """

    def costs(
        self, controller: AnyController, radius: float, test: Samples | None
    ) -> tuple[float, float, float | None]:
        """Return a controller's nominal cost, its worst within a radius, and that on other samples.

        The loop is built once. Each cost is infinite if it is unbounded.
        """

    def surplus(self, resample: Moments) -> Callable[[float], float]:
        """Return, by radius, the guarantee designed on a resample less its cost on the samples."""

    def underestimates(self, resamples: Moments) -> Array | None:
        """Return minus each resample's `surplus` at radius 0, if that is cheap for all at once."""

    def loop(self, controller: AnyController) -> Loop:
        """Close the loop."""

    def predicting(self, controller: AnyController) -> Law:
        """Return a controller's law, with the states that it takes to predict the plant."""

    def worst_rms(self, controller: AnyController, radius: float) -> dict[str, float]:
        """Return the greatest root mean square of each signal."""

    def breakdown(self, controller: AnyController, radius: float, total: float) -> dict[str, float]:
        """Split a guarantee by its causes."""

    def baselines(self, wishes: Wishes = ...) -> dict[str, Callable[[], AnyController]]:
        """Return how to design each usual rival. One that does not exist raises `SolverError`."""

    def riccati_game(self) -> Game | None:
        """Return the game on the plant's state whose Riccati equation gives the gain, if any."""
