"""Give a solution's controller limits."""

from __future__ import annotations

from typing import Any

import numpy as np

from wlq.controllers.adversary import Adversary
from wlq.controllers.bounds import Bounds, as_bounds, signal_names, signal_rows
from wlq.controllers.dynamic import DynamicController
from wlq.controllers.given import AnyController
from wlq.controllers.limited import LimitedController, Outlook, prediction
from wlq.controllers.replay import replayed
from wlq.controllers.static import Controller
from wlq.disturbances.samples import Samples
from wlq.errors import InputError, warn
from wlq.numerics.game.law import Law
from wlq.numerics.linalg.dense import Array, identity, padded, symmetric
from wlq.numerics.synthesis.predictive import tail_mean
from wlq.plants.system import System
from wlq.problems.seam import Engine
from wlq.support.display import listed

_STEPS = 20_000
"""The length of the run from which the errors of prediction are estimated."""


def limited(
    engine: Engine, controller: AnyController, adversary: Adversary, P: Array, *asked: Any
) -> LimitedController:
    """Return the controller with limits, given its worst adversary and its cost-to-go."""
    system, loop = engine.system, engine.loop(controller)
    if engine.horizon or loop.law.V is not None:
        got = "a finite horizon" if engine.horizon else "output feedback"
        raise InputError(
            f"with_limits: expected a solution for the average cost under state feedback, got "
            f"{got}. Solve an AverageCostMinimax, or clip the control yourself: worst_rms() "
            "shows how near a limit is."
        )
    bounds, controller = as_bounds(system, *asked), _on_states(system, controller)
    law, (n, m) = controller._law(), system.B.shape

    # H = R + bᵀP̃b, where b is how a correction moves [x; η; ξ; 1].
    G = adversary._model.G
    b = padded(np.vstack([system.B, np.zeros((len(G), m)), law.windup]), 1, 0)
    Xi = padded(np.vstack([system.Xi, G]), law.order + 1, 0)
    H = symmetric(loop.weight[n:, n:] + b.T @ P @ (b + Xi @ adversary._move @ b))

    mean = np.mean(engine.samples.log, axis=0)
    W = np.outer(mean, identity(n + law.order + 1)[-1]) if law.W is None else law.W
    rng = np.random.default_rng(0)  # The same design must always give the same controller.
    run = replayed(system, law, _typical(engine.samples, rng), rng, settled=True, whole=True)
    _check_controls(system, bounds, run[:, n : n + m])
    return LimitedController(
        system, controller, bounds, Outlook(H, W, *_tightened(system, law, W, bounds, run))
    )


def _on_states(system: System, controller: AnyController) -> AnyController:
    """Return a controller that reads the plant's states, and does what this one does."""
    law, n = controller._law(), system.nstates
    if not isinstance(controller, DynamicController):
        return Controller._from_gain(system, law.K)
    if np.array_equal(law.C, identity(n)) and not controller.system.D.any():
        return DynamicController._described(system._measuring_state(), law)
    S = None if law.S is None else law.S @ law.C
    return DynamicController._described(
        system._measuring_state(), Law(-law.K, identity(n), None, S, law.Psi)
    )


def _typical(samples: Samples, rng: np.random.Generator) -> Array:
    """Return a log of redrawn samples, whose mean is exactly theirs."""
    rows, forecast = samples.draw(rng, _STEPS, 0), samples.forecast
    rows = rows - rows.mean(axis=0) + samples.moments.mean
    return forecast._driven(rows, np.zeros(len(forecast._model.F))) if forecast else rows


def _tightened(
    system: System, law: Law, W: Array, bounds: Bounds, run: Array
) -> tuple[Array, Array]:
    """Return the soft limits, drawn in by what the linear law's predictions missed in a run."""
    (n, m), soft, horizon = system.B.shape, bounds.soft(system), bounds.horizon
    signals = run[:, : n + m] @ signal_rows(system)[soft].T
    states = np.column_stack([run[:, :n], run[:, n + m :], np.ones(len(run))])[:-horizon]
    low, high = np.empty((2, horizon + 1, len(soft)))
    for ahead, free in enumerate(prediction(system, law, W, soft, horizon).free):
        missed = signals[ahead : ahead + len(states)] - states @ free.T
        low[ahead] = bounds.low[soft] + tail_mean(-missed, bounds.risk)
        high[ahead] = bounds.high[soft] - tail_mean(missed, bounds.risk)
    if (cramped := low > high).any():
        names = [signal_names(system)[i] for i in soft[cramped.any(axis=0)]]
        warn(
            f"The limits on {listed(names)} leave no room for the samples' own spread, so they "
            "will be passed more often than the risk says. Widen them, or weight those signals "
            "more in Q."
        )
        low[cramped] = high[cramped] = (low[cramped] + high[cramped]) / 2
    return low, high


def _check_controls(system: System, bounds: Bounds, controls: Array) -> None:
    """Warn of hard limits that the linear law cannot live within."""
    for i, (name, u) in enumerate(zip(system.control_labels, controls.T, strict=True)):
        low, high = bounds.low[system.nstates + i], bounds.high[system.nstates + i]
        beyond = max(np.mean((u < low) | (u > high)), np.mean(abs(np.diff(u)) > bounds.rate[i]))
        if not low <= u.mean() <= high:
            cause = f"no control to hold the samples' mean, which takes {u.mean():.4g}"
        elif beyond > 0.5:
            cause = (
                f"no room for the samples' own spread, which passes them in {beyond:.0%} of steps"
            )
        else:
            continue
        warn(
            f"The limits on {name} leave {cause}. A plant that is not stable by itself may be "
            "lost. Widen them, or raise R."
        )
