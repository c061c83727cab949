"""The one interface between a problem and the layers above it.

An engine's methods expect checked arguments, run inside `explained`, and give no warnings.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, Self

from wlq.controllers.adversary import Adversary
from wlq.controllers.given import AnyController
from wlq.controllers.limited import LimitedController
from wlq.disturbances.forecast import Forecast
from wlq.disturbances.samples import Samples
from wlq.numerics.game.law import Law
from wlq.numerics.game.saddle import Saddle
from wlq.numerics.linalg.dense import Array
from wlq.numerics.riccati.data import Game
from wlq.numerics.statistics.moments import Moments
from wlq.plants.reference import Reference
from wlq.plants.system import System

MARGIN = 0.5
"""The disk margin that a controller with a memory gets, unless another is asked for."""


_ROUNDING = 1e-9


def is_broken(paid: Any, promised: Any) -> Any:
    """Tell whether costs are above their guarantees, by more than rounding."""
    return paid > promised * (1 + _ROUNDING)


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
    """Says why the margin is less than was asked, if it is."""
    rough: bool = False
    """A longer search may find a better controller."""

    @property
    def guarantee(self) -> float:
        """λθ² + V(λ)."""
        return float(self.saddle.guarantee(self.radius))


class Loop(NamedTuple):
    """What it takes to run a closed loop and add up its cost."""

    law: Law
    weight: Array
    """The stage cost's matrix on [x; u], or a stack of them."""
    x0: Array
    Qf: Array | None
    """The weight on the state at the horizon, if there is one."""
    reference: Reference | None = None
    """The path from which the cost measures x and u."""
    limited: LimitedController | None = None
    """What corrects the law, if anything does."""


class Engine(Protocol):
    """What every kind of problem can do."""

    system: System
    horizon: int | None
    samples: Samples

    @property
    def critical_penalty(self) -> float:
        """The infimum of the admissible penalties."""

    def as_samples(self, value: Any, name: str = "samples") -> Samples:
        """Check other data, and take them as the problem took its own."""

    def as_controller(self, given: Any) -> AnyController:
        """Check that a user's controller fits the problem."""

    def with_samples(self, samples: Samples) -> Self:
        """Return the engine for other data, keeping all work that does not depend on them."""

    def solve(
        self,
        penalty: float | None,
        radius: float | None,
        *,
        margin: float = MARGIN,
        progress: bool = False,
        rough: bool = False,
    ) -> Outcome:
        """Find the best controller at a penalty or, if that is None, at a radius.

        The margin matters only with a memory. A `rough` design skips any long search.
        """

    def judge(
        self, controller: AnyController, penalty: float | None, radius: float | None
    ) -> Outcome:
        """Find a given controller's worst case."""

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

    def baselines(self, margin: float = MARGIN) -> dict[str, Callable[[], AnyController]]:
        """Return how to design each usual rival. One that does not exist raises `SolverError`."""

    def riccati_game(self) -> Game | None:
        """Return the game on the plant's state whose Riccati equation gives the gain, if any."""
