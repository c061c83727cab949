"""A drop-in for `control.dlqr`."""

from __future__ import annotations

from typing import Any

import control
import numpy as np
from control.exception import ControlArgument, ControlDimension
from numpy.typing import ArrayLike

from wlq.controllers.static import Controller
from wlq.disturbances.samples import as_samples
from wlq.errors import InputError, NotStabilizableError, ShapeError, SolverError, warn
from wlq.numerics.linalg.dense import EPS, Array
from wlq.numerics.riccati.solver import METHODS
from wlq.plants.data import details
from wlq.plants.system import System
from wlq.problems.average_cost import AverageCostMinimax
from wlq.support import checks

_SIGNIFICANT = 3.0
"""A mean this many standard errors from zero is clearly not zero."""


class DimensionError(ShapeError, ControlDimension):
    """An `InputError` that handlers for `control.dlqr` catch too."""


class ArgumentError(InputError, ControlArgument):
    """An `InputError` that handlers for `control.dlqr` catch too."""


class NoSolutionError(NotStabilizableError, ArithmeticError, np.linalg.LinAlgError):
    """A `NotStabilizableError` that handlers for Slycot's or SciPy's failure catch too."""


class NoResultError(SolverError, ArithmeticError, np.linalg.LinAlgError):
    """A `SolverError` that handlers for Slycot's or SciPy's failure catch too."""


def dlqr(
    *args: Any,
    method: str | None = None,
    integral_action: ArrayLike | None = None,
    penalty: float | None = None,
    radius: float | None = None,
    samples: Any = None,
    Xi: ArrayLike | None = None,
    disturbances: Any = None,
    **unknown: Any,
) -> tuple[Array, Array, Array]:
    """Design the state feedback u = −K x as `control.dlqr` does, robustly if asked.

    Call it as ``dlqr(sys, Q, R[, N])`` or ``dlqr(A, B, Q, R[, N])``.

    Parameters
    ----------
    *args
        The discrete plant, as a `control.StateSpace`, a `System` or two arrays; then the weights.
    method : str, optional
        One of the methods of `AverageCostMinimax.solve`. python-control's "slycot" and "scipy"
        are accepted, and mean "auto".
    integral_action : (q, n) array_like, optional
        Appends the states z⁺ = z + C x. Q, N and K then have n + q states.
    penalty, radius : float, optional
        At most one of the two. With neither, the gain is LQR's.
    samples : (N, k) array_like or table, optional
        Samples of the disturbance. They are centred, as the result has no room for an offset.
    Xi : (n, k) array_like, optional
        How the disturbance enters. The default is B.
    disturbances : str, int or sequence of them, optional
        The plant's inputs that are disturbances, in place of `Xi`.
    **unknown
        Refused, with a `TypeError` as in python-control.

    Returns
    -------
    K : (m, n) ndarray
        The gain.
    S : (n, n) ndarray
        The solution of the Riccati equation.
    E : (n,) complex ndarray
        The closed loop's poles.

    Raises
    ------
    InputError
        For bad arguments. It is also a `ControlDimension` or a `ControlArgument`.
    NotStabilizableError, SolverError, PenaltyTooSmallError
        As `AverageCostMinimax.solve` does.

    Warns
    -----
    UserWarning
        If the samples' mean is more than three standard errors from zero.

    Examples
    --------
    >>> K, S, E = wlq.dlqr(1.0, 1.0, 1.0, 1.0)
    >>> K.round(4)
    array([[0.618]])
    >>> K, S, E = wlq.dlqr(1.0, 1.0, 1.0, 1.0, radius=0.1, samples=[-0.1, 0.1])
    >>> bool(K[0, 0] > 0.618)
    True
    """
    try:
        if unknown:
            raise InputError(f"dlqr: got the unrecognized keywords {', '.join(unknown)}.")
        system, weights = _plant(args, Xi, disturbances)
        if integral_action is not None:
            system = _with_integrators(system, integral_action)
        if penalty is None and radius is None:
            if samples is not None:
                raise InputError("samples: expected radius= or penalty= with them, got neither.")
            penalty = np.inf
        method = checks.choice(
            "method", "auto" if method is None else method, (*METHODS, "slycot", "scipy")
        )
        Q, R, N = weights[0], weights[1], weights[2] if len(weights) == 3 else None
        problem = AverageCostMinimax(system, Q, R, _centred(samples, system), N=N)
        solution = problem.solve(
            penalty=penalty, radius=radius, method=method if method in METHODS else "auto"
        )
    except ShapeError as error:
        raise DimensionError(*error.args) from None
    except InputError as error:
        raise ArgumentError(*error.args) from None
    except NotStabilizableError as error:
        raise NoSolutionError(*error.args) from None
    except SolverError as error:
        raise NoResultError(*error.args) from None
    assert isinstance(solution.controller, Controller)
    return np.array(solution.controller.K), np.array(solution.P), np.array(solution.poles)


def _plant(args: tuple[Any, ...], Xi: Any, disturbances: Any) -> tuple[System, tuple[Any, ...]]:
    """Split the positional arguments into the plant and the weights."""
    is_model = bool(args) and isinstance(args[0], System | control.InputOutputSystem)
    weights = args[1 if is_model else 2 :]
    if len(weights) not in (2, 3):
        raise InputError(
            f"dlqr: expected (sys, Q, R[, N]) or (A, B, Q, R[, N]), got {len(args)} arguments."
        )
    plant = args[0]
    if isinstance(plant, System):
        if Xi is not None or disturbances is not None:
            raise InputError("Xi, disturbances: expected neither, as a wlq.System has its own.")
        if plant.delay.any():
            raise InputError(
                "sys: expected a plant with no delay, as a gain cannot remember past controls. Use "
                "AverageCostMinimax(plant, Q, R, samples).solve(...)."
            )
        return plant, weights
    if not is_model:
        B = np.atleast_2d(checks.real_array("B", args[1]))
        system = System.from_matrices(plant, B, Xi)
        if disturbances is None:
            return system, weights
        plant = control.ss(system.A, system.B, system.C, 0, True, remove_useless_states=False)
    elif isinstance(plant, control.TransferFunction):
        raise InputError(
            "sys: expected a plant with states for K to act on, got a transfer function. Pass "
            "wlq.System(sys), whose C shows what they are."
        )
    elif isinstance(plant, control.StateSpace) and plant.isctime(strict=True):
        raise InputError(
            "sys: expected a discrete-time plant, got a continuous one. Sample it first, as in "
            "wlq.System(sys, dt=0.1)."
        )
    return System(plant, disturbances=disturbances, Xi=Xi), weights


def _with_integrators(system: System, C: Any) -> System:
    try:
        return system.with_integrators(checks.shaped("integral_action", C, ("q", system.nstates)))
    except ShapeError as error:
        raise InputError(*error.args) from None  # python-control makes this a ControlArgument.


def _centred(samples: Any, system: System) -> Array:
    checked = as_samples(samples, system, None)
    rows, (mean, covariance) = checked.at(0), checked.moments
    error = np.sqrt(covariance.diagonal() / max(len(rows) - 1, 1))
    if (abs(mean) > _SIGNIFICANT * error + EPS * abs(rows).max(axis=0)).any():
        plant = "plant.with_integrators(C)" if details(system).integrators else "plant"
        warn(
            "The samples' mean is clearly not zero, but (K, S, E) has no room for an offset, so "
            f"the samples were centred. Use AverageCostMinimax({plant}, Q, R, samples), on a "
            "wlq.System, to get the offset that counters it."
        )
    return rows - mean
