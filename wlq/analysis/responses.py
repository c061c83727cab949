"""What a control course draws of a loop: its sensitivity, its response and its poles."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from itertools import product

import numpy as np

from wlq.controllers.closed_loop import ClosedLoop
from wlq.errors import WlqError
from wlq.numerics.game.law import Law
from wlq.numerics.game.penalty import FAILURES
from wlq.numerics.linalg.dense import TINY, Array, identity
from wlq.numerics.linalg.response import response
from wlq.numerics.statistics.moments import Moments
from wlq.pipeline.baselines import H_INFINITY_MULTIPLE
from wlq.pipeline.evaluation import cost_range, expected_cost, feedback_of
from wlq.pipeline.performance import Performance
from wlq.pipeline.plant import AugmentedPlant
from wlq.pipeline.solving import solve
from wlq.pipeline.specifications import Ambiguity
from wlq.plants.data import details
from wlq.plots.loops import Responses, Sweep
from wlq.support.progress import progress_bar

_SIGNALS = 2
"""A plot has space for so many outputs."""

_FEWEST_STEPS = 30
"""Fewer steps than this would not look like a curve."""

_MOST_STEPS = 3000
"""A response is followed for at most so many steps, which is more than a plot resolves."""

_SETTLED = 0.02
"""It is drawn until it stays within this fraction, as for the textbooks' settling time."""

_RADII = np.geomspace(0.01, 1000, 26)
"""Designs are traced at these multiples of the radius at which they are judged."""


def sensitivities(plant: AugmentedPlant, laws: dict[str, Law]) -> tuple[Array, dict[str, Array]]:
    """Return frequencies, and the largest singular value of each stable loop's S at them."""
    poles = np.concatenate([ClosedLoop(plant.lagged, law).poles for law in laws.values()])
    slowest = abs(poles - 1)[abs(poles - 1) > 1e-5].min(initial=0.3)
    angles = np.union1d(np.geomspace(slowest / 10, np.pi, 300), np.angle(poles[poles.imag > 0]))
    angles = angles[angles >= slowest / 10]
    found = {name: Performance(plant, law).sensitivity(angles)[1] for name, law in laws.items()}
    return angles / plant.system.dt, found


def step_responses(plant: AugmentedPlant, laws: dict[str, Law]) -> Responses:
    """Push each loop by its first disturbance or, on a model, by a load, until all have settled."""
    system = plant.system
    found = {}
    steps = _FEWEST_STEPS
    p = min(len(system.C) - details(system).measured, _SIGNALS)
    by_load = details(system).innovations
    for name, law in laws.items():
        loop = ClosedLoop(plant.lagged, law)
        x = loop.signals[: system.nstates]
        u = loop.signals[-system.ncontrols :]
        H = np.vstack([(system.C @ x + system.D @ u)[:p], u[:1]])
        G = (loop.load if by_load else loop.disturbance)[:, :1]
        found[name] = y = response(loop.F, G, H, 0 * H @ G, 0 * H[0], np.ones((_MOST_STEPS, 1))).T
        moves = abs(np.diff(y) - np.diff(y)[:, -1:])  # A mode that drifts ends as a ramp.
        left = moves[:, ::-1].cumsum(axis=1)[:, ::-1]
        steps = max(steps, int(1.3 * (left > _SETTLED * left[:, :1] + TINY).any(axis=0).sum()))
    push = f"a load on {system.control_labels[0]}" if by_load else system.disturbance_labels[0]
    names = [*system.output_labels[:p], system.control_labels[0]]
    return Responses(push, names, {name: y[:, :steps] for name, y in found.items()})


def tradeoff(plant: AugmentedPlant, radius: float, highest_cost: float, progress: bool) -> Array:
    """Return minimax's nominal and worst-case cost, a row for each penalty from LQG's to H∞'s.

    The curve is cut short once its nominal cost is well past `highest_cost`.
    """
    spread = np.sqrt(np.trace(plant.samples.moments.over(plant.scale).covariance.T).mean())
    radii = np.append(0, _RADII * (radius or spread or 1.0))
    last = None
    costs = []
    least = H_INFINITY_MULTIPLE * plant.critical_penalty
    with progress_bar("Tracing", len(radii), progress, if_slow=True) as tick:
        for trial in radii:
            with suppress(WlqError, *FAILURES):
                result = solve(plant, Ambiguity(None, trial))
                last = not plant.white and (result.saddle.penalty < least or result.at_boundary)
                if last:
                    result = solve(plant, Ambiguity(max(least, result.saddle.penalty)))
                costs.append(cost_range(plant, feedback_of(plant, result.controller), radius))
            tick()
            if last or (costs and costs[-1][0] > 2 * highest_cost):
                break
    return np.reshape(costs, (-1, 2))


def shifts(plant: AugmentedPlant, laws: dict[str, Law], radius: float) -> dict[str, Sweep]:
    """Return each law's cost as the disturbance leaves its samples in each of three ways.

    The mean moves in the first disturbance. The radius is marked by the Gelbrich distance.
    """
    mean, S = plant.moments
    k = mean.shape[-1]
    unit = np.ones(mean.shape[-1]) if plant.scale is None else plant.scale
    spread = float(np.sqrt(np.trace(S.T).mean()))
    distances = np.linspace(0, 2 * (radius or spread or 1.0), 25)
    poles = np.linspace(0, 0.95, 20)

    def sweep(axis: Array, cases: list[tuple[AugmentedPlant, Array, Array]], mark: float) -> Sweep:
        """Return each law's cost along an axis, whose points are a plant, a mean and a spread."""
        costs: dict[str, list[float]] = {name: [] for name in laws}
        for (case, mean, covariance), (name, law) in product(cases, laws.items()):
            truth = Moments(mean, covariance).over(1 / unit)
            costs[name].append(expected_cost(case, law, truth, plant.forecast))
        return Sweep(axis, costs, mark)

    moved = [(plant, mean + d * identity(k)[0], S) for d in distances]
    wider = [(1 + d / spread) ** 2 * S if spread else S + d**2 / k * identity(k) for d in distances]
    coloured = [(replace(plant, correlation=pole), mean, S) for pole in poles]
    # A forecast with the pole ρ is at the squared distance 2 (1 − √(1 − ρ²)) tr S from the samples.
    left = max(1 - radius**2 / (2 * spread**2 + TINY), 0)
    return {
        "Shift of the mean": sweep(distances, moved, radius),
        "Growth of the RMS spread": sweep(distances, [(plant, mean, X) for X in wider], radius),
        "Correlation from step to step": sweep(poles, coloured, np.sqrt(1 - left**2)),
    }
