"""A radius that allows for the change that a log shows from one stretch to another."""

from __future__ import annotations

import numpy as np
import scipy.special
from numpy.random import Generator

from wlq.controllers.closed_loop import ClosedLoop, stage_costs
from wlq.numerics.linalg.dense import TINY, Array
from wlq.pipeline.evaluation import Result, feedback_of, nominal_cost
from wlq.pipeline.plant import AugmentedPlant
from wlq.pipeline.solving import solve
from wlq.pipeline.specifications import Ambiguity, Specifications

_STRETCHES = 8
_TOLERANCE = 0.02
_MOST_STEPS = 8


def allowing_for_nonstationarity(
    plant: AugmentedPlant, radius: float, confidence: float, specs: Specifications, rng: Generator
) -> float:
    """Widen a radius that covers sampling alone, until it guarantees what the log's replay asks.

    The root of the guarantee is nearly linear in the radius, and its slope is known, so Newton's
    method takes a step or two.
    """
    specs = specs._replace(rough=True)
    result = solve(plant, Ambiguity(None, radius), specs)
    if radius == 0 or result.saddle.penalty <= TINY:  # Nothing varies, or nothing costs.
        return radius
    wanted, least = _cost_to_cover(plant, result, confidence, rng), radius
    for _ in range(_MOST_STEPS):
        root, radius = np.sqrt(result.guarantee), result.radius
        if abs(result.guarantee - wanted) <= _TOLERANCE * wanted:
            break
        radius += (np.sqrt(wanted) - root) * root / (result.saddle.penalty * radius)
        result = solve(plant, Ambiguity(None, max(float(radius), least)), specs)
    return result.radius


def _cost_to_cover(
    plant: AugmentedPlant, result: Result, confidence: float, rng: Generator
) -> float:
    """Return a bound on the mean cost of a future as long as the log.

    It is the cost so far; plus the independent errors of sampling and of change between
    stretches; plus what it would add if the log's trend went on.
    """
    samples, law = plant.samples, feedback_of(plant, result.controller)
    log, loop, seed = samples.bridged(), ClosedLoop(plant.lagged, law), rng.integers(2**63)

    def by_stretch(values: Array) -> Array:
        """Return the mean of each stretch, but for a first one in which the loop settles."""
        parts = np.array_split(values, min(_STRETCHES + 1, len(values)))[1:]
        return np.array([part.mean(axis=0) for part in parts])

    def costs(rows: Array) -> Array:
        signals = loop.replayed(rows, np.random.default_rng(seed), settled=True)
        return by_stretch(stage_costs(signals, plant.stage.weight))

    paid, levels = costs(log), by_stretch(log)
    nominal = nominal_cost(plant, law)
    sampling = result.guarantee - nominal
    change = max(scipy.special.stdtrit(len(paid) - 1, confidence), 0.0) * paid.std(ddof=1)
    rise = np.polyfit(np.arange(len(levels)) / len(levels), levels, 1)[0]
    trend = max(costs(log + rise).mean() - paid.mean(), 0.0)
    # A forecast does better on the rows that it was fitted to, by Akaike's factor.
    rows, values = len(samples.rows), len(samples.model.F)
    so_far = max(nominal, paid.mean()) * (rows + values) / (rows - values)
    return float(so_far + np.hypot(sampling, change) + trend)
