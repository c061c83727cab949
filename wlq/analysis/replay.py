"""Run a loop on a recorded disturbance."""

from __future__ import annotations

import numpy as np

from wlq.models.plant.inverses import exact_solution
from wlq.models.system import System
from wlq.numerics.linalg.dense import Array, extended, identity
from wlq.numerics.linalg.response import response
from wlq.problems.seam import Loop


def replayed_costs(
    system: System, loop: Loop, log: Array, rng: np.random.Generator, before: Array | None = None
) -> Array:
    """Return the stage cost at each row of a log, for a loop that does not vary in time.

    It starts at rest, or where a steady disturbance `before` has left it. A loop that overflows
    costs infinity from there on.
    """
    law, (n, m), k = loop.law, system.B.shape, system.ndisturbances
    noise = np.zeros((m + law.order, 0)) if law.V is None else law.jitter
    inputs = np.column_stack(
        [log, rng.standard_normal((len(log), noise.shape[1])), np.ones(len(log))]
    )
    decided = np.column_stack([np.zeros((len(noise), k)), noise, law.Theta[:, -1]])
    G = extended(system.B, law.order) @ decided
    G[:n, :k] += system.Xi
    G[:n, -1] += system.offset
    H = np.vstack([np.eye(n, n + law.order), -law.K[:m, :-1]])
    D = np.vstack([np.zeros((n, G.shape[1])), decided[:m]])
    with np.errstate(all="ignore"):
        F = law.closed_matrix(system.A, system.B)
        start = None
        if before is not None:
            start = exact_solution(identity(len(F)) - F, G[:, :k] @ before + G[:, -1])
        signals = response(F, G, H, D, np.zeros(len(F)) if start is None else start, inputs)
        costs = np.einsum("ti,ti->t", signals @ loop.weight, signals)
    return np.where(np.isnan(costs), np.inf, costs)
