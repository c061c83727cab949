"""A loop's realized cost on some rows of a log."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wlq.analysis.runs import Draws, Loop, Scenario, crossings, run
from wlq.controllers.closed_loop import ClosedLoop, stage_costs
from wlq.numerics.linalg.dense import Array
from wlq.pipeline.plant import AugmentedPlant
from wlq.plants.data import origin_of
from wlq.support.checks import Seed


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
    system, T, rng = loop.plant, plant.horizon, np.random.default_rng(seed)
    n, m, k = system.nstates, system.ncontrols, system.ndisturbances
    if T is None and loop.limits is None:
        signals = ClosedLoop(system, loop.law).replayed(rows, rng, settled=settled)
        return RealizedCost(float(stage_costs(signals[unpaid:], loop.weight).mean()))
    w = rows[None]
    if T is not None:
        w, unpaid = rows[unpaid : len(rows) - (len(rows) - unpaid) % T].reshape(-1, T, k), 0
    signals = np.zeros((w.shape[1] + 1, n + m + k, len(w)))
    signals[0, :n] = loop.x0[:, None]
    draws = Draws(lambda _rng, _runs, t: w[:, t])
    costs, corrections = run(plant.system, loop, draws, signals, rng, Scenario())
    signals, origin = signals[unpaid:-1, : n + m], np.append(np.zeros(n), origin_of(system)[1])
    cost = float(np.mean(costs if T else stage_costs(signals[..., 0] - origin, loop.weight)))
    cost = np.inf if np.isnan(cost) else cost
    if loop.limits is None:
        return RealizedCost(cost)
    crossed = crossings(plant.system, loop, *np.split(signals.swapaxes(0, 1), [n]))
    return RealizedCost(cost, float(corrections[unpaid:].mean()), crossed)
