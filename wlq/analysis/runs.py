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


def closed(plant: AugmentedPlant, controller: Any) -> Loop:
    """Check a user's controller, which may have limits, and close the loop."""
    has_limits = isinstance(controller, LimitedController)
    own = controller.controller if has_limits else controller
    loop = loop_of(plant, linear := plant.as_controller(own))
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
    """Return the share of steps and runs in which each limit is passed, given the absolute u."""
    if not isinstance(loop.controller, LimitedController):
        return {}
    names = signal_names(system)
    n = system.nstates
    shares = {}
    rows = signal_rows(system)
    origins = signal_origins(system)
    for name, (low, high) in loop.controller.limits.items():
        if name in system.control_labels:
            y = u[system.control_labels.index(name)]
        elif name in names:
            with np.errstate(all="ignore"):
                row = rows[i := names.index(name)]
                y = origins[i] + np.tensordot(row[:n], x[:n], 1) + np.tensordot(row[n:], u, 1)
        else:
            continue
        shares[name] = float(1 - np.mean((low <= y) & (y <= high)))
    return shares


def _stepper(loop: Loop, tracking: bool) -> Stepper:
    """Return what runs the controller on Cx + v, with any feedthrough solved for."""
    realization = realization_of(loop.controller)
    sensor = realization.sensor
    if not (sensor.D.any() or (tracking and realization.feedforward is not None)):
        return stepper_of(loop.controller)
    direct = altered(sensor, feedthrough=0 * details(sensor).feedthrough)
    law = realization.law.through(sensor.D)
    return Stepper(realization._replace(sensor=direct, law=law), tracking)


def run(
    system: System, loop: Loop, draws: Draws, signals: Array, rng: Generator, scenario: Scenario
) -> tuple[Array, Array]:
    """Fill `signals`, which holds [x; u; w] for each step and run, and return each run's cost.

    Also return what any corrections cost, by step and run. Here x has any past controls, and u is
    in the user's terms.
    """
    plant = loop.plant
    law = loop.law
    source, model, policy = draws
    n = plant.nstates
    m = plant.ncontrols
    steps = len(signals) - 1
    runs = signals.shape[2]
    plants, offsets, weights = (
        X if X.ndim == 3 else np.broadcast_to(X, (steps, *X.shape))
        for X in (
            np.concatenate([plant.A, plant.B, plant.Xi], -1),
            plant.offset[..., None],
            loop.weight,
        )
    )
    stepper = _stepper(loop, scenario.setpoints is not None)
    limits = loop.limits
    pushed = plant.offset.any()
    y0, u0 = (origin[:, None] for origin in origin_of(system))
    shifted = y0.any() or u0.any()
    whole = np.array_equal(law.C, identity(n))
    noise = None if law.V is None else square_root(law.V).T
    targets, goals = _targets(system, loop, stepper, scenario, steps)
    disturbed = slice(stepper.p - details(system).measured, stepper.p)

    # A law that is simply obeyed needs only some of the stepper's rows and columns.
    full = bool(limits or scenario.applied or scenario.missing is not None or targets is not None)
    p = stepper.p
    size = stepper.size if full else stepper.last.start
    known = np.zeros((stepper.matrix.shape[-1] if full else p + size + 1, runs))
    lean = None if full else stepper.matrix[..., : m + size, np.r_[: p + size, -1]]
    y = known[:p]
    z = known[p : p + size]
    known[-1] = 1.0
    eta = np.zeros((len(model.F) if model else 0, runs))
    costs = np.zeros(runs)
    corrections = np.zeros((steps if limits else 0, runs))
    for t, now in enumerate(signals[:-1]):
        x = now[:n]
        u = now[n : n + m]
        w = now[n + m :]
        if scenario.measured is not None:
            x[disturbed] += scenario.measured[:, t, None] - law.C[disturbed] @ x
        y[:] = x if whole else law.C @ x
        if noise is not None:
            y += noise @ rng.standard_normal((p, runs))
        if shifted:
            y += y0
        if targets is not None:
            known[p + size : -1] = targets[:, t, None]
        if t == 0:
            z[:] = stepper.first(y, None if targets is None else known[p + size : -1], None)[:size]
        elif scenario.missing is not None and scenario.missing[t]:
            y[: disturbed.start] = stepper.expected[: disturbed.start] @ known

        if lean is None:
            decided, v = stepper.advance(known, t)
            if limits and v is not None:
                corrections[t] = np.einsum("ir,ir->r", limits.H @ v, v)
        else:
            decided = (lean[t] if stepper.horizon else lean) @ known
        u[:], z[:] = decided[:m], decided[m:]
        if scenario.applied:
            u[:] = scenario.applied(u.copy(), t)
            z += stepper.feed @ (u - decided[:m])
        if shifted:
            asked = u.copy()
            u[:] = u - u0

        w[:], then = source(rng, runs, t).T, signals[t + 1, :n]
        if model:
            w[:], eta = model.mean[:, None] + model.H @ eta + w, model.F @ eta + model.G @ w
        np.matmul(plants[t], now, out=then)
        if pushed:
            then += offsets[t]
        if goals is not None and targets is not None and (added := details(system).integrators):
            own = slice(system.nstates - added, system.nstates)  # They sum the error.
            then[own] -= plants[t, own, :n] @ goals[:n, t, None]
        if policy:
            seen = [then, eta, z[: policy.order], known[-1:]]
            if targets is not None and goals is not None:  # It plays about the set point too.
                seen[0] = then - goals[:n, t, None]
                seen[2] = stepper.deviation[p : p + policy.order] @ known
            move = (policy.move[t] if policy.horizon else policy.move) @ np.vstack(seen)
            w += move
            then += plants[t, :, n + m :] @ move
            eta += model.G @ move if model else 0.0
        error = now[: n + m] if goals is None else now[: n + m] - goals[:, t, None]
        costs += np.einsum("ir,ir->r", weights[t] @ error, error)
        if shifted:
            u[:] = asked
    if loop.Qf is not None:
        error = signals[-1, :n] if goals is None else signals[-1, :n] - goals[:n, -1, None]
        costs += np.einsum("ir,ir->r", loop.Qf @ error, error)
    return costs / steps, corrections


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
    plant: AugmentedPlant, rows: Array, unpaid: int, seed: Seed, loop: Loop, settled: bool = False
) -> RealizedCost:
    """Run a loop from rest along the rows, and pay for all but the first `unpaid`.

    A linear loop may start `settled` under their mean. A finite horizon instead starts afresh for
    each run that fits into the rows that are paid for.
    """
    system = loop.plant
    T = plant.horizon
    rng = np.random.default_rng(seed)
    n = system.nstates
    m = system.ncontrols
    k = system.ndisturbances
    if T is None and loop.limits is None:
        signals = ClosedLoop(system, loop.law).replayed(rows, rng, settled=settled)
        return RealizedCost(float(stage_costs(signals[unpaid:], loop.weight).mean()))
    w = rows[None]
    if T is not None:
        w = rows[unpaid : len(rows) - (len(rows) - unpaid) % T].reshape(-1, T, k)
        unpaid = 0
    signals = np.zeros((w.shape[1] + 1, n + m + k, len(w)))
    signals[0, :n] = loop.x0[:, None]
    draws = Draws(lambda _rng, _runs, t: w[:, t])
    costs, corrections = run(plant.system, loop, draws, signals, rng, Scenario())
    signals = signals[unpaid:-1, : n + m]
    origin = np.append(np.zeros(n), origin_of(system)[1])
    cost = float(np.mean(costs if T else stage_costs(signals[..., 0] - origin, loop.weight)))
    cost = np.inf if np.isnan(cost) else cost
    if loop.limits is None:
        return RealizedCost(cost)
    crossed = crossings(plant.system, loop, *np.split(signals.swapaxes(0, 1), [n]))
    return RealizedCost(cost, float(corrections[unpaid:].mean()), crossed)
