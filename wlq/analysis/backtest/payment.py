"""What a controller pays on some rows of a log."""

from __future__ import annotations

import numpy as np

from wlq.analysis.replay import replayed_costs
from wlq.analysis.runs import Draws, run
from wlq.models.checks import Seed
from wlq.models.controllers.given import AnyController
from wlq.numerics.linalg.dense import Array
from wlq.problems.seam import Engine


def payment(
    engine: Engine, rows: Array, unpaid: int, seed: Seed, controller: AnyController
) -> float:
    """Return the mean stage cost of all but the first `unpaid` rows."""
    system, loop, T = engine.system, engine.loop(controller), engine.horizon
    rng = np.random.default_rng(seed)
    if T is None:
        return float(replayed_costs(system, loop, rows, rng)[unpaid:].mean())
    runs, k = (len(rows) - unpaid) // T, system.ndisturbances
    w = rows[unpaid : unpaid + runs * T].reshape(runs, T, k)
    signals = np.zeros((T + 1, system.nstates + system.ncontrols + k, runs))
    signals[0, : system.nstates] = loop.x0[:, None]
    cost = run(system, loop, Draws(lambda _rng, _runs, t: w[:, t]), signals, rng).mean()
    return np.inf if np.isnan(cost) else float(cost)
