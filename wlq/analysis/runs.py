"""Step many runs of a closed loop at once, and add up their costs."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from wlq.controllers.adversary import Policy
from wlq.controllers.base import BaseController, realization_of, stepper_of
from wlq.controllers.bounds import Limits, signal_names, signal_origins, signal_rows
from wlq.controllers.closed_loop import ClosedLoop, stage_costs
from wlq.controllers.limited import LimitedController
from wlq.controllers.stepping import Stepper
from wlq.disturbances.sources import Source
from wlq.errors import bad_argument
from wlq.numerics.game.law import Law
from wlq.numerics.linalg.dense import Array, identity, padded, square_root
from wlq.numerics.statistics.autoregression import Autoregression
from wlq.pipeline.evaluation import feedback_of
from wlq.pipeline.plant import AugmentedPlant
from wlq.plants.data import altered, details, origin_of
from wlq.plants.signals import matched
from wlq.plants.system import System
from wlq.plants.targets import Reference, Targets
from wlq.support.checks import Seed
from wlq.support.display import listed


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


def loop_of(plant: AugmentedPlant, controller: BaseController) -> Loop:
    """Close the loop."""
    _, *ends = plant.finite or (None, np.zeros(plant.lagged.nstates), None, None)
    return Loop(plant.lagged, controller, feedback_of(plant, controller), plant.stage.weight, *ends)


class Draws(NamedTuple):
    """Where disturbances come from. With a model, the source gives the errors of its forecast."""

    source: Source
    model: Autoregression | None = None
    policy: Policy | None = None


class Scenario(NamedTuple):
    """What happens around a controller in each step. Any part may be absent."""

    setpoints: Array | None = None
    """A column for each step, less the origin."""
    measured: Array | None = None
    """The same for the measured disturbances."""
    applied: Callable[[Array, int], Array] | None = None
    missing: Array | None = None
    """Whether each output's reading is lost, in a column for each step."""


def closed(plant: AugmentedPlant, controller: Any) -> Loop:
    """Check a user's controller, which may have limits, and close the loop."""
    has_limits = isinstance(controller, LimitedController)
    own = controller.controller if has_limits else controller
    linear = plant.as_controller(own)
    loop = loop_of(plant, linear)
    if linear is own:
        return loop._replace(controller=controller)
    if isinstance(own, BaseController):  # It runs on its own model, if it is wired the same way.
        ours, theirs = (realization_of(each).sensor for each in (linear, own))
        orders = [
            matched("controller", details(theirs).labels[k], details(ours).labels[k]) for k in "yu"
        ]
        if all(order == sorted(order) for order in orders) and not ours.D.any():
            return loop._replace(controller=controller)
    if has_limits:
        raise bad_argument(
            "controller",
            "one with limits needs the signals that it was made for, in their order. "
            "Run it on such a plant.",
        )
    return loop


def crossings(system: System, loop: Loop, x: Array, u: Array) -> dict[str, float]:
    """Return the fraction of steps and runs in which each limit is passed, given the absolute u."""
    if not isinstance(loop.controller, LimitedController):
        return {}
    names = signal_names(system)
    n = system.nstates
    fractions = {}
    rows = signal_rows(system)
    origins = signal_origins(system)
    for name, (low, high) in loop.controller.limits.items():
        if name in system.control_labels:
            y = u[system.control_labels.index(name)]
        elif name in names:
            with np.errstate(all="ignore"):
                i = names.index(name)
                row = rows[i]
                y = origins[i] + np.tensordot(row[:n], x[:n], 1) + np.tensordot(row[n:], u, 1)
        else:
            continue
        fractions[name] = float(1 - np.mean((low <= y) & (y <= high)))
    return fractions


def _stepper(loop: Loop, tracking: bool) -> Stepper:
    """Return what runs the controller on Cx + v, with any feedthrough solved for."""
    realization = realization_of(loop.controller)
    sensor = realization.sensor
    if not (sensor.D.any() or (tracking and realization.feedforward is not None)):
        return stepper_of(loop.controller)
    direct = altered(sensor, feedthrough=0 * details(sensor).feedthrough)
    law = realization.law.through(sensor.D)
    return Stepper(realization._replace(sensor=direct, law=law), tracking=tracking)


class Costs(NamedTuple):
    """What some runs cost."""

    mean: Array
    """The mean stage cost of each run."""
    corrections: Array
    """What any corrections for limits cost, by step and run."""


class Runs:
    """Many runs of one closed loop, which are stepped side by side as the columns of arrays."""

    def __init__(
        self, system: System, loop: Loop, draws: Draws, scenario: Scenario, signals: Array
    ) -> None:
        """Take `signals` to fill, which holds [x; u; w] by (step, signal, run), and the first x.

        Here x has any past controls, and u is in the user's terms.
        """
        plant = loop.plant
        steps = len(signals) - 1
        runs = signals.shape[2]
        self._system = system
        self._loop = loop
        self._draws = draws
        self._scenario = scenario
        self._signals = signals
        self._n = plant.nstates
        self._m = plant.ncontrols

        def by_step(X: Array) -> Array:
            return X if X.ndim == 3 else np.broadcast_to(X, (steps, *X.shape))

        self._dynamics = by_step(np.concatenate([plant.A, plant.B, plant.Xi], -1))
        self._offsets = by_step(plant.offset[..., None]) if plant.offset.any() else None
        self._weights = by_step(loop.weight)
        self._y0, self._u0 = (origin[:, None] for origin in origin_of(system))
        self._has_origin = self._y0.any() or self._u0.any()
        self._reads_state = np.array_equal(loop.law.C, identity(self._n))
        self._noise = None if loop.law.V is None else square_root(loop.law.V).T

        stepper = _stepper(loop, scenario.setpoints is not None)
        self._stepper = stepper
        self._targets, self._goals = _targets(system, loop, stepper, scenario, steps)
        self._measured = slice(stepper.p - details(system).measured, stepper.p)
        # A law that is simply obeyed needs only its own states, and no target. That is quicker.
        is_overridden = loop.limits or scenario.applied or scenario.missing is not None
        self._reduced = None
        size = stepper.size
        width = stepper.matrix.shape[-1]
        if not is_overridden and self._targets is None:
            size = stepper.state.own.stop
            width = stepper.p + size + 1
            self._reduced = stepper.matrix[..., : self._m + size, np.r_[: width - 1, -1]]
        self._inputs = np.zeros((width, runs))
        self._inputs[-1] = 1.0
        self._y, self._z, self._target, self._one = np.split(
            self._inputs, [stepper.p, stepper.p + size, -1]
        )
        self._forecast = np.zeros((len(draws.model.F) if draws.model else 0, runs))
        self._corrections = np.zeros((steps if loop.limits else 0, runs))

    def run(self, rng: Generator) -> Costs:
        """Fill the signals, and return the costs."""
        n = self._n
        m = self._m
        signals = self._signals
        costs = np.zeros(signals.shape[2])
        for t, now in enumerate(signals[:-1]):
            u = now[n : n + m]
            self._read(t, now[:n], rng)
            applied = self._control(t)
            u[:] = applied - self._u0 if self._has_origin else applied
            self._move(t, rng)
            error = now[: n + m] if self._goals is None else now[: n + m] - self._goals[:, t, None]
            costs += np.einsum("ir,ir->r", self._weights[t] @ error, error)
            if self._has_origin:
                u[:] = applied
        if self._loop.Qf is not None:
            error = signals[-1, :n] - (0.0 if self._goals is None else self._goals[:n, -1, None])
            costs += np.einsum("ir,ir->r", self._loop.Qf @ error, error)
        return Costs(costs / (len(signals) - 1), self._corrections)

    def _read(self, t: int, x: Array, rng: Generator) -> None:
        """Give the controller its reading and its target and, in the first step, its state."""
        scenario = self._scenario
        C = self._loop.law.C
        y = self._y
        if scenario.measured is not None:
            x[self._measured] += scenario.measured[:, t, None] - C[self._measured] @ x
        y[:] = x if self._reads_state else C @ x
        if self._noise is not None:
            y += self._noise @ rng.standard_normal(y.shape)
        if self._has_origin:
            y += self._y0
        target = None
        if self._targets is not None:
            target = self._target
            target[:] = self._targets[:, t, None]
        stepper = self._stepper
        y[:] = stepper.screened(y)
        if t == 0:
            self._z[:] = stepper.started(y, target, None)[: len(self._z)]
        elif scenario.missing is not None:
            y[: self._measured.start][scenario.missing[:, t]] = np.nan
        if scenario.missing is not None or stepper.sensors is not None:
            stepper.fill(self._inputs)

    def _profile(self, t: int) -> Array | None:
        """Return the targets that a controller with a preview sees. The last one holds."""
        if self._targets is None or self._stepper.preview is None:
            return None
        return self._targets.take(t + np.arange(self._stepper.rows), axis=1, mode="clip")

    def _control(self, t: int) -> Array:
        """Step the controller, and return the control that is applied."""
        stepper = self._stepper
        limits = self._loop.limits
        if self._reduced is None:
            decided, correction = stepper.advance(self._inputs, t, profile=self._profile(t))
            if limits and correction is not None:
                self._corrections[t] = np.einsum("ir,ir->r", limits.H @ correction, correction)
        else:
            decided = (self._reduced[t] if stepper.horizon else self._reduced) @ self._inputs
        asked = decided[: self._m]
        self._z[:] = decided[self._m :]
        if not self._scenario.applied:
            return asked
        applied = np.empty_like(asked)
        applied[:] = self._scenario.applied(asked.copy(), t)
        self._z += stepper.feed @ (applied - asked)
        return applied

    def _move(self, t: int, rng: Generator) -> None:
        """Draw the disturbance, and find the plant's next state."""
        source, model, policy = self._draws
        now = self._signals[t]
        w = now[self._n + self._m :]
        next_x = self._signals[t + 1, : self._n]
        w[:] = source(rng, w.shape[1], t).T
        if policy and policy.transport is not None:
            centre = policy.samples.moments.mean[:, None]
            w[:] = centre + policy.transport @ (w - centre)
        if model:
            forecast = model.mean[:, None] + model.H @ self._forecast
            self._forecast = model.F @ self._forecast + model.G @ w
            w += forecast
        np.matmul(self._dynamics[t], now, out=next_x)
        if self._offsets is not None:
            next_x += self._offsets[t]

        goal = None
        if self._goals is not None and self._targets is not None:
            goal = self._goals[: self._n, t, None]
            end = self._system.nstates
            integrators = slice(end - details(self._system).integrators, end)
            # They sum the error, and not the output.
            next_x[integrators] -= self._dynamics[t, integrators, : self._n] @ goal
        if policy:
            move = self._adversarys_move(policy, t, next_x, goal)
            w += move
            next_x += self._dynamics[t, :, self._n + self._m :] @ move
            if model:
                self._forecast += model.G @ move

    def _adversarys_move(self, policy: Policy, t: int, next_x: Array, goal: Array | None) -> Array:
        """Return what the adversary adds to the disturbance. It plays about any set point too."""
        own = self._z[: policy.order]
        if goal is not None:
            next_x = next_x - goal
            own = self._stepper.deviation[self._stepper.p :][: policy.order] @ self._inputs
        gain = policy.move[t] if policy.horizon else policy.move
        return gain @ np.vstack([next_x, self._forecast, own, self._one])


def _targets(
    system: System, loop: Loop, stepper: Stepper, scenario: Scenario, steps: int
) -> tuple[Array | None, Array | None]:
    """Return the controller's own targets by step, and the [x; u] from which the cost is taken."""
    if scenario.setpoints is None:
        if loop.reference is None:
            return None, None
        x, u = loop.reference
        return None, np.hstack([x, np.vstack([u, u[-1:]])])[: steps + 1].T
    ours = Targets(system)
    theirs = stepper.targets
    n = system.nstates
    if len(ours.names) != len(theirs.names):
        raise bad_argument(
            "setpoint",
            f"expected a controller with set points for {listed(ours.names)}, got one "
            f"for {listed(theirs.names)}. Run it on a plant with those outputs.",
        )
    goals = ours.checked(scenario.setpoints)
    past = np.tile(goals[n:], (details(loop.plant).past // system.ncontrols, 1))
    shift = (ours.origin - theirs.origin)[:, None]
    past = padded(past, loop.plant.nstates - n - len(past), 0)
    targets = theirs.watched(theirs.matrix @ (scenario.setpoints + shift))
    return targets, np.vstack([goals[:n], past, goals[n:]])


class RealizedCost(NamedTuple):
    """A mean stage cost and, with limits, what was corrected and what was crossed."""

    cost: float
    corrections: float | None = None
    crossed: dict[str, float] | None = None


def realized_cost(
    plant: AugmentedPlant,
    rows: Array,
    skipped: int,
    seed: Seed,
    loop: Loop,
    *,
    settled: bool = False,
) -> RealizedCost:
    """Run a loop from rest along the rows, and cost all but the first `skipped`.

    A linear loop may start `settled` under their mean. A finite horizon instead starts afresh for
    each run that fits into the rows that are costed.
    """
    system = loop.plant
    T = plant.horizon
    rng = np.random.default_rng(seed)
    n = system.nstates
    m = system.ncontrols
    k = system.ndisturbances
    if T is None and loop.limits is None:
        signals = ClosedLoop(system, loop.law).replayed(rows, rng, settled=settled)
        return RealizedCost(float(stage_costs(signals[skipped:], loop.weight).mean()))
    w = rows[None]
    if T is not None:
        w = rows[skipped : len(rows) - (len(rows) - skipped) % T].reshape(-1, T, k)
        skipped = 0
    signals = np.zeros((w.shape[1] + 1, n + m + k, len(w)))
    signals[0, :n] = loop.x0[:, None]
    draws = Draws(lambda _rng, _runs, t: w[:, t])
    costs, corrections = Runs(plant.system, loop, draws, Scenario(), signals).run(rng)
    signals = signals[skipped:-1, : n + m]
    origin = np.append(np.zeros(n), origin_of(system)[1])
    cost = float(np.mean(costs if T else stage_costs(signals[..., 0] - origin, loop.weight)))
    cost = np.inf if np.isnan(cost) else cost
    if loop.limits is None:
        return RealizedCost(cost)
    crossed = crossings(plant.system, loop, *np.split(signals.swapaxes(0, 1), [n]))
    return RealizedCost(cost, float(corrections[skipped:].mean()), crossed)
