"""Step many runs of a closed loop at once."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wlq.analysis.disturbances import Source
from wlq.models.controllers.adversary import Adversary
from wlq.models.system import System
from wlq.numerics.linalg.dense import Array
from wlq.numerics.statistics.autoregression import Autoregression
from wlq.problems.seam import Loop


class Draws(NamedTuple):
    """Where disturbances come from. With a model, the source gives the errors of its forecast."""

    source: Source
    model: Autoregression | None = None
    adversary: Adversary | None = None


def run(
    system: System, loop: Loop, draws: Draws, signals: Array, rng: np.random.Generator
) -> Array:
    """Fill `signals`, which holds [x; u; w] for each step and run, and return each run's cost."""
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
    jitter, pushed = None if law.V is None else law.jitter, system.offset.any()

    state, costs = np.ones((n + law.order + 1, runs)), np.zeros(runs)  # [x; ξ; 1]
    state[:n], state[n:-1] = signals[0, :n], law.start(law.C @ signals[0, :n])
    eta = np.zeros((len(model.F) if model else 0, runs))
    for t, now in enumerate(signals[:-1]):
        decided, w = gains[t] @ state, now[n + m :]
        if jitter is not None:
            decided += jitter @ rng.standard_normal((len(law.C), runs))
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
    return costs / steps
