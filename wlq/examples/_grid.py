"""The paper's power grid."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import control
import numpy as np

from wlq.examples._build import Example, Recipe
from wlq.plants.system import System
from wlq.support.checks import Seed

_DATA = Path(__file__).parent / "data"

SAMPLE_FILE = _DATA / "synthetic_grid_samples.csv"
"""A synthetic log of the grid's ten disturbances, to try `read_samples` on."""


def ieee39(horizon: int | None = 150, samples: Any = None, seed: Seed = 0) -> Example:
    """Regulate the frequency of the IEEE 39-bus grid, as in Kim and Yang's experiment.

    Ten generators obey the linearized swing equation M δ̈ + D δ̇ + L δ = u + w, sampled at 0.1 s.
    The states are ``delta1, omega1, ..., delta10, omega10``, in rad and rad/s. The controls
    ``u1 ...`` and disturbances ``w1 ...`` are powers, per unit of 100 MVA. The outputs are the ten
    frequencies. M = 2H/(2π·60), and only the tenth machine is damped, with D/M = 0.05 per second.

    The cost is half the squared angles about their mean, half the squared frequencies, and the
    squared controls. It does not see all angles turning together, so the average cost comes with
    a `DriftWarning`. A finite horizon starts from ``omega10 = 1``.

    Parameters
    ----------
    horizon : int or None, optional
        The number of stages, or None for the average cost.
    samples : array_like or table, optional
        The default is ten normal draws of mean 0.02 and deviation 0.01, afresh for each stage.
    seed : int or numpy.random.Generator, optional
        The source of the default samples.

    Returns
    -------
    FiniteHorizonMinimax or AverageCostMinimax
        The problem.

    Examples
    --------
    >>> round(wlq.examples.ieee39().critical_penalty, 3)
    1.282
    """
    table = np.loadtxt(_DATA / "ieee39.csv", delimiter=",")
    M, L = 2 * table[:, 0] / (2 * np.pi * 60), table[:, 1:]
    L -= np.diag(L.sum(axis=1))  # Undoes the table's rounding: a common angle moves no power.
    eye, numbers = np.eye(10), range(1, 11)
    A = np.kron(eye, [[0, 1], [0, 0]]) + np.kron(-L / M[:, None], [[0, 0], [1, 0]])
    A[-1, -1] = -0.05
    B = np.kron(np.diag(1 / M), [[0], [1]])
    swing = control.ss(
        A,
        np.hstack([B, B]),
        np.kron(eye, [0, 1]),
        0,
        dt=0,
        states=[f"{name}{i}" for i in numbers for name in ("delta", "omega")],
        inputs=[f"{name}{i}" for name in "uw" for i in numbers],
        outputs=[f"omega{i}" for i in numbers],
    )
    shape = (10, 10) if horizon is None else (horizon, 10, 10)
    return Recipe(
        System(swing, disturbances=range(10, 20), dt=0.1),
        Q=np.kron(eye - 1 / 10, np.diag([0.5, 0])) + np.kron(eye, np.diag([0, 0.5])),
        R=1.0,
        x0=np.eye(20)[-1],
        draw=lambda rng: rng.normal(0.02, 0.01, shape),
    ).build(horizon, samples, seed)
