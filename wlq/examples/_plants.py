"""Plants that are given, with invented samples."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import control
import numpy as np
from numpy.typing import ArrayLike

from wlq.numerics.linalg.dense import Array
from wlq.plants.system import System
from wlq.problems.average_cost import AverageCostMinimax
from wlq.problems.finite_horizon import FiniteHorizonMinimax
from wlq.support.checks import Seed, generator

_GRAVITY = 9.81
"""In m/s²."""

_SAMPLES = 20
"""Few, so that the examples show what doubting a small sample is worth."""

_DATA = Path(__file__).parent / "data"

SAMPLE_FILE = _DATA / "synthetic_grid_samples.csv"
"""A synthetic log of the grid's ten disturbances, to try `read_samples` on."""
Example = FiniteHorizonMinimax | AverageCostMinimax


def double_integrator(horizon: int | None = 150, samples: Any = None, seed: Seed = 0) -> Example:
    """Hold a unit mass in place, with both its states disturbed.

    A = [[1, 0.1], [0, 1]], B = [0.005; 0.1], Xi = 0.1·I, Q = I, R = 1 and dt = 0.1 s. The states
    are ``position`` (m) and ``velocity`` (m/s), the control is ``force`` (N), and the output is
    the position. A finite horizon starts from a position of 1.

    Parameters
    ----------
    horizon : int or None, optional
        The number of stages, or None for the average cost.
    samples : array_like or table, optional
        The default is 20 normal draws of mean zero and covariance 0.1·I.
    seed : int or numpy.random.Generator, optional
        The source of the default samples.

    Returns
    -------
    FiniteHorizonMinimax or AverageCostMinimax
        The problem.

    Examples
    --------
    >>> round(wlq.examples.double_integrator(horizon=None).critical_penalty, 5)
    2.16272
    """
    mass = control.ss(
        [[1, 0.1], [0, 1]],
        [[0.005], [0.1]],
        [[1, 0]],
        0,
        0.1,
        states=["position", "velocity"],
        inputs=["force"],
        outputs=["position"],
    )
    return _Recipe(
        System(mass, Xi=0.1 * np.eye(2)),
        Q=1.0,
        R=1.0,
        x0=[1, 0],
        draw=lambda rng: rng.normal(0, np.sqrt(0.1), (_SAMPLES, 2)),
    ).build(horizon, samples, seed)


def cart_pole(horizon: int | None = 150, samples: Any = None, seed: Seed = 0) -> Example:
    """Balance a pole on a cart, in a wind that pushes both.

    The cart weighs 1 kg. The pole is a point mass of 0.1 kg on a light rod of 0.5 m. There is no
    friction, gravity is 9.81 m/s², and the model is linearized upright and sampled at 0.02 s.
    The states are ``position`` (m), ``velocity`` (m/s), ``angle`` (rad, leaning towards positive
    position) and ``rate`` (rad/s); the outputs are the position and the angle. The control
    ``force`` and the disturbances ``cart_push`` and ``tip_push`` are horizontal forces (N).
    Q = diag(1, 0.1, 10, 0.1) and R = 0.1. A finite horizon starts from an angle of 0.1.

    Parameters
    ----------
    horizon, samples, seed : optional
        As in `double_integrator`. The default samples are 20 normal draws of mean (0.1, 0.01) N and
        deviation (0.5, 0.05) N.

    Examples
    --------
    >>> wlq.examples.cart_pole().system.disturbance_labels
    ['cart_push', 'tip_push']
    """
    cart = 1.0
    tip = 0.1
    length = 0.5
    A = np.zeros((4, 4))
    B = np.zeros((4, 3))
    A[0, 1] = A[2, 3] = 1
    A[1, 2] = -tip * _GRAVITY / cart
    A[3, 2] = (cart + tip) * _GRAVITY / (cart * length)
    B[1] = [1 / cart, 1 / cart, 0]
    B[3] = np.array([-1 / cart, -1 / cart, 1 / tip]) / length
    states = ["position", "velocity", "angle", "rate"]
    return _Recipe(
        _sampled(A, B, states, ["force"], ["cart_push", "tip_push"], ["position", "angle"]),
        Q=[1, 0.1, 10, 0.1],
        R=0.1,
        x0=[0, 0, 0.1, 0],
        draw=lambda rng: rng.normal([0.1, 0.01], [0.5, 0.05], (_SAMPLES, 2)),
    ).build(horizon, samples, seed)


def quadrotor(horizon: int | None = 150, samples: Any = None, seed: Seed = 0) -> Example:
    """Hover a quadrotor in gusts.

    It weighs 0.5 kg, its inertias are (2.3, 2.3, 4.0)·10⁻³ kg·m², and gravity is 9.81 m/s². The
    model is linearized at hover, with z upward and no drag, and sampled at 0.02 s. The states
    are ``x, y, z`` (m), ``roll, pitch, yaw`` (rad), ``vx, vy, vz`` (m/s) and ``p, q, r`` (rad/s);
    the first six are the outputs. The controls are ``thrust`` beyond the weight (N) and
    ``roll_torque, pitch_torque, yaw_torque`` (N·m). The disturbances ``wind_x, wind_y, wind_z``
    are forces (N). Q is 10 on positions, 1 on angles and velocities, and 0.1 on rates;
    R = diag(1, 100, 100, 100). A finite horizon starts 0.5 m off in x.

    Parameters
    ----------
    horizon, samples, seed : optional
        As in `double_integrator`. The default samples are 20 normal draws of mean (0.2, 0, 0) N and
        deviation (0.3, 0.3, 0.1) N.

    Examples
    --------
    >>> wlq.examples.quadrotor().system
    <System: 12 states, 4 controls, 3 disturbances, dt=0.02>
    """
    mass = 0.5
    inertia = np.array([2.3e-3, 2.3e-3, 4.0e-3])
    A = np.eye(12, k=6)
    B = np.zeros((12, 7))
    A[6, 4] = _GRAVITY
    A[7, 3] = -_GRAVITY
    B[8, 0] = 1 / mass
    B[9:, 1:4] = np.diag(1 / inertia)
    B[6:9, 4:] = np.eye(3) / mass
    states = ["x", "y", "z", "roll", "pitch", "yaw", "vx", "vy", "vz", "p", "q", "r"]
    controls = ["thrust", "roll_torque", "pitch_torque", "yaw_torque"]
    return _Recipe(
        _sampled(A, B, states, controls, ["wind_x", "wind_y", "wind_z"], states[:6]),
        Q=np.repeat([10, 1, 1, 0.1], 3),
        R=[1, 100, 100, 100],
        x0=0.5 * np.eye(12)[0],
        draw=lambda rng: rng.normal([0.2, 0, 0], [0.3, 0.3, 0.1], (_SAMPLES, 3)),
    ).build(horizon, samples, seed)


def _sampled(
    A: Array, B: Array, states: list[str], controls: list[str], winds: list[str], outputs: list[str]
) -> System:
    C = np.eye(len(A))[[states.index(name) for name in outputs]]
    plant = control.ss(A, B, C, 0, 0, states=states, inputs=controls + winds, outputs=outputs)
    return System(plant, disturbances=winds, dt=0.02)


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
    horizon, samples, seed : optional
        As in `double_integrator`. The default samples are ten normal draws of mean 0.02 and
        deviation 0.01, afresh for each stage.

    Examples
    --------
    >>> round(wlq.examples.ieee39().critical_penalty, 3)
    1.282
    """
    table = np.loadtxt(_DATA / "ieee39.csv", delimiter=",")
    M = 2 * table[:, 0] / (2 * np.pi * 60)
    L = table[:, 1:]
    L -= np.diag(L.sum(axis=1))  # Undoes the table's rounding: a common angle moves no power.
    eye = np.eye(10)
    numbers = range(1, 11)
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
    return _Recipe(
        System(swing, disturbances=range(10, 20), dt=0.1),
        Q=np.kron(eye - 1 / 10, np.diag([0.5, 0])) + np.kron(eye, np.diag([0, 0.5])),
        R=1.0,
        x0=np.eye(20)[-1],
        draw=lambda rng: rng.normal(0.02, 0.01, shape),
    ).build(horizon, samples, seed)


class _Recipe(NamedTuple):
    """A problem but for its horizon, and how to draw its default samples."""

    system: System
    Q: ArrayLike
    R: ArrayLike
    x0: ArrayLike
    draw: Callable[[np.random.Generator], Array]

    def build(self, horizon: int | None, samples: Any, seed: Seed) -> Example:
        """Return the problem. Samples are drawn last, once the horizon has been checked."""
        problem: Example
        if horizon is None:
            problem = AverageCostMinimax(self.system, self.Q, self.R)
        else:
            problem = FiniteHorizonMinimax(self.system, self.Q, self.R, horizon=horizon, x0=self.x0)
        return problem.with_samples(self.draw(generator(seed)) if samples is None else samples)
