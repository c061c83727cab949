"""Run a linear loop on a recorded disturbance."""

from __future__ import annotations

import numpy as np

from wlq.numerics.game.law import Law
from wlq.numerics.linalg.dense import Array, identity, selectors, square_root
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
    """Return [x; u] at each row of a log, or the `whole` [x; u; y; ξ], if nothing varies in time.

    The loop starts at rest, or else `settled` where the log's mean would leave it.
    """
    (n, m), k, q = system.B.shape, system.ndisturbances, law.order
    p, noisy = len(law.C), law.V is not None
    noise = square_root(law.V).T if law.V is not None else np.zeros((p, 0))
    inputs = np.column_stack([log, rng.standard_normal((len(log), p * noisy)), np.ones(len(log))])
    x, xi, w, v, one = selectors(n, q, k, p * noisy, 1)
    y = law.C @ x + noise @ v
    u, onward = np.vsplit(law.Theta @ np.vstack([y, xi, one]), [m])
    x_next = system.A @ x + system.B @ u + system.Xi @ w + system.offset[:, None] @ one
    F, G = np.hsplit(np.vstack([x_next, onward]), [n + q])
    H, D = np.hsplit(np.vstack([x, u, y, xi] if whole else [x, u]), [n + q])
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
