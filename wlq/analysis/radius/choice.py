"""A radius from the data, by the bootstrap."""

from __future__ import annotations

import heapq
import math
from functools import cache

import numpy as np
import scipy.optimize

from wlq._progress import progress_bar
from wlq.errors import InputError
from wlq.models import checks
from wlq.models.allocation import require_memory
from wlq.models.samples import Samples
from wlq.numerics.linalg.dense import Array, require_finite
from wlq.numerics.statistics.bootstrap import resampled_moments
from wlq.numerics.statistics.gelbrich import squared_gelbrich
from wlq.numerics.statistics.moments import Moments, moments_of
from wlq.numerics.statistics.predictability import forecast_distance
from wlq.problems.failures import explained
from wlq.problems.problem import Problem, engine_of
from wlq.problems.seam import Engine

FEWEST_SAMPLES = 5
HIGHEST_CONFIDENCE = 0.9999

_RESAMPLES = {"moments": 1000, "calibrate": 200}
_FEWEST_IN_TAIL = 5
"""A high confidence gets enough resamples for this many to lie beyond its quantile."""

_CALIBRATION_TOLERANCE = 1e-2
"""Well below the noise that a finite number of resamples leaves in the quantile."""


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
    radius buys a promise that holds. It does not lower the mean cost when the samples were fair.

    Rows are taken to be in the order of time. If they are significantly predictable, the radius
    grows by the distance between a one-step forecast and the data. With samples for each stage,
    row i of every stage is taken to come from the same run, if all stages have as many.

    Parameters
    ----------
    problem : problem
        Any of wlq's problems, with at least 5 samples (at each stage).
    confidence : float, optional
        The share of data sets for which the guarantee should hold, up to 0.9999.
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
    engine, rng = engine_of(problem), checks.generator(seed)
    confidence = checks.probability("confidence", confidence)
    method = checks.choice("method", method, list(_RESAMPLES))
    samples = engine.samples
    if confidence > HIGHEST_CONFIDENCE:
        raise InputError(
            f"confidence: expected at most {HIGHEST_CONFIDENCE}, past which a bootstrap says "
            f"nothing, got {confidence}."
        )
    if (fewest := min(map(len, samples.stages))) < FEWEST_SAMPLES:
        raise InputError(
            f"samples: expected at least {FEWEST_SAMPLES} for a bootstrap"
            f"{' at each stage' if samples.per_stage else ''}, got {fewest}. Gather more, or "
            "choose the radius yourself."
        )
    count = max(_RESAMPLES[method], math.ceil(_FEWEST_IN_TAIL / (1 - confidence)))
    rank = min(math.ceil(confidence * (count + 1)), count)
    keep = method == "calibrate"
    require_memory(
        3 * count * (samples.moments.covariance.size if keep else problem.system.ndisturbances**2),
        f"{count} resamples",
    )

    with explained(problem.system):
        squared, kept = np.zeros(count), []
        for rows in samples.stages:
            resampled = resampled_moments(rows, count, rng)
            squared += squared_gelbrich(moments_of(rows), resampled)
            kept += [resampled] if keep else []
        distances = np.sqrt(squared / len(samples.stages))
        if keep:
            stacked = Moments.stacked(kept, axis=1) if samples.per_stage else kept[0]
            resamples = [Moments(*pair) for pair in zip(*stacked, strict=True)]
            radius = _calibrate(engine, resamples, distances, count - rank + 1, progress)
        else:
            radius = float(np.sort(distances)[rank - 1])
        radius += _allowance_for_memory(samples)
        require_finite(distances, np.array(radius))
    return radius


def _allowance_for_memory(samples: Samples) -> float:
    rows, mean = samples.rows, samples.moments.mean
    if isinstance(rows, tuple):  # Stages of different lengths have no runs to follow.
        return 0.0
    if samples.per_stage:
        return forecast_distance((rows - mean[:, None]).swapaxes(0, 1), 1 - 1 / rows.shape[1])
    return forecast_distance((rows - mean)[None])


def _calibrate(
    engine: Engine, resamples: list[Moments], distances: Array, tail: int, progress: bool
) -> float:
    """Return the `tail`-th largest of the radii that the resamples need.

    No resample needs more than its distance from the data, and only one that needs more than
    the `tail` largest so far is worth a root-finding.
    """
    largest = [0.0] * tail
    with progress_bar("Calibrating", len(resamples), progress) as tick:
        for i in np.argsort(-distances):
            least, most = largest[0], float(distances[i])
            if most > least and (surplus := cache(engine.surplus(resamples[i])))(least) < 0:
                if surplus(most) > 0:
                    tolerance = _CALIBRATION_TOLERANCE
                    most = scipy.optimize.brentq(
                        surplus, least, most, xtol=1e-6 * most, rtol=tolerance
                    )
                heapq.heapreplace(largest, most)
            tick()
    return largest[0]
