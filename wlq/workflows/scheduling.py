"""From a design at each operating point to one controller for the whole range."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wlq.controllers.base import realization_of
from wlq.controllers.scheduled import MOST_DESIGNS, Local, ScheduledController
from wlq.errors import bad_argument
from wlq.pipeline.failures import explained
from wlq.plants.data import origin_of
from wlq.problems.solution import Solution
from wlq.support import checks
from wlq.workflows.between import checked_interval


def schedule(
    designs: Iterable[Solution[Any] | Local], *, by: str | None = None, at: ArrayLike | None = None
) -> ScheduledController:
    """Join local designs by gain scheduling, for a plant whose gain varies over its range.

    Each guarantee holds at its own operating point. The way between two points has none, but the
    loop there is checked on blends of their plants. The controls are interpolated linearly, unless
    another blend is needed to keep that loop robust.

    Parameters
    ----------
    designs : sequence of Solution or controller
        From 2 to 32, with the same signals, step and limits.
    by : str, optional
        The scheduling variable: an output or a measured disturbance. The default is the first
        output.
    at : array_like, optional
        Its value for each design. The default is their operating points.

    Returns
    -------
    ScheduledController
        It steps, wires into python-control, saves and exports like any other.

    Raises
    ------
    InputError
        If the designs' signals, steps or limits differ, or two operating points coincide. Also if
        the plant's gain changes sign between two points, or no blend is stable there.

    Warns
    -----
    MarginWarning
        If the best blend is stable, but fragile.

    Examples
    --------
    >>> plants = [wlq.System.from_matrices(0.9, gain) for gain in (0.1, 0.4)]
    >>> low, high = (wlq.Controller(plant, 0.5 / plant.B) for plant in plants)
    >>> wlq.schedule([low, high], at=[0, 2]).step(None, [1.0])[0]
    array([-3.125])
    """
    given = list(designs) if isinstance(designs, Iterable) else [designs]
    controllers = [each.controller if isinstance(each, Solution) else each for each in given]
    if not (2 <= len(given) <= MOST_DESIGNS and all(isinstance(X, Local) for X in controllers)):
        raise bad_argument(
            "designs",
            f"expected a list of 2 to {MOST_DESIGNS} solutions or controllers, got "
            f"{checks.brief(given)}. Call wlq.design for each operating point first.",
        )
    sensors = [realization_of(each).sensor for each in controllers]
    names = sensors[0].output_labels
    index = 0 if by is None else checks.position("by", by, names)
    points = [origin_of(sensor)[0][index % len(sensor.C)] for sensor in sensors]
    values = checks.vector("at", points if at is None else at, len(given))
    guarantees = np.array([getattr(each, "guaranteed_cost", np.nan) for each in given])
    linear = ScheduledController(controllers, names[index], values, guarantees)
    intervals = []
    with explained(linear.system):
        for neighbours, (low, high) in zip(
            pairwise(linear.controllers), pairwise(linear.at), strict=True
        ):
            where = f"between {linear.by} = {low:.4g} and {high:.4g}"
            intervals.append(checked_interval(*neighbours, where))
    return ScheduledController(controllers, names[index], values, guarantees, intervals)
