"""Step many runs of a closed loop at once."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from wlq.controllers.adversary import Adversary
from wlq.controllers.bounds import signal_rows
from wlq.controllers.limited import LimitedController
from wlq.disturbances.sources import Source
from wlq.errors import InputError
from wlq.numerics.linalg.dense import Array
from wlq.numerics.statistics.autoregression import Autoregression
from wlq.plants.system import System
from wlq.problems.seam import Engine, Loop


class Draws(NamedTuple):
    """Where disturbances come from. With a model, the source gives the errors of its forecast."""

    source: Source
    model: Autoregression | None = None
    adversary: Adversary | None = None


def closed(engine: Engine, controller: Any) -> Loop:
    """Check a user's controller, which may have limits, and close the loop."""
    if not isinstance(controller, LimitedController):
        return engine.loop(engine.as_controller(controller))
    linear = engine.as_controller(controller.controller)
    loop = engine.loop(linear)
    if loop.law.V is not None or linear is not controller.controller:
        raise InputError(
            "controller: one with limits needs the plant's exact states, in the order that it was "
            "made for. Run it in an AverageCostMinimax on such a plant."
        )
    return loop._replace(limited=controller)


def crossings(limited: LimitedController, signals: Array) -> dict[str, float]:
    """Return the share of steps and runs in which each limit is passed, given [x; u] first."""
    rows = signal_rows(limited.system)[limited._bounds.limited]
    with np.errstate(all="ignore"):
        values = np.tensordot(rows, signals[: rows.shape[1]], 1)
    pairs = zip(limited.limits.items(), values, strict=True)
    return {name: float(1 - np.mean((low <= y) & (y <= high))) for (name, (low, high)), y in pairs}


def run(
    system: System, loop: Loop, draws: Draws, signals: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Fill `signals`, which holds [x; u; w] for each step and run, and return each run's cost.

    Also return what any corrections cost, by step and run.
    """
    law, reference, (source, model, adversary) = loop.law, loop.reference, draws
    n, m, steps, runs = system.nstates, system.ncontrols, len(signals) - 1, signals.shape[2]
    plants, offsets, gains, weights = (
        X if X.ndim == 3 else np.broadcast_to(X, (steps, *X.shape))
        for X in (
            np.concatenate([system.A, system.B, system.Xi], axis=-1),
            system.offset[..., None],
            -law.K,
            loop.weight,
        )
    )
    noise_gain, pushed = None if law.V is None else law.noise_gain, system.offset.any()

    state, costs = np.ones((n + law.order + 1, runs)), np.zeros(runs)  # [x; ξ; 1]
    state[:n], state[n:-1] = signals[0, :n], law.start(law.C @ signals[0, :n])
    eta = np.zeros((len(model.F) if model else 0, runs))
    limited, corrections = loop.limited, np.zeros((steps if loop.limited else 0, runs))
    last = np.tile(np.clip(0.0, *limited._range), (runs, 1)).T if limited else state[:0]
    for t, now in enumerate(signals[:-1]):
        decided, w = gains[t] @ state, now[n + m :]
        if noise_gain is not None:
            decided += noise_gain @ rng.standard_normal((len(law.C), runs))
        if limited is not None:
            last = limited._applied_in_runs(decided[:m], state, last)
            v, decided[:m] = last - decided[:m], last
            decided[m:] += 0.0 if law.Psi is None else law.Psi @ v
            corrections[t] = np.einsum("ir,ir->r", limited._outlook.H @ v, v)
        now[n : n + m], state[n:-1], w[:] = decided[:m], decided[m:], source(rng, runs, t).T
        if model:
            w[:], eta = model.mean[:, None] + model.H @ eta + w, model.F @ eta + model.G @ w
        np.matmul(plants[t], now, out=state[:n])
        if pushed:
            state[:n] += offsets[t]
        if adversary is not None:
            seen = np.vstack([state[:n], eta, state[n : n + adversary._order], state[-1:]])
            move = (adversary._move[t] if adversary._horizon else adversary._move) @ seen
            w += move
            state[:n] += plants[t, :, n + m :] @ move
            eta += model.G @ move if model else 0.0
        signals[t + 1, :n], error = state[:n], now[: n + m]
        if reference is not None:
            error = error - np.append(reference.x[t], reference.u[t])[:, None]
        costs += np.einsum("ir,ir->r", weights[t] @ error, error)
    if loop.Qf is not None:
        error = state[:n] if reference is None else state[:n] - reference.x[-1, :, None]
        costs += np.einsum("ir,ir->r", loop.Qf @ error, error)
    return costs / steps, corrections
