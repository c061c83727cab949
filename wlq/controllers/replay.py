"""Run a linear loop on a recorded disturbance."""

from __future__ import annotations

import numpy as np

from wlq.numerics.game.law import Law
from wlq.numerics.linalg.dense import Array, extended, identity
from wlq.numerics.linalg.response import response
from wlq.plants.inverses import exact_solution
from wlq.plants.system import System


def replayed(
    system: System,
    law: Law,
    log: Array,
    rng: np.random.Generator,
    *,
    settled: bool = False,
    whole: bool = False,
) -> Array:
    """Return [x; u] at each row of a log, or the `whole` [x; u; ξ], if nothing varies in time.

    The loop starts at rest, or else `settled` where the log's mean would leave it.
    """
    (n, m), k, q = system.B.shape, system.ndisturbances, law.order
    noise = np.zeros((m + q, 0)) if law.V is None else law.noise_gain
    inputs = np.column_stack(
        [log, rng.standard_normal((len(log), noise.shape[1])), np.ones(len(log))]
    )
    decided = np.column_stack([np.zeros((m + q, k)), noise, law.Theta[:, -1]])
    F, G = law.closed_matrix(system.A, system.B), extended(system.B, q) @ decided
    G[:n, :k] += system.Xi
    G[:n, -1] += system.offset
    shown = identity(n + q)[: n + q * whole]
    H = np.insert(shown, [n], -law.K[:m, :-1], axis=0)
    D = np.insert(0 * shown @ G, [n], decided[:m], axis=0)
    start = (
        exact_solution(identity(n + q) - F, G[:, :k] @ log.mean(axis=0) + G[:, -1])
        if settled
        else None
    )
    with np.errstate(all="ignore"):
        return response(F, G, H, D, np.zeros(n + q) if start is None else start, inputs)


def stage_costs(signals: Array, weight: Array) -> Array:
    """Return the cost of each row [x; u]. It is infinite once a loop has overflowed."""
    with np.errstate(all="ignore"):
        costs = np.einsum("ti,ti->t", signals @ weight, signals)
    return np.where(np.isnan(costs), np.inf, costs)
