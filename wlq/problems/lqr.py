"""Drop-ins for `control.lqr` and `control.dlqr`."""

from __future__ import annotations

from typing import Any

import control
import numpy as np
from numpy.typing import ArrayLike

from wlq.controllers.static import Controller
from wlq.disturbances.samples import as_samples, step_of
from wlq.errors import (
    InputError,
    ShapeError,
    bad_argument,
    blaming,
)
from wlq.numerics.game.continuous import ContinuousGame
from wlq.numerics.game.penalty import FAILURES, best_penalty, critical_penalty, saddle_point
from wlq.numerics.linalg.dense import EPS, TINY, Array, is_definite
from wlq.numerics.riccati.data import Game
from wlq.numerics.riccati.solver import Unstabilizable
from wlq.numerics.statistics.moments import Moments, moments_of
from wlq.pipeline.failures import explained, not_stabilizable, require_above, warn_of_drift
from wlq.pipeline.specifications import Ambiguity
from wlq.plants.data import details, game_of
from wlq.plants.signals import sampling_time
from wlq.plants.system import System
from wlq.problems.average_cost import AverageCostMinimax
from wlq.problems.drop_in import as_method, as_python_control, continuous_poles
from wlq.support import checks
from wlq.support.weights import stage_weights
from wlq.warnings import SamplesWarning, warn

_SIGNIFICANT = 3.0
"""A mean this many standard errors from zero is clearly not zero."""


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
        Samples of the disturbance. They are centred, as the result has no place for an offset.
    Xi : (n, k) array_like, optional
        How the disturbance enters. The default is B.
    disturbances : str, int or sequence of them, optional
        The plant's inputs that are disturbances, in place of `Xi`.
    **unknown
        Refused, with a `TypeError` as in python-control.

    Returns
    -------
    K, S, E : ndarray
        The (m, n) gain, the solution of the Riccati equation, and the closed loop's complex poles.

    Raises
    ------
    InputError
        For bad arguments. It is also a `ControlDimension` or a `ControlArgument`.
    NotStabilizableError, SolverError, PenaltyTooSmallError
        As `AverageCostMinimax.solve` does.

    Warns
    -----
    UserWarning
        If the samples' mean is more than three standard errors from zero, or a radius has none.

    Examples
    --------
    >>> K, S, E = wlq.dlqr(1.0, 1.0, 1.0, 1.0)
    >>> K.round(4)
    array([[0.618]])
    >>> K, S, E = wlq.dlqr(1.0, 1.0, 1.0, 1.0, radius=0.1, samples=[-0.1, 0.1])
    >>> bool(K[0, 0] > 0.618)
    True
    """
    with as_python_control():
        system, (Q, R, N) = _plant("dlqr", args, Xi, disturbances, integral_action, unknown)
        penalty, radius = _ambiguity(penalty, radius, samples)
        method = as_method(method)
        problem = AverageCostMinimax(system, Q, R, _centred(samples, system), N=N)
        solution = problem.solve(penalty=penalty, radius=radius, method=method)
    assert isinstance(solution.controller, Controller)
    return np.array(solution.controller.K), np.array(solution.P), np.array(solution.poles)


def lqr(
    *args: Any,
    method: str | None = None,
    integral_action: ArrayLike | None = None,
    penalty: float | None = None,
    radius: float | None = None,
    samples: Any = None,
    Xi: ArrayLike | None = None,
    disturbances: Any = None,
    dt: float | None = None,
    **unknown: Any,
) -> tuple[Array, Array, Array]:
    """Design the state feedback u = −K x as `control.lqr` does, robustly if asked.

    Call it as ``lqr(sys, Q, R[, N])`` or ``lqr(A, B, Q, R[, N])``. The plant is
    ẋ = A x + B u + Ξ w, and the samples of w are taken as white noise of intensity dt times their
    covariance. A discrete system goes to `dlqr`.

    Parameters
    ----------
    *args
        The continuous plant, as a `control.StateSpace` or two arrays; then the weights.
    method : str, optional
        Accepted as in `dlqr`. The equation is always solved by doubling, after a Cayley transform.
    integral_action : (q, n) array_like, optional
        Appends the states ż = C x. Q, N and K then have n + q states.
    penalty, radius, samples, Xi, disturbances : optional
        As in `dlqr`. The radius is the RMS of what the adversary adds to w.
    dt : float, optional
        The time that each sample lasts. A radius with samples needs it, unless they are a table
        that has its own.
    **unknown
        Refused, with a `TypeError` as in python-control.

    Returns
    -------
    K, S, E : ndarray
        The gain, the solution of the Riccati equation, and the closed loop's poles.

    Raises
    ------
    InputError, NotStabilizableError, SolverError, PenaltyTooSmallError
        As `dlqr` does.

    Examples
    --------
    >>> A, B = [[0, 1], [0, 0]], [[0], [1]]
    >>> wlq.lqr(A, B, np.eye(2), 1)[0].round(4)
    array([[1.    , 1.7321]])
    >>> wlq.lqr(A, B, np.eye(2), 1, radius=0.03, samples=[-0.1, 0.1], dt=0.1)[0].round(4)
    array([[1.4046, 2.7413]])
    """
    plant = args[0] if args else None
    if isinstance(plant, System) or (isinstance(plant, control.LTI) and plant.isdtime(strict=True)):
        with as_python_control():
            sampling_time(plant.dt, dt)
        robust = {"penalty": penalty, "radius": radius, "samples": samples}
        entry = {"Xi": Xi, "disturbances": disturbances, "integral_action": integral_action}
        return dlqr(*args, method=method, **robust, **entry, **unknown)
    with as_python_control():
        system, (Q, R, N) = _plant("lqr", args, Xi, disturbances, integral_action, unknown)
        penalty, radius = _ambiguity(penalty, radius, samples)
        _ = as_method(method)
        game = game_of(system, stage_weights(Q, R, N, *system.B.shape))
        if integral_action is not None:  # The integrators were made as sums, z⁺ = z + Cx.
            added = np.arange(len(game.A)) >= len(game.A) - details(system).integrators
            game = game._replace(A=game.A - np.diag(added))
        if not is_definite(game.R):
            raise bad_argument("R", "expected a positive definite matrix, as the gain is R⁻¹BᵀS.")
        S = Moments.zero(system.ndisturbances).covariance
        if samples is not None:
            S = moments_of(_centred(samples, system)).covariance
        if dt is None and radius and samples is not None and not (dt := step_of(samples, system)):
            raise bad_argument(
                "dt",
                "expected the time that each sample lasts, as a radius is measured against the "
                "noise's intensity, which is dt times the samples' covariance. Pass dt=, in the "
                "plant's unit of time.",
            )
        intensity = Moments(0 * S[0], S * (1.0 if dt is None else checks.positive("dt", dt)))
        with explained(system):
            return _continuous(game, system.state_labels, intensity, Ambiguity(penalty, radius))


def _continuous(
    game: Game, labels: list[str], noise: Moments, ambiguity: Ambiguity
) -> tuple[Array, Array, Array]:
    solver = ContinuousGame(game)
    penalty, radius = ambiguity
    k = len(noise.mean)
    try:
        if penalty is None:
            saddle = best_penalty(solver, noise, radius or 0.0).saddle
        else:
            saddle = saddle_point(solver, max(penalty, TINY), Moments.zero(k))
    except Unstabilizable:
        raise not_stabilizable(solver.stuck, labels, "s") from None
    except FAILURES:
        if penalty is not None:
            require_above(penalty, lambda: critical_penalty(solver, k))
        raise
    if solver.drift.values.size:
        warn_of_drift(solver.drift.describe(labels, "s"))
    return saddle.K, saddle.P, continuous_poles(game.A - game.B @ saddle.K, solver.drift)


def _ambiguity(penalty: Any, radius: Any, samples: Any) -> Ambiguity:
    if penalty is None and radius is None:
        if samples is not None:
            raise bad_argument("samples", "expected radius= or penalty= with them, got neither.")
        return Ambiguity(np.inf)
    ambiguity = Ambiguity(*checks.penalty_or_radius(penalty, radius))
    if ambiguity.radius and samples is None:
        text = (
            "With no samples, every radius gives the same gain, that of H-infinity. Pass samples= "
            "of the disturbance, or penalty= to choose a gain between that and LQR's."
        )
        warn(SamplesWarning(text))
    return ambiguity


def _plant(
    name: str, args: tuple[Any, ...], Xi: Any, disturbances: Any, integrated: Any, unknown: Any
) -> tuple[System, tuple[Any, ...]]:
    """Split the positional arguments into a plant that holds the matrices, and Q, R and N."""
    if unknown:
        raise bad_argument(name, f"got the unrecognized keywords {', '.join(unknown)}.")
    is_model = bool(args) and isinstance(args[0], System | control.InputOutputSystem)
    weights = args[1 if is_model else 2 :]
    if len(weights) not in (2, 3):
        forms = "(sys, Q, R[, N]) or (A, B, Q, R[, N])"
        raise bad_argument(name, f"expected {forms}, got {len(args)} arguments.")
    system = _held(name, args[0], None if is_model else args[1], Xi, disturbances)
    if integrated is not None:
        try:
            C = checks.shaped("integral_action", integrated, ("q", system.nstates))
            system = system.with_integrators(C)
        except ShapeError as error:
            # python-control makes this a ControlArgument.
            raise blaming(error.argument, InputError(error.message)) from None
    return system, (*weights, None)[:3]


def _held(name: str, plant: Any, B: Any, Xi: Any, disturbances: Any) -> System:
    if isinstance(plant, System):
        if Xi is not None or disturbances is not None:
            raise bad_argument("Xi, disturbances", "expected neither, as a wlq.System has its own.")
        if plant.delay.any():
            raise bad_argument(
                "sys",
                "expected a plant with no delay, as a gain cannot remember past controls. Use "
                "AverageCostMinimax(plant, Q, R, samples).solve(...).",
            )
        return plant
    if not isinstance(plant, control.InputOutputSystem):
        B = np.atleast_2d(checks.real_array("B", B))
        system = System.from_matrices(plant, B, Xi)
        if disturbances is None:
            return system
        plant = control.ss(system.A, system.B, system.C, 0, dt=True, remove_useless_states=False)
    elif isinstance(plant, control.TransferFunction):
        raise bad_argument(
            "sys",
            "expected a plant with states for K to act on, got a transfer function. Pass "
            "wlq.System(sys), whose C shows what they are.",
        )
    elif isinstance(plant, control.StateSpace) and name == "lqr":
        plant = control.ss(plant, dt=True)
    elif isinstance(plant, control.StateSpace) and plant.isctime(strict=True):
        raise bad_argument(
            "sys",
            "expected a discrete-time plant, got a continuous one. Use wlq.lqr, or sample it "
            "first, as in wlq.System(sys, dt=0.1).",
        )
    return System(plant, disturbances=disturbances, Xi=Xi)


def _centred(samples: Any, system: System) -> Array:
    checked = as_samples(samples, system, None)
    rows = checked.at(0)
    mean, covariance = checked.moments
    error = np.sqrt(covariance.diagonal() / max(len(rows) - 1, 1))
    if (abs(mean) > _SIGNIFICANT * error + EPS * abs(rows).max(axis=0)).any():
        plant = "plant.with_integrators(C)" if details(system).integrators else "plant"
        text = (
            "The samples' mean is clearly not zero, but (K, S, E) has no place for an offset, so "
            f"the samples were centred. Use AverageCostMinimax({plant}, Q, R, samples), on a "
            "wlq.System, to get the offset that counters it."
        )
        warn(SamplesWarning(text))
    return rows - mean
