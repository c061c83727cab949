"""A radius from the data: by the bootstrap, and for the change from one segment to another."""

from __future__ import annotations

import heapq
import math
from collections.abc import Callable
from contextlib import suppress
from functools import cache

import numpy as np
import scipy.special
from numpy.random import Generator
from scipy.optimize import brentq

from wlq.controllers.closed_loop import ClosedLoop, stage_costs
from wlq.disturbances.samples import Samples
from wlq.errors import SolverError, bad_argument
from wlq.numerics.game.penalty import FAILURES, Shortcuts, best_penalty, saddle_point
from wlq.numerics.linalg.dense import TINY, Array, require_finite
from wlq.numerics.statistics.bootstrap import resampled, skewed_level, uncertainty, with_uncertainty
from wlq.numerics.statistics.moments import Moments, moments_of, squared_gelbrich
from wlq.numerics.statistics.predictability import forecast_distance
from wlq.numerics.synthesis.laws import static
from wlq.pipeline.baselines import lqg
from wlq.pipeline.evaluation import Result, closed_game, feedback_of, nominal_cost
from wlq.pipeline.failures import explained
from wlq.pipeline.plant import AugmentedPlant
from wlq.pipeline.solving import solve
from wlq.pipeline.specifications import Ambiguity, Specifications
from wlq.problems.problem import Problem, plant_of
from wlq.support import checks
from wlq.support.allocation import require_memory
from wlq.support.progress import progress_bar

FEWEST_SAMPLES = 5
"""Fewer have too few distinct resamples for a quantile."""

HIGHEST_CONFIDENCE = 0.9999
"""Its quantile already takes many thousands of resamples, and is beyond the data's tails."""


_RESAMPLES = {"moments": 1000, "calibrate": 200}
_FEWEST_IN_TAIL = 5
"""A high confidence gets enough resamples for this many to lie beyond its quantile."""

_SURPLUS = Shortcuts(2e-2)
"""The penalty's error enters the guarantee squared."""

_NEIGHBOURS = 2
"""So many resamples on each side of the quantile are tried, in case LQG ranks them wrongly."""


_TOLERANCE = 1e-2
"""Well below the noise that a finite number of resamples leaves in the quantile."""
_SEGMENTS = 8
"""The log is cut into so many segments, to see how its cost changes. A guess."""

_COVERED = 0.02
_MOST_STEPS = 8
"""The guarantee is brought within this fraction of the cost to cover, in at most so many steps."""


def choose_radius(
    problem: Problem,
    *,
    confidence: float = 0.95,
    method: str = "moments",
    seed: checks.Seed = None,
    progress: bool = True,
) -> float:
    """Choose a radius whose guarantee holds under the true disturbance, at a given confidence.

    The confidence is a bootstrap *estimate*, not a proof: it falls short when the samples are few
    and their tails heavy, and it knows nothing of conditions that the samples did not meet. A
    radius gives a guarantee that holds. It does not lower the mean cost when the samples were fair.

    Rows are taken to be in the order of time. If they are significantly predictable, the radius
    grows by the distance between a one-step forecast and the data. With samples for each stage,
    row i of every stage is taken to come from the same run, if all stages have as many.

    With a memory, the bootstrap is of the forecast's errors. The log is then replayed, and the
    radius grows until its guarantee also covers the change between segments, and any trend.

    Parameters
    ----------
    problem : problem
        Any of wlq's problems, with at least 5 samples (at each stage).
    confidence : float, optional
        The fraction of data sets for which the guarantee should hold, up to 0.9999.
    method : {"moments", "calibrate"}, optional
        "moments" covers the true mean and covariance, and so holds for any controller.
        "calibrate" covers only this problem's cost: it is tighter, slower, and more often falls
        short. Under output feedback it calibrates on LQG, to spare a descent for each resample.
    seed : int or numpy.random.Generator, optional
        The source of randomness.
    progress : bool, optional
        Whether "calibrate" shows a progress bar in a terminal or a notebook.

    Returns
    -------
    float
        The radius.

    Examples
    --------
    >>> problem = wlq.examples.double_integrator(horizon=None)
    >>> radius = wlq.choose_radius(problem, confidence=0.9, seed=0)
    >>> 0.1 < radius < 0.25
    True
    """
    plant = plant_of(problem)
    rng = checks.generator(seed)
    confidence = as_confidence(confidence)
    method = checks.choice("method", method, list(_RESAMPLES))
    with explained(problem.system):
        return radius_for(
            plant, confidence, plant.defaults._replace(progress=progress), rng, method
        )


def radius_for(
    plant: AugmentedPlant,
    confidence: float,
    specs: Specifications,
    rng: Generator,
    method: str = "moments",
) -> float:
    """Return the radius that the samples ask for."""
    radius = _sampling_radius(plant, confidence, method, rng, specs.progress)
    if plant.samples.forecast is None:
        return radius
    return _allowing_for_nonstationarity(plant, radius, confidence, specs, rng)


def as_confidence(confidence: object) -> float:
    """Check the argument `confidence`."""
    fraction = checks.probability("confidence", confidence)
    if fraction > HIGHEST_CONFIDENCE:
        raise bad_argument(
            "confidence",
            f"expected at most {HIGHEST_CONFIDENCE}, past which a bootstrap says "
            f"nothing, got {fraction}.",
        )
    return fraction


def _sampling_radius(
    plant: AugmentedPlant, confidence: float, method: str, rng: Generator, progress: bool
) -> float:
    """Return the radius that covers the luck of the draw, and any memory that is not forecast."""
    samples = plant.samples
    # Calibration is against the adversary who sees the state, and is too little for a weaker one.
    calibrate = method == "calibrate" and not plant.white
    if plant.scale is not None and (plant.scale != 1).any():
        rows = samples.rows
        scale = plant.scale
        samples = Samples(
            tuple(X / scale for X in rows) if isinstance(rows, tuple) else rows / scale
        )
    fewest = min(map(len, samples.stages))
    if fewest < FEWEST_SAMPLES:
        raise bad_argument(
            "samples",
            f"expected at least {FEWEST_SAMPLES} for a bootstrap"
            f"{' at each stage' if samples.per_stage else ''}, got {fewest}. Gather more, or "
            "choose the radius yourself.",
        )
    level = skewed_level(samples.stages, confidence) if calibrate else confidence
    count = max(_RESAMPLES[method], math.ceil(_FEWEST_IN_TAIL / (1 - level)))
    rank, tail = (min(math.ceil(fraction * (count + 1)), count) for fraction in (confidence, level))
    size = samples.moments.covariance.size if calibrate else plant.system.ndisturbances**2
    require_memory(3 * count * size, f"{count} resamples")

    squared = np.zeros(count)
    variances = np.zeros(count)
    kept = []
    for rows in samples.stages:
        parts = resampled(rows, count, rng, with_uncertainty if calibrate else moments_of)
        moments = Moments(*parts[:2])
        squared += squared_gelbrich(moments_of(rows), moments)
        if calibrate:
            variances += parts[2]
            kept.append(moments)
    distances = np.sqrt(squared / len(samples.stages))
    radius = float(np.sort(distances)[rank - 1])
    if calibrate:
        resamples = Moments.stacked(kept, axis=1) if samples.per_stage else kept[0]
        scales = np.sqrt(sum(map(uncertainty, samples.stages)) / variances)
        needed = _calibrate(plant, resamples, distances, scales, count - tail + 1, progress)
        radius = min(radius, needed)
    if plant.samples.forecast is None:
        radius += _radius_for_memory(samples) + plant.samples.optimism
    require_finite(distances, np.array(radius))
    return radius


def _radius_for_memory(samples: Samples) -> float:
    rows = samples.rows
    mean = samples.moments.mean
    if isinstance(rows, tuple):  # Stages of different lengths have no runs to follow.
        return 0.0
    if samples.per_stage:
        return forecast_distance((rows - mean[:, None]).swapaxes(0, 1), 1 - 1 / rows.shape[1])
    return forecast_distance((rows - mean)[None])


def _calibrate(
    plant: AugmentedPlant,
    resamples: Moments,
    distances: Array,
    scales: Array,
    tail: int,
    progress: bool,
) -> float:
    """Return the `tail`-th largest of the radii that the resamples need, each times its scale.

    Data that miss the tails need the most and seem to need the least. So, as in the bootstrap-t,
    each need is scaled by how much more uncertain the data look than that resample does.

    No resample needs more than its distance from the data, and only one that needs more than
    the `tail` largest so far is worth a root-finding. Over a finite horizon, LQG ranks them all at
    once, and only the few that it puts nearest the quantile are tried.
    """
    tried = np.argsort(-distances * scales)
    if plant.finite:
        with suppress(*FAILURES):
            ranked = np.argsort(
                -plant.dynamic_game.underestimates(plant.moments, resamples) * scales
            )
            above = max(tail - 1 - _NEIGHBOURS, 0)
            tried = ranked[above : tail + _NEIGHBOURS]
            tail = tail - above
    largest = [0.0] * tail
    with progress_bar("Calibrating", len(tried), progress) as tick:
        for i in tried:
            resample = Moments(resamples.mean[i], resamples.covariance[i])
            least = largest[0] / scales[i]
            most = float(distances[i])
            surplus = cache(_surplus(plant, resample)) if most > least else None
            if surplus and surplus(least) < 0:
                if surplus(most) > 0:
                    most = brentq(surplus, least, most, xtol=1e-6 * most, rtol=_TOLERANCE)
                heapq.heapreplace(largest, float(most * scales[i]))
            tick()
    return largest[0]


def _surplus(plant: AugmentedPlant, resample: Moments) -> Callable[[float], float]:
    """Return, by radius, the guarantee designed on a resample less its cost on the samples."""
    try:  # Under output feedback LQG stands for each design, which would take a search.
        fixed = closed_game(plant, lqg(plant, resample)) if plant.reads_outputs else None
    except SolverError:
        return lambda _radius: -1.0

    def surplus(radius: float) -> float:
        saddle = best_penalty(fixed or plant.dynamic_game, resample, radius, _SURPLUS).saddle
        loop = fixed or closed_game(plant, static(saddle.K))
        return saddle.guarantee(radius) - saddle_point(loop, np.inf, plant.moments).value

    return surplus


def _allowing_for_nonstationarity(
    plant: AugmentedPlant, radius: float, confidence: float, specs: Specifications, rng: Generator
) -> float:
    """Widen a radius that covers sampling alone, until it guarantees what the log's replay asks.

    The root of the guarantee is nearly linear in the radius, and its slope is known, so Newton's
    method takes a step or two.
    """
    specs = specs._replace(is_approximate=True)
    result = solve(plant, Ambiguity(None, radius), specs)
    if radius == 0 or result.saddle.penalty <= TINY:  # Nothing varies, or nothing costs.
        return radius
    wanted = _cost_to_cover(plant, result, confidence, rng)
    least = radius
    for _ in range(_MOST_STEPS):
        root = np.sqrt(result.guarantee)
        radius = result.radius
        if abs(result.guarantee - wanted) <= _COVERED * wanted:
            break
        radius += (np.sqrt(wanted) - root) * root / (result.saddle.penalty * radius)
        result = solve(plant, Ambiguity(None, max(float(radius), least)), specs)
    return result.radius


def _cost_to_cover(
    plant: AugmentedPlant, result: Result, confidence: float, rng: Generator
) -> float:
    """Return a bound on the mean cost of a future as long as the log.

    It is the cost so far; plus the independent errors of sampling and of change between
    segments; plus what it would add if the log's trend went on.
    """
    samples = plant.samples
    law = feedback_of(plant, result.controller)
    log = samples.bridged()
    loop = ClosedLoop(plant.lagged, law)
    seed = rng.integers(2**63)

    def by_segment(values: Array) -> Array:
        """Return the mean of each segment, but for a first one in which the loop settles."""
        parts = np.array_split(values, min(_SEGMENTS + 1, len(values)))[1:]
        return np.array([part.mean(axis=0) for part in parts])

    def costs(rows: Array) -> Array:
        signals = loop.replayed(rows, np.random.default_rng(seed), settled=True)
        return by_segment(stage_costs(signals, plant.stage.weight))

    paid = costs(log)
    levels = by_segment(log)
    nominal = nominal_cost(plant, law)
    sampling = result.guarantee - nominal
    change = max(scipy.special.stdtrit(len(paid) - 1, confidence), 0.0) * paid.std(ddof=1)
    rise = np.polyfit(np.arange(len(levels)) / len(levels), levels, 1)[0]
    trend = max(costs(log + rise).mean() - paid.mean(), 0.0)
    # A forecast does better on the rows that it was fitted to, by Akaike's factor.
    rows = len(samples.rows)
    values = len(samples.model.F)
    so_far = max(nominal, paid.mean()) * (rows + values) / (rows - values)
    return float(so_far + np.hypot(sampling, change) + trend)
