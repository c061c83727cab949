"""Small mechanical plants."""

from __future__ import annotations

from typing import Any

import control
import numpy as np

from wlq.examples._build import Example, Recipe
from wlq.numerics.linalg.dense import Array
from wlq.plants.system import System
from wlq.support.checks import Seed

_GRAVITY = 9.81
_SAMPLES = 20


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
    return Recipe(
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
    horizon : int or None, optional
        The number of stages, or None for the average cost.
    samples : array_like or table, optional
        The default is 20 normal draws of mean (0.1, 0.01) N and deviation (0.5, 0.05) N.
    seed : int or numpy.random.Generator, optional
        The source of the default samples.

    Returns
    -------
    FiniteHorizonMinimax or AverageCostMinimax
        The problem.

    Examples
    --------
    >>> wlq.examples.cart_pole().system.disturbance_labels
    ['cart_push', 'tip_push']
    """
    cart, tip, length = 1.0, 0.1, 0.5
    A, B = np.zeros((4, 4)), np.zeros((4, 3))
    A[0, 1] = A[2, 3] = 1
    A[1, 2], A[3, 2] = -tip * _GRAVITY / cart, (cart + tip) * _GRAVITY / (cart * length)
    B[1], B[3] = [1 / cart, 1 / cart, 0], np.array([-1 / cart, -1 / cart, 1 / tip]) / length
    states = ["position", "velocity", "angle", "rate"]
    return Recipe(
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
    horizon : int or None, optional
        The number of stages, or None for the average cost.
    samples : array_like or table, optional
        The default is 20 normal draws of mean (0.2, 0, 0) N and deviation (0.3, 0.3, 0.1) N.
    seed : int or numpy.random.Generator, optional
        The source of the default samples.

    Returns
    -------
    FiniteHorizonMinimax or AverageCostMinimax
        The problem.

    Examples
    --------
    >>> wlq.examples.quadrotor().system
    <System: 12 states, 4 controls, 3 disturbances, dt=0.02>
    """
    mass, inertia = 0.5, np.array([2.3e-3, 2.3e-3, 4.0e-3])
    A, B = np.eye(12, k=6), np.zeros((12, 7))
    A[6, 4], A[7, 3] = _GRAVITY, -_GRAVITY
    B[8, 0], B[9:, 1:4], B[6:9, 4:] = 1 / mass, np.diag(1 / inertia), np.eye(3) / mass
    states = ["x", "y", "z", "roll", "pitch", "yaw", "vx", "vy", "vz", "p", "q", "r"]
    controls = ["thrust", "roll_torque", "pitch_torque", "yaw_torque"]
    return Recipe(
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
