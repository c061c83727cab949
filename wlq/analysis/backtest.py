"""Design on one window of a log, test on the next, and move on."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from wlq.analysis.backtest_report import Backtest
from wlq.analysis.design import design_for
from wlq.analysis.radius import FEWEST_SAMPLES, as_confidence
from wlq.analysis.realized_cost import realized_cost
from wlq.analysis.runs import closed, loop_of
from wlq.errors import InputError
from wlq.pipeline.baselines import baselines_of, designed, named_controllers
from wlq.pipeline.failures import explained
from wlq.pipeline.plant import AugmentedPlant
from wlq.pipeline.specifications import MARGIN
from wlq.plants.data import details
from wlq.problems.problem import Problem, announce, plant_of, trained
from wlq.support import checks
from wlq.support.progress import progress_bar

MOST_WINDOWS = 5000


def backtest(
    problem: Problem,
    *,
    train: int,
    test: int,
    confidence: float = 0.95,
    margin: float = MARGIN,
    controllers: Mapping[str, Any] | None = None,
    seed: checks.Seed = None,
    progress: bool = True,
) -> Backtest:
    """Find what a design would have guaranteed, and its realized cost, along a log.

    In each window, minimax is designed as `design` does it, on `train` rows alone. So are LQG
    and, with a memory, LQG with the forecast. Each loop starts at zero, runs through those rows,
    and is tested on the next `test`. The window then moves on by `test`.

    A finite horizon is tested on as many whole runs from x0 as the `test` rows hold. Under output
    feedback, every controller meets the same normal sensor noise. An identified model is fitted
    again in each window, and the loops are run on its residuals.

    Parameters
    ----------
    problem : problem
        Any of wlq's problems, whose samples are one log in the order of time.
    train, test : int
        How many rows to design on, and to test on. The guarantee is for a long-run average, so
        `test` should be long beside the log's swings. There may be up to 5000 windows.
    confidence, margin : float, optional
        As in `design`.
    controllers : mapping, optional
        Your own controllers by name, in any form that `simulate` takes. They are not redesigned.
    seed : int or numpy.random.Generator, optional
        The source of randomness.
    progress : bool, optional
        Whether to show a progress bar in a terminal or a notebook.

    Returns
    -------
    Backtest
        The guarantees and the realized costs, which print as a table.

    Examples
    --------
    >>> result = wlq.backtest(wlq.examples.solar_battery(), train=4000, test=3000, seed=0)
    >>> list(result.paid), result.held
    (['LQG', 'LQG with forecast', 'minimax'], 1.0)
    """
    plant, noise = plant_of(problem), checks.generator(seed).spawn(1)[0]
    train, test = checks.count("train", train, least=FEWEST_SAMPLES), checks.count("test", test)
    confidence, specs = as_confidence(confidence), plant.defaults.asking(margin=margin)
    starts, samples = _starts(plant, train, test), plant.samples
    usual = [name for name in baselines_of(plant, specs) if name.startswith("LQG")]
    own = named_controllers(controllers, partial(closed, plant), [*usual, "minimax"])

    promised, paid, notes, warned = [], [], [], False
    with explained(plant.system), progress_bar("Windows", len(starts), progress) as tick:
        for start in starts:
            plant, rows = trained(problem, start, start + train, start + train + test)
            result = design_for(plant, confidence, specs, checks.generator(seed))
            if not warned and (warned := bool(result.shortfalls or result.drift)):
                announce(result)
            pay = partial(realized_cost, plant, rows, train, int(noise.integers(2**63)))
            baselines = baselines_of(plant, specs)
            loops, excuses = designed(
                {name: baselines[name] for name in usual}, partial(loop_of, plant)
            )
            loops |= {"minimax": loop_of(plant, result.controller)} | own
            promised.append(result.guarantee)
            paid.append({name: pay(loop) for name, loop in loops.items()})
            notes += excuses
            tick()
    if details(plant.system).innovations:
        notes.append(
            "A log made by another controller cannot be replayed. So each window's model was run\n"
            "on its own residuals, which tests the later ones against the radius."
        )
    if (samples.breaks < starts[-1] + train + test).any():
        notes.append(
            "The log has breaks. The loops ran on across them, so the costs include any jump."
        )
    return Backtest(np.array(promised), paid, np.array(starts) + train, test, confidence, notes)


def _starts(plant: AugmentedPlant, train: int, test: int) -> range:
    """Return the first row of each window."""
    if plant.samples.per_stage:
        raise InputError(
            "problem: expected one log, with a row for each step, got samples for each stage. "
            "Pass problem.with_samples(log)."
        )
    if test < (plant.horizon or 0):
        raise InputError(f"test: expected at least the horizon, {plant.horizon}, got {test}.")
    rows = len(plant.samples.log)
    starts = range(0, rows - train - test + 1, test)
    if not starts:
        raise InputError(
            f"train, test: expected at most the log's {rows} rows between them, got {train} and "
            f"{test}. Use shorter windows, or a longer log."
        )
    if len(starts) > MOST_WINDOWS:
        raise InputError(
            f"test: expected at most {MOST_WINDOWS} windows, got {len(starts)}. Use test="
            f"{-(-(rows - train) // MOST_WINDOWS)} or more."
        )
    return starts
