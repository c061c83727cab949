"""The augmented plant: all that synthesis and evaluation know of a problem."""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from wlq.controllers.given import AnyController, as_controller
from wlq.controllers.wiring import controller_states
from wlq.disturbances.forecast import Forecast, model_of
from wlq.disturbances.samples import Samples, as_samples
from wlq.errors import NotStabilizableError
from wlq.identification.opinion import Alternative
from wlq.numerics.game.finite import FiniteGame
from wlq.numerics.game.law import Law
from wlq.numerics.game.model_error import game_with
from wlq.numerics.game.penalty import critical_penalty, saddle_point
from wlq.numerics.game.steady import without_roundoff
from wlq.numerics.linalg.dense import Array, identity, padded, spectral_radius, symmetric
from wlq.numerics.riccati.data import Game
from wlq.numerics.riccati.modes import unobservable_modes
from wlq.numerics.statistics.moments import Moments
from wlq.numerics.synthesis.kalman import with_forecast
from wlq.numerics.synthesis.observers import Observers
from wlq.numerics.synthesis.output_feedback import OutputSynthesis
from wlq.pipeline.specifications import Ambiguity, Specifications
from wlq.plants.data import (
    altered,
    details,
    game_of,
    measuring_state,
    with_past,
    with_read_disturbance,
)
from wlq.plants.system import System
from wlq.plants.targets import Reference, Targets
from wlq.support.weights import Weights

_TOWARDS_NOISE = 0.7
"""A design leans to the sensors' side: at 1, it costs more under noise that is merely larger."""

_SLOW = 1e-4
"""In radians a step. This is below any loop's bandwidth, and above a fitted integrator's pole."""

_LEAST_CURVATURE = 1e-3
"""An R that is raised grows from at least this fraction of BᵀPB, so that even zero can be."""


class FiniteHorizon(NamedTuple):
    """The stages, the first state, the final weight and any reference, on the lagged plant."""

    stages: int
    x0: Array
    Qf: Array
    reference: Reference | None

    @property
    def first_error(self) -> Array:
        """The game is played on the error from any reference, so a far path costs no digits."""
        return self.x0 if self.reference is None else self.x0 - self.reference.x[0]


class Uncertainty(NamedTuple):
    """The model's error: the adversary may spend ‖κ·regressors·[x; u]‖² beyond its radius."""

    kappa: float
    regressors: Array
    advice: Callable[[], str]
    """Says why the error may be too large for a guarantee, and what to do."""
    alternatives: Callable[[], list[Alternative]]
    """Finds the models of other kinds that the log does not reject."""
    trust: Callable[[], Array]
    """Finds the fraction of each measured disturbance's estimated effect to act on."""


@dataclass(frozen=True, eq=False)
class AugmentedPlant:
    """A plant, with its past controls and its disturbance's forecast as states, and its cost."""

    system: System
    weights: Weights
    """On the states of `system`."""
    samples: Samples
    forecast: Forecast | None = None
    moves: Array | None = None
    """The weight on u(t) − u(t−1)."""
    scale: Array | None = None
    """The size of each disturbance, in which distances are measured."""
    past: int = 0
    """The fewest past controls to keep among the states."""
    reads_outputs: bool = False
    noise: Array | None = None
    """The covariance of the sensors' noise. Without any, what is read determines the state."""
    noise_radius: float = 0.0
    """How far that noise may be from what was declared."""
    noise_scale: float = 0.0
    """If positive, the noise is among the game's disturbances, and its distances count so much."""
    white: bool = False
    """The adversary changes the noises' covariances alone. They keep their means, and are white."""
    covariance: Array | None = None
    """What to design for in place of the samples' covariance, in units of `scale`."""
    correlation: float = 0.0
    """The pole of a filter that colours the disturbance, and keeps its covariance."""
    uncertainty: Uncertainty | None = None
    finite: FiniteHorizon | None = None
    defaults: Specifications = field(default_factory=Specifications)

    @cached_property
    def lagged(self) -> System:
        """The plant with its past controls as states, and any disturbance that is read at once."""
        lagged = with_past(self.system, max(self.past, self.moves is not None))
        return with_read_disturbance(lagged) if self.reads_outputs else lagged

    @cached_property
    def sensor(self) -> System:
        """The plant with what the controller reads as its outputs."""
        return self.system if self.reads_outputs else measuring_state(self.system)

    @cached_property
    def stage(self) -> Game:
        """The linear game on `lagged`, in the user's units."""
        if self.lagged is self.system:
            return game_of(self.system, self.weights)
        n, m = self.system.B.shape[-2:]
        Q, R, N = self.weights
        more = self.lagged.nstates - n
        game = game_of(self.lagged, Weights(padded(Q, more, more), R, padded(N, more, 0)))
        if self.moves is None:
            return game
        last = np.eye(m, n + more, n)
        S = self.moves
        return game._replace(Q=game.Q + last.T @ S @ last, R=R + S, N=game.N - last.T @ S)

    @cached_property
    def affine(self) -> Game:
        """The same game with its constant push."""
        if not self.finite:
            return without_roundoff(self.stage).affine(self.lagged.offset)
        path = self.finite.reference
        return self.stage.affine(self.lagged.offset if path is None else path.push(self.lagged))

    @cached_property
    def game(self) -> Game:
        """The affine game with any forecast, whose disturbance is in units of `scale`."""
        game = with_forecast(self.affine, model_of(self.forecast)) if self.forecast else self.affine
        game = game if self.scale is None else game._replace(Xi=game.Xi * self.scale)
        pole = self.correlation
        if pole:
            eye = identity(game.Xi.shape[-1])
            mean = self.moments.mean
            effect = pole * game.Xi[..., :-1, :]
            game = game.with_mean(mean).enlarged(pole * eye, from_disturbance=eye, effect=effect)
            game = game._replace(Xi=np.sqrt(1 - pole**2) * game.Xi).with_mean(-mean)
        if self.noise_scale:  # The next reading's noise is a state.
            p = len(self.system.C)
            game = game.enlarged(np.zeros((p, p)))
            entry = np.eye(len(game.A), p, p + 1 - len(game.A)) / self.noise_scale
            game = game._replace(Xi=np.hstack([game.Xi, entry]))
        return game

    @cached_property
    def slack(self) -> Game | None:
        """The game whose cost is what the model's error adds to the adversary's budget."""
        if not self.uncertainty:
            return None
        return self.costing(self.uncertainty.kappa * self.uncertainty.regressors)

    @cached_property
    def dynamic_game(self) -> Any:
        """The state-feedback game, over its horizon."""
        if not self.finite:
            return game_with(self.game, self.slack)
        start = np.append(self.finite.first_error, 1)
        return FiniteGame(self.game, padded(self.finite.Qf, 1, 1), start, self.finite.stages)

    @cached_property
    def filters(self) -> OutputSynthesis:
        """The Kalman and H∞ filters, for readings that have noise."""
        assert self.noise is not None
        # Noise that is among the game's disturbances must not be counted twice.
        noise = np.zeros_like(self.noise) if self.noise_scale else self.noise
        observers = Observers(self.game, self._readings, noise)
        saddle_point(observers.state_feedback, np.inf, self.moments)
        hidden = unobservable_modes(observers.linear.A, observers.C, unstable=True)
        if hidden.values.size:
            raise NotStabilizableError(
                "The plant cannot be stabilized from its measurements: y does not show "
                f"{observers.lifted(hidden).describe(self.labels(self.nstates))}, so it is not "
                "detectable. Measure one of those states, or check C."
            )
        return OutputSynthesis(observers)

    @cached_property
    def critical_penalty(self) -> float:
        """The infimum of the admissible penalties."""
        if self.noise is not None:
            return self.filters.critical_penalty
        return critical_penalty(self.dynamic_game, self.system.ndisturbances)

    @cached_property
    def targets(self) -> Targets:
        """The steady states, of which R picks one if there are spare controls."""
        return Targets(self.sharing)

    @cached_property
    def steady_readings(self) -> Array:
        """Takes the held outputs' set points to what is then read, and to the controls."""
        x, u = np.vsplit(self.targets.matrix[:, self.targets.held], [self.system.nstates])
        return np.vstack([self.sensor.C @ x, u])

    @cached_property
    def lasting_gains(self) -> Array:
        """The controls' effects on the held outputs at low frequency, even if they integrate."""
        A = self.system.A
        beyond_poles = max(spectral_radius(A), 1.0) * (1 + _SLOW)
        states = np.linalg.solve(beyond_poles * identity(len(A)) - A, self.system.B)
        return self.system.C[self.targets.held] @ states

    @cached_property
    def sharing(self) -> System:
        """The plant that a controller with integral action keeps."""
        if details(self.system).effort is None and self.system.ncontrols > len(
            Targets(self.system).held
        ):
            return altered(self.system, effort=self.stage.R)
        return self.system

    @cached_property
    def sensor_noise(self) -> Array:
        """The covariance of the noise in what is read. A predictor's innovations stand for it."""
        p = len(self.sensor.C)
        more = details(self.system)
        shock = self.system.Xi[: more.innovations - more.measured]
        return padded(shock @ shock.T, *[p - len(shock)] * 2) if self.noise is None else self.noise

    @property
    def nstates(self) -> int:
        """The number of states of `game`, without its constant."""
        return self.game.A.shape[-1] - 1

    @property
    def horizon(self) -> int | None:
        """The number of stages, if there is an end."""
        return self.finite.stages if self.finite else None

    @property
    def moments(self) -> Moments:
        """The samples' moments, in units of `scale`."""
        mean, covariance = self.samples.moments.over(self.scale)
        if self.covariance is not None:
            covariance = self.covariance
        if not self.noise_scale or self.noise is None:
            return Moments(mean, covariance)
        joint = scipy.linalg.block_diag(covariance, self.noise_scale**2 * self.noise)
        return Moments(np.append(mean, 0 * self.noise[0]), joint)

    @property
    def _readings(self) -> Array:
        """Takes the state of `game` to the outputs."""
        C = padded(self.lagged.C, 0, self.nstates - self.lagged.nstates)
        return C + np.eye(len(C), self.nstates, self.nstates - len(C)) if self.noise_scale else C

    def sensing(self, law: Law) -> Law:
        """Return a law on the state of `game`."""
        if not self.reads_outputs:
            return law.on(self.nstates)
        return law._replace(C=self._readings, V=None if self.noise_scale else self.noise)

    def one_ball(
        self, ambiguity: Ambiguity, factor: float = _TOWARDS_NOISE
    ) -> tuple[AugmentedPlant, Ambiguity]:
        """Return the game in which one ambiguity set covers the disturbance's and the noise's.

        Any scale for the noise gives such a set. At a factor of 1 the two radii are made equal.
        """
        if not self.noise_radius or self.noise_scale or self.noise is None or self.white:
            return self, ambiguity
        spread = np.trace(self.moments.covariance) or 1.0
        radius = ambiguity.radius
        scale = np.sqrt(spread / (np.trace(self.noise) + self.noise_radius**2))
        if radius is not None:
            scale = factor * max(radius / self.noise_radius, scale / 100)
            radius = float(np.hypot(radius, scale * self.noise_radius))
        return replace(self, noise_scale=scale), ambiguity._replace(radius=radius)

    def labels(self, order: int) -> list[str]:
        """Return the names of the states of a loop that has so many more than `lagged`."""
        return self.lagged.state_labels + controller_states(order)

    def costing(self, rows: Array) -> Game:
        """Return `game` with the square of rows·[x; u] as its cost."""
        x, u = np.hsplit(rows, [self.lagged.nstates])
        x = padded(x, 0, self.nstates + 1 - x.shape[1])
        path = self.finite and self.finite.reference
        if self.finite and path:
            x = np.tile(x, (self.finite.stages, 1, 1))
            x[..., -1] = np.hstack([path.x[:-1], path.u]) @ rows.T
        return self.game.costing(x, u)

    def with_samples(self, samples: Samples) -> AugmentedPlant:
        """Return the plant with other data, keeping all work that does not depend on them."""
        if samples.forecast is not self.forecast:
            return replace(self, samples=samples, forecast=samples.forecast)
        other = copy.copy(self)
        vars(other).update(samples=samples)
        return other

    def with_defaults(self, specs: Specifications) -> AugmentedPlant:
        """Return the plant with other specifications, keeping all the work done on it."""
        other = copy.copy(self)
        vars(other).update(defaults=specs)
        return other

    def with_control_weight(self, R: Array) -> AugmentedPlant:
        """Return the plant with another R."""
        return replace(self, weights=self.weights._replace(R=R))

    def reweighted(self, log_factor: float) -> AugmentedPlant:
        """Return the plant whose controls cost about 10^log_factor times as much."""
        if not log_factor:
            return self
        Q, R, N = self.weights
        factor = 10.0**log_factor
        if factor < 1:
            moves = None if self.moves is None else factor * self.moves
            return replace(self, weights=Weights(Q, factor * R, factor**0.5 * N), moves=moves)
        B = self.game.B
        P = saddle_point(self.dynamic_game, np.inf, self.moments).P
        more = (factor - 1) * (self.stage.R + _LEAST_CURVATURE * symmetric(B.T @ P @ B))
        return self.with_control_weight(R + more)

    def as_samples(self, value: Any, name: str = "samples") -> Samples:
        """Check other data, and take them as the problem took its own."""
        return as_samples(value, self.system, self.horizon, name, self.samples.memory)

    def as_controller(self, given: Any) -> AnyController:
        """Check that a user's controller fits the plant."""
        return as_controller(given, self.system, self.horizon, measured=self.reads_outputs)
