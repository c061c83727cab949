"""One step of a nonlinear plant, and its derivatives."""

from __future__ import annotations

from collections.abc import Callable

import control
import numpy as np
import scipy.integrate

from wlq.errors import bad_argument
from wlq.numerics.linalg.dense import EPS, Array, is_finite
from wlq.plants.conversion import exponential

_Dynamics = Callable[[float, Array], Array]
"""The model's right-hand side, given the time and [x; inputs]."""

_STEP = EPS ** (1 / 3)
"""The relative step that makes a central difference most accurate."""

_TOLERANCE = 1e-7
"""Of a sampled Jacobian, which differences give to about the same accuracy."""

_MOST_PIECES = 64
"""A step is cut into at most so many pieces to reach it."""

_MOST_CALLS = 100_000
"""An integration that needs more over one step is stuck at a discontinuity or a singularity."""

_GAUSS = 0.5 + np.array([-1, 1]) * np.sqrt(3) / 6
"""The two Gauss-Legendre points of a piece."""

_HEAVY, _LIGHT = 0.25 + np.array([1, -1]) * np.sqrt(3) / 6
"""The weights of the fourth-order commutator-free Magnus method, of Blanes and Moan."""


def linearized(model: control.NonlinearIOSystem, path: Array, dt: float) -> tuple[Array, Array]:
    """Return the stacks J and c such that x⁺ ≈ J [x; inputs] + c near each row of `path`."""
    n = model.nstates
    stage = 0
    # A signal that passes through zero keeps a step in its own unit.
    unit = abs(path).max(axis=0)
    unit = np.where(unit > _STEP**2 * unit.max(), unit, 1.0)

    def dynamics(t: float, point: Array) -> Array:
        value = np.asarray(model.dynamics(t, point[:n].copy(), point[n:].copy()))
        if value.shape != (n,) or value.dtype.kind not in "iuf" or not is_finite(value):
            raise bad_argument(
                "nlsys",
                f"expected {n} finite numbers from its update function at stage {stage}, "
                f"got {value}. Check the path there, and keep it clear of any singularity.",
            )
        return value

    J = np.empty((len(path), n, path.shape[1]))
    c = np.empty((len(path), n))
    with np.errstate(all="ignore"):
        for stage, point in enumerate(path):
            t = stage * dt
            if model.isctime(strict=True):
                J[stage], reached = _held(dynamics, n, (t, t + dt), point, unit, stage)
            else:
                J[stage] = _jacobian(dynamics, t, point, unit)
                reached = dynamics(t, point)
            c[stage] = reached - J[stage] @ point
    return J, c


def _jacobian(dynamics: _Dynamics, t: float, point: Array, unit: Array) -> Array:
    # A large offset, as of a position far from the origin, says nothing of the curvature.
    steps = np.maximum(_STEP * np.minimum(unit, 1.0), _STEP**1.5 * abs(point))
    steps = (point + steps) - point
    rises = [dynamics(t, point + step) - dynamics(t, point - step) for step in np.diag(steps)]
    return np.transpose(rises) / (2 * steps)


def _held(
    dynamics: _Dynamics, n: int, span: tuple[float, float], point: Array, unit: Array, stage: int
) -> tuple[Array, Array]:
    """Integrate over one step with the inputs held, and return the derivative and the end."""
    calls = iter(range(_MOST_CALLS))
    stuck = bad_argument(
        "nlsys",
        f"the model cannot be integrated over stage {stage}. Check the path there, smooth "
        "any discontinuity, or use a shorter dt.",
    )

    def slope(t: float, x: Array) -> Array:
        if next(calls, None) is None:
            raise stuck
        return dynamics(t, np.append(x, point[n:]))

    flow = scipy.integrate.solve_ivp(
        slope, span, point[:n], "LSODA", dense_output=True, rtol=1e-11, atol=1e-12 * unit[:n]
    )
    if not flow.success:
        raise stuck

    def derivative(pieces: int) -> Array:
        """Solve the variational equation by the commutator-free Magnus method of order four."""
        h = (span[1] - span[0]) / pieces
        product = np.eye(len(point))
        for times in span[0] + h * (np.arange(pieces)[:, None] + _GAUSS):
            J1, J2 = (
                h * _jacobian(dynamics, t, np.append(flow.sol(t), point[n:]), unit) for t in times
            )
            early = _HEAVY * J1 + _LIGHT * J2
            late = _LIGHT * J1 + _HEAVY * J2
            product = exponential(late) @ exponential(early) @ product
        return product[:n]

    J = derivative(1)
    pieces = 1
    while pieces < _MOST_PIECES:
        pieces *= 2
        J, coarse = derivative(pieces), J
        if (abs(J - coarse) * unit <= 15 * _TOLERANCE * (abs(J) @ unit)[:, None]).all():
            break
    if not is_finite(J):
        raise stuck
    return J, flow.y[:, -1]
