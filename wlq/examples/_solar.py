"""A battery that smooths a solar array's export, on a measured log."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import control

from wlq.files.tables.read import read_samples
from wlq.models.forecast import Memory
from wlq.models.system import System
from wlq.problems.average_cost import AverageCostMinimax

SOLAR_LOG = Path(__file__).parent / "data" / "solar.csv"
"""The power of NREL's SERF East array, every 15 minutes from 1 July to 13 October 2016."""


def solar_battery(samples: Any = None, *, memory: Memory = "auto") -> AverageCostMinimax:
    """Smooth what a 5 kW solar array exports, with a battery that takes up the difference.

    Every 15 minutes the controller changes the ``export`` by a ``ramp``, both in kW. The battery's
    ``charge``, in kWh from half full, then gains a quarter of an hour of ``solar`` less export.
    The cost is ramp² + charge²/10.

    The log is the National Renewable Energy Laboratory's record of its SERF East array in Golden,
    Colorado, as the pvanalytics package distributes it under the MIT licence.

    Parameters
    ----------
    samples : array_like or table, optional
        Another log, in kW. The default is the 10,000 measured rows.
    memory : int or "auto", optional
        As in `AverageCostMinimax`.

    Returns
    -------
    AverageCostMinimax
        The problem.

    Examples
    --------
    >>> wlq.examples.solar_battery().samples.shape
    (10000, 1)
    """
    states = ["charge", "export"]
    battery = control.ss(
        [[1, -0.25], [0, 1]],
        [[-0.25, 0.25], [1, 0]],
        [[1, 0], [0, 1]],
        0,
        dt=900,
        states=states,
        inputs=["ramp", "solar"],
        outputs=states,
    )
    samples = read_samples(SOLAR_LOG) if samples is None else samples
    return AverageCostMinimax(
        System(battery, disturbances="solar"), [0.1, 0], 1, samples, memory=memory
    )
