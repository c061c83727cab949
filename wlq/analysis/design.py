"""From a plant and a log to a controller, in one call."""

from __future__ import annotations

import os
from typing import Any

import control
import numpy as np
from numpy.typing import ArrayLike

from wlq.analysis.change import allowing_for_change
from wlq.analysis.radius import as_confidence, sampling_radius
from wlq.controllers.given import AnyController
from wlq.controllers.margins import as_margin
from wlq.disturbances.forecast import Memory
from wlq.plants.system import System, as_system
from wlq.problems.average_cost import AverageCostMinimax
from wlq.problems.failures import explained
from wlq.problems.output_feedback import OutputFeedbackMinimax
from wlq.problems.problem import Problem, engine_of, solution_of
from wlq.problems.seam import MARGIN, Engine, Outcome
from wlq.problems.solution import Solution
from wlq.support import checks
from wlq.tables.read import read_log


def design(
    system: System | control.StateSpace,
    Q: ArrayLike,
    R: ArrayLike,
    samples: Any,
    *,
    N: ArrayLike | None = None,
    confidence: float = 0.95,
    memory: Memory = "auto",
    margin: float = MARGIN,
    measurement_covariance: ArrayLike | None = None,
    seed: checks.Seed = None,
) -> Solution[AnyController]:
    """Fit a forecast to a log, choose a radius, and find the controller for the average cost.

    Parameters
    ----------
    system : System or control.StateSpace
        The plant.
    Q, R : float or array_like
        The weights, as in `AverageCostMinimax`.
    samples : (N, k) array_like, table or path
        The disturbance's log, with a row for each of the plant's steps. For a file that needs
        any of the reader's options, pass what `read_samples` returns.
    N : (n, m) array_like, optional
        The cross weight.
    confidence : float, optional
        How often the guarantee should hold, as in `choose_radius`. It is an estimate, which
        `backtest` puts to the test.
    memory : int or "auto", optional
        How many past disturbances the forecast uses. 0 takes the rows as independent.
    margin : float, optional
        With a memory, the least disk margin. Output feedback only warns if it has less.
    measurement_covariance : float or array_like, optional
        Give this for output feedback, as in `OutputFeedbackMinimax`. Without it the controller
        reads the whole state.
    seed : int or numpy.random.Generator, optional
        The source of randomness.

    Returns
    -------
    Solution
        The controller, its guarantee, and the `problem` that was built.

    Examples
    --------
    >>> plant = wlq.examples.solar_battery().system
    >>> solution = wlq.design(plant, [0.1, 0], 1, wlq.examples.SOLAR_LOG, seed=0)
    >>> solution.controller.margins().disk >= 0.5
    True
    """
    system, rng = as_system(system), checks.generator(seed)
    confidence, margin = as_confidence(confidence), as_margin(margin)
    if isinstance(samples, str | os.PathLike):
        samples = read_log(samples, system.disturbance_labels)
    problem: Problem
    if measurement_covariance is None:
        problem = AverageCostMinimax(system, Q, R, samples, N=N, memory=memory)
    else:
        problem = OutputFeedbackMinimax(
            system, Q, R, samples, measurement_covariance=measurement_covariance, N=N, memory=memory
        )
    with explained(system):
        return solution_of(problem, design_for(engine_of(problem), confidence, margin, rng, True))


def design_for(
    engine: Engine, confidence: float, margin: float, rng: np.random.Generator, progress: bool
) -> Outcome:
    """Solve at the radius that the samples ask for."""
    radius = sampling_radius(engine, confidence, "moments", rng, progress)
    if engine.samples.forecast is not None:
        outcome = allowing_for_change(engine, radius, confidence, margin, rng)
        if not outcome.rough:
            return outcome
        radius = outcome.radius
    return engine.solve(None, radius, margin=margin, progress=progress)
