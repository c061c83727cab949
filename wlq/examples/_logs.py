"""Logs of rigs, and a battery that smooths a solar array's export on a measured log."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from wlq.disturbances.forecast import Memory
from wlq.files.plants import read_plant
from wlq.numerics.linalg.dense import Array
from wlq.problems.average_cost import AverageCostMinimax
from wlq.tables.read import read_samples

SOLAR_PLANT = Path(__file__).parent / "data" / "solar.toml"
"""The battery and its cost, as a plant file for ``wlq design``."""

SOLAR_LOG = Path(__file__).parent / "data" / "solar.csv"
"""The power of NREL's SERF East array, every 15 minutes from 1 July to 13 October 2016."""
AUTOTUNE_SKETCH = Path(__file__).parent / "data" / "autotune.ino"
"""An Arduino sketch that runs an exported `Experiment`, and prints its log."""
HEATER_LOG = Path(__file__).parent / "data" / "heater_simulated.csv"
"""A step test of ``power`` (%) and ``temperature`` (°C), simulated by the tclab package."""

HISTORIAN_LOG = Path(__file__).parent / "data" / "historian_simulated.csv"
"""A historian's export of a simulated heat exchanger under PI, with steps in its set point."""

MOTOR_LOG = Path(__file__).parent / "data" / "motor.csv"
"""The measured ``drive`` and ``response`` of a DC motor and generator, which is far from linear."""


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
    system, Q, R, *_ = read_plant(SOLAR_PLANT)
    samples = read_samples(SOLAR_LOG) if samples is None else samples
    return AverageCostMinimax(system, Q, R, samples, memory=memory)


def simulated_heater() -> Callable[[Array], float]:
    """Return a rig with the time constants, the gain and the sensor of tclab's simulator."""
    rng = np.random.default_rng(0)
    element = sensor = 21.0

    def rig(power: Array) -> float:
        nonlocal element, sensor
        sensor += (element - sensor) / 140
        element += (21 + 0.6 * power[0] - element) / 20
        return 0.3223 * round(rng.normal(sensor, 0.043) / 0.3223)

    return rig
