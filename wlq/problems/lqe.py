"""Drop-ins for `control.lqe` and `control.dlqe`: the Kalman filter, minimax if asked."""

from __future__ import annotations

from typing import Any, NamedTuple

import control
import numpy as np

from wlq.errors import NotStabilizableError, ShapeError, bad_argument, reworded
from wlq.numerics.game.continuous import ContinuousGame
from wlq.numerics.game.penalty import saddle_point
from wlq.numerics.game.steady import SteadyGame
from wlq.numerics.game.white import GelbrichBall, least_favourable
from wlq.numerics.linalg.dense import Array, identity, is_definite, symmetric
from wlq.numerics.riccati.data import Game
from wlq.numerics.riccati.modes import Modes, unstabilizable_modes
from wlq.numerics.riccati.solver import Unstabilizable
from wlq.numerics.statistics.moments import Moments
from wlq.pipeline.failures import explained
from wlq.plants.signals import numbered
from wlq.plants.system import System
from wlq.problems.drop_in import as_method, as_python_control, continuous_poles
from wlq.support import checks
from wlq.support.weights import covariances
from wlq.warnings import DriftWarning, warn

_FORMS = "(sys, QN, RN[, NN]) or (A, G, C, QN, RN[, NN])"


class _Plant(NamedTuple):
    """x⁺ or ẋ = Ax + Gw, and y = Cx + v."""

    A: Array
    G: Array
    C: Array
    labels: list[str]
    is_continuous: bool


class _Filter(NamedTuple):
    """A Kalman filter."""

    L: Array
    P: Array
    drift: Modes
    Lambda: Array
    """What a unit of noise on each state adds to tr P, if that was asked for."""


def dlqe(
    *args: Any,
    method: str | None = None,
    radius: float = 0,
    measurement_radius: float = 0,
    **unknown: Any,
) -> tuple[Array, Array, Array]:
    """Design the Kalman predictor as `control.dlqe` does, or the minimax one if asked.

    Call it as ``dlqe(sys, QN, RN[, NN])`` or ``dlqe(A, G, C, QN, RN[, NN])``. The plant is
    x⁺ = A x + B u + G w and y = C x + v. The predictor is x̂⁺ = A x̂ + B u + L (y − C x̂).

    With a radius, L has the least tr P against the worst noises within it. Those noises are white
    and have zero means. The result is certified by its duality gap, to a part in a million.

    Parameters
    ----------
    *args
        The discrete plant, and then the covariances of w and of v, and any E[w vᵀ]. G is B for a
        `control.StateSpace`, and Xi for a `System`. A cross covariance cannot have a radius.
    method : str, optional
        Accepted as in `dlqr`, and left to wlq.
    radius, measurement_radius : float, optional
        How far w and v may be from what was declared, as Wasserstein distances in their own units.
        For one signal, that is how much its standard deviation may grow.
    **unknown
        Refused, with a `TypeError` as in python-control.

    Returns
    -------
    L, P, E : ndarray
        The (n, p) predictor gain, the covariance of x − x̂ in the worst case, and the poles of
        A − LC. No noises within the radii give a larger trace than P's.

    Raises
    ------
    InputError
        For bad arguments. It is also a `ControlDimension` or a `ControlArgument`.
    NotStabilizableError
        If y does not show an unstable mode, so that the plant is not detectable.

    Warns
    -----
    DriftWarning
        If no noise reaches a marginally stable mode. The filter never corrects that mode.

    Examples
    --------
    >>> L, P, E = wlq.dlqe(1.0, 1.0, 1.0, 1.0, 1.0)
    >>> L.round(4), P.round(4)
    (array([[0.618]]), array([[1.618]]))
    >>> wlq.dlqe(1.0, 1.0, 1.0, 1.0, 1.0, radius=0.5)[0].round(4)
    array([[0.75]])
    """
    with as_python_control():
        return _designed("dlqe", args, method, (radius, measurement_radius), unknown)


def lqe(
    *args: Any,
    method: str | None = None,
    radius: float = 0,
    measurement_radius: float = 0,
    **unknown: Any,
) -> tuple[Array, Array, Array]:
    """Design the Kalman filter as `control.lqe` does, or the minimax one if asked.

    Call it as ``lqe(sys, QN, RN[, NN])`` or ``lqe(A, G, C, QN, RN[, NN])``. The plant is
    ẋ = A x + B u + G w and y = C x + v. A discrete system goes to `dlqe`.

    Parameters
    ----------
    *args
        The continuous plant, and then the noises' intensities, as in `dlqe`.
    method : str, optional
        As in `dlqe`.
    radius, measurement_radius : float, optional
        As in `dlqe`, with the intensities in place of covariances.
    **unknown
        Refused, with a `TypeError` as in python-control.

    Returns
    -------
    L, P, E : ndarray
        The gain, the error's covariance in the worst case, and the poles of A − LC.

    Raises
    ------
    InputError, NotStabilizableError
        As `dlqe` does.

    Examples
    --------
    >>> wlq.lqe(0, 1, 1, 4, 1)[0]
    array([[2.]])
    >>> wlq.lqe(0, 1, 1, 4, 1, radius=1)[0].round(4)
    array([[3.]])
    """
    with as_python_control():
        return _designed("lqe", args, method, (radius, measurement_radius), unknown)


def _designed(
    name: str, args: tuple[Any, ...], method: Any, radii: tuple[Any, Any], unknown: Any
) -> tuple[Array, Array, Array]:
    if unknown:
        raise bad_argument(name, f"got the unrecognized keywords {', '.join(unknown)}.")
    as_method(method)
    radius = checks.positive("radius", radii[0], or_zero=True)
    noise_radius = checks.positive("measurement_radius", radii[1], or_zero=True)
    plant, (W, V, S) = _arguments(name, args)
    if (radius or noise_radius) and S.any():
        raise bad_argument(
            "NN",
            "expected no cross covariance with a radius, as each noise has a ball of its own. "
            "Leave out one or the other.",
        )
    if plant.is_continuous and not (noise_radius or is_definite(V)):
        raise bad_argument(
            "RN",
            "expected a positive definite matrix, as the gain is P Cᵀ RN⁻¹. Give each output "
            "some noise, or pass a measurement_radius.",
        )

    def respond(W: Array, V: Array) -> tuple[_Filter, list[Array]]:
        found = _kalman(plant, W, V, S, weighed=True)
        return found, [symmetric(X.T @ found.Lambda @ X) for X in (plant.G, found.L)]

    with explained():
        if radius or noise_radius:
            balls = GelbrichBall(W, radius), GelbrichBall(V, noise_radius)
            L, P, drift, _ = least_favourable(respond, balls)[0]
        else:
            L, P, drift, _ = _kalman(plant, W, V, S, weighed=False)
        F = plant.A - L @ plant.C
        poles = continuous_poles(F, drift) if plant.is_continuous else np.linalg.eigvals(F)
    if drift.values.size:
        modes = drift.describe(plant.labels, "s" if plant.is_continuous else "z")
        text = (
            f"No noise reaches {modes}, so the filter never corrects a wrong first estimate "
            "there. Give those states a little noise, in G and QN."
        )
        warn(DriftWarning(text))
    return np.array(L), np.array(P), poles.astype(complex)


def _kalman(plant: _Plant, W: Array, V: Array, S: Array, *, weighed: bool) -> _Filter:
    """Solve the dual LQ problem. Under unit noise, its state has the covariance Λ."""
    A, G, C, labels, is_continuous = plant
    n = len(A)
    entry = identity(n) if weighed else np.zeros((n, 1))
    dual = Game(A.T, C.T, entry, symmetric(G.dot(W).dot(G.T)), V, G.dot(S))
    solver = ContinuousGame(dual) if is_continuous else SteadyGame(dual.affine())
    try:
        saddle = saddle_point(solver, np.inf, Moments.white(entry.shape[1]))
    except Unstabilizable:
        if isinstance(solver, ContinuousGame):
            raise _not_detectable(solver.stuck, labels, "s") from None
        raise _not_detectable(unstabilizable_modes(A.T, C.T), labels, "z") from None
    drift = solver.drift if isinstance(solver, ContinuousGame) else solver.coordinates.drift
    return _Filter(saddle.K[:, :n].T, saddle.P[:n, :n], drift, saddle.X[:n, :n])


def _not_detectable(hidden: Modes, labels: list[str], plane: str) -> NotStabilizableError:
    modes = hidden.describe(labels, plane) if hidden.values.size else "an unstable mode"
    return NotStabilizableError(
        f"The plant is not detectable: y does not show {modes}, so no filter is stable. Measure "
        "one of those states, or check C."
    )


def _arguments(name: str, args: tuple[Any, ...]) -> tuple[_Plant, tuple[Array, Array, Array]]:
    """Check the positional arguments, and return the plant and the three covariances."""
    is_model = bool(args) and isinstance(args[0], System | control.InputOutputSystem)
    noises = args[1 if is_model else 3 :]
    if len(noises) not in (2, 3):
        amount = "not enough" if len(noises) < 2 else "too many"
        raise bad_argument(name, f"{amount} input arguments. Expected {_FORMS}, got {len(args)}.")
    try:
        plant = _of_system(name, args[0]) if is_model else _of_matrices(name, *args[:3])
        QN, RN, NN = (*noises, None)[:3]
        return plant, covariances(QN, RN, NN, plant.G.shape[1], len(plant.C))
    except ShapeError as error:
        hint = ""
        if isinstance(args[0], control.StateSpace) and error.argument != "RN":
            hint = (
                " For a system, G is its B, so the noise enters with the inputs. For noise on the "
                f"states, call {name}(sys.A, np.eye(sys.nstates), sys.C, QN, RN)."
            )
        raise reworded(error, f"Incompatible dimensions of {error.message}{hint}") from None


def _of_system(name: str, system: Any) -> _Plant:
    if isinstance(system, System):
        if system.horizon or system.delay.any():
            raise bad_argument("sys", "expected a plant with no delay, and constant in time.")
        return _Plant(system.A, system.Xi, system.C, system.state_labels, is_continuous=False)
    if not isinstance(system, control.StateSpace):
        raise bad_argument(
            "sys", "an LTI system must be in state space form. Pass control.ss(sys), or matrices."
        )
    if name == "dlqe" and system.isctime(strict=True):
        raise bad_argument(
            "sys", "dlqe was called with a continuous-time system. Use wlq.lqe, or sample it first."
        )
    name = "dlqe" if system.isdtime(strict=True) else name
    return _of_matrices(name, system.A, system.B, system.C)._replace(labels=system.state_labels)


def _of_matrices(name: str, *given: Any) -> _Plant:
    A, G, C = map(np.atleast_2d, map(checks.real_array, "AGC", given))
    n = len(A)
    if G.shape == (1, n):  # A flat G is one noise's column.
        G = G.T
    A = checks.shaped("A", A, (n, n))
    G = checks.shaped("G", G, (n, "k"))
    C = checks.shaped("C", C, ("p", n))
    return _Plant(A, G, C, numbered("x", n), is_continuous=name == "lqe")
