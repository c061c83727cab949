"""How often a guarantee holds out of sample."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wlq.disturbances.forecast import Forecast, model_of
from wlq.disturbances.sources import Source, as_source, exact_moments
from wlq.errors import bad_argument
from wlq.numerics.linalg.dense import Array
from wlq.numerics.statistics.moments import Moments, moments_of
from wlq.pipeline.evaluation import expected_cost, feedback_of, is_broken
from wlq.pipeline.failures import explained
from wlq.pipeline.plant import AugmentedPlant
from wlq.pipeline.solving import solve
from wlq.pipeline.specifications import Ambiguity
from wlq.problems.problem import Problem, plant_of, samples_for
from wlq.support import checks
from wlq.support.progress import progress_bar

_DRAWS = 400_000
"""Moments that are not known exactly are estimated from this many draws, over all stages."""

_DRAWS_PER_SAMPLE = 100
"""The truth is stood for by so many draws for each sample, so its own error is a tenth."""


def reliability(
    problem: Problem,
    truth: Any,
    radii: ArrayLike,
    *,
    trials: int = 200,
    seed: checks.Seed = None,
    progress: bool = True,
) -> Array:
    """Estimate how often the guarantee holds, when the true distribution is known.

    Each trial draws a data set of the same size as the problem's, solves at each radius, and
    compares the guarantee with that controller's exact mean cost under `truth`.

    Parameters
    ----------
    problem : problem
        Any of wlq's problems. Its samples give only the size of a data set.
    truth : distribution, callable or array_like
        A frozen SciPy distribution, a function ``(rng, runs, t)`` as in `simulate`, or a
        population of samples to draw from. Draws are independent over time. Moments that SciPy
        does not give are estimated from at least 400,000 draws. With a memory, a population is a
        long log: the truth is the forecast that is fitted to it, plus its errors.
    radii : sequence of float
        The radii to try.
    trials : int, optional
        The number of data sets.
    seed : int or numpy.random.Generator, optional
        The source of randomness.
    progress : bool, optional
        Whether to show a progress bar in a terminal or a notebook.

    Returns
    -------
    ndarray
        For each radius, the fraction of the trials in which the guarantee held.

    Examples
    --------
    >>> from scipy.stats import norm
    >>> problem = wlq.examples.double_integrator(horizon=None)
    >>> fractions = wlq.reliability(problem, norm(0, 0.3), [0.0, 0.3], trials=20, seed=0)
    >>> bool(fractions[0] < 0.7), float(fractions[1])
    (True, 1.0)
    """
    plant = plant_of(problem)
    rng = checks.generator(seed)
    radii = checks.radii(radii)
    trials = checks.count("trials", trials)
    source, moments, forecast = _truth(problem, truth, rng)
    samples = plant.samples
    sizes = [len(rows) for rows in samples.stages] if samples.per_stage else [len(samples.log)]
    held = np.zeros(len(radii))
    with progress_bar("Trials", trials, progress) as tick:
        for _ in range(trials):
            data = [source(rng, size, t) for t, size in enumerate(sizes)]
            if forecast:
                model = model_of(forecast)
                data = [model.driven(data[0], rng.standard_normal(len(model.F)))]
            # Built from the last trial's plant, to inherit what does not depend on the samples.
            plant = plant.with_samples(plant.as_samples(data if samples.per_stage else data[0]))
            held += [_holds(plant, float(radius), moments, forecast) for radius in radii]
            tick()
    return held / trials


def _holds(plant: AugmentedPlant, radius: float, truth: Moments, forecast: Forecast | None) -> bool:
    with explained(plant.system):
        result = solve(plant, Ambiguity(None, radius))
        cost = expected_cost(plant, feedback_of(plant, result.controller), truth, forecast)
    return not is_broken(cost, result.guarantee)


def _truth(
    problem: Problem, truth: Any, rng: np.random.Generator
) -> tuple[Source, Moments, Forecast | None]:
    """Return how to draw from the truth, the draws' moments, and any forecast to add them to."""
    if truth is None:
        raise bad_argument("truth", "expected a distribution, a function or samples, got None.")
    plant = plant_of(problem)
    k = problem.system.ndisturbances
    source = as_source("truth", truth, k)
    if source is None:
        population = samples_for(problem, truth, "truth")
        return population.draw, population.moments, population.forecast
    source(rng, 2, 0)  # Checks the dimension.
    exact = exact_moments("truth", truth, k)
    if exact is not None:
        return source, exact, None
    stages = plant.horizon or 1
    draws = max(_DRAWS // stages, _DRAWS_PER_SAMPLE * max(map(len, plant.samples.stages)))
    each = [moments_of(source(rng, draws, t)) for t in range(stages)]
    return source, Moments.stacked(each) if plant.horizon else each[0], None
