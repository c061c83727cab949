"""The finite-horizon problem."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import control
import numpy as np
from numpy.typing import ArrayLike

from wlq.controllers.static import Controller
from wlq.disturbances.samples import as_samples
from wlq.errors import bad_argument
from wlq.numerics.linalg.dense import Array, padded
from wlq.pipeline.plant import FiniteHorizon
from wlq.plants.data import details, require_room
from wlq.plants.system import System, as_system
from wlq.plants.targets import as_reference
from wlq.problems.problem import Problem, augmented
from wlq.problems.solution import Solution
from wlq.support import checks
from wlq.support.weights import stage_weights, weight


class FiniteHorizonMinimax(Problem):
    """Minimize the worst mean cost of `horizon` stages, by time-varying state feedback.

    The cost is (Σ xᵀQx + uᵀRu + 2xᵀNu, plus xᵀQf x at the end) divided by the horizon. With
    a reference, it is on x − xd and u − ud instead.

    Parameters
    ----------
    system : System or control.StateSpace
        The plant, which may vary in time. A bare `StateSpace` must be discrete, and is disturbed
        through B.
    Q, R : float or array_like
        The weights, as in `AverageCostMinimax`, or stacks with a matrix for each stage.
    samples : array_like, table or list, optional
        As in `AverageCostMinimax`, shared by all stages; or (T, N, k); or a list of T arrays
        of any lengths.
    horizon : int, optional
        The number of stages, T. It may be left out if the plant varies in time.
    x0 : (n,) array_like, optional
        The initial state. The default is zero.
    Qf : float or array_like, optional
        The weight on the final state. The default is the last stage's Q.
    N : (n, m) or (T, n, m) array_like, optional
        The cross weight, as in `control.dlqr`.
    reference : pair of array_like, optional
        (xd, ud). Each is a constant, or a trajectory: (n, T+1) for xd, and (m, T) or (m, T+1) for
        ud. The plant need not be able to follow it. The controller still takes the state itself.
    scale : (k,) array_like, optional
        A size for each disturbance. Distances, and so the radius, are measured in w / scale.

    Attributes
    ----------
    system : System
        The plant.
    Q, R, N, Qf, x0 : ndarray
        As full arrays, read-only.
    reference : tuple or None
        The trajectories xd, (n, T+1), and ud, (m, T).
    horizon : int
        The number of stages.

    Examples
    --------
    >>> plant = wlq.System.from_matrices(1.0, 1.0)
    >>> problem = wlq.FiniteHorizonMinimax(plant, 1, 1, [-0.1, 0.1], horizon=20, x0=[1.0])
    >>> problem.solve(radius=0.1).controller.K.shape
    (20, 1, 1)
    """

    horizon: int
    x0: Array
    Qf: Array
    reference: tuple[Array, Array] | None

    def __init__(
        self,
        system: System | control.StateSpace,
        Q: ArrayLike,
        R: ArrayLike,
        samples: Any = None,
        *,
        horizon: int | None = None,
        x0: ArrayLike | None = None,
        Qf: ArrayLike | None = None,
        N: ArrayLike | None = None,
        reference: tuple[ArrayLike, ArrayLike] | None = None,
        scale: ArrayLike | None = None,
    ) -> None:
        system = as_system(system)
        horizon = system.horizon if horizon is None else horizon
        if isinstance(horizon, float) and np.isfinite(horizon):
            require_room(system, horizon)  # Says the more useful thing about horizon=1e9.
        horizon = checks.count("horizon", horizon)
        n = system.nstates
        if system.horizon not in (None, horizon):
            raise bad_argument(
                "horizon",
                f"expected the plant's {system.horizon} stages, got {horizon}. Leave it "
                "out, or build the plant with a matrix for each stage.",
            )
        require_room(system, horizon)
        weights = stage_weights(Q, R, N, n, system.ncontrols, horizon)
        samples = as_samples(samples, system, horizon)
        x0 = np.zeros(n) if x0 is None else checks.vector("x0", x0, n)
        Qf = weights.Q.reshape(-1, n, n)[-1] if Qf is None else weight("Qf", Qf, n)
        path = as_reference(reference, system, horizon)
        plant = augmented(system, weights, samples, 0, scale)
        require_room(plant.lagged, horizon)
        past = details(plant.lagged).past
        lagged = path and path._replace(x=padded(path.x, 0, past))
        finite = FiniteHorizon(horizon, np.append(x0, [0.0] * past), padded(Qf, past, past), lagged)
        super().__init__(replace(plant, finite=finite))
        self._set(x0=x0, Qf=Qf, reference=None if path is None else (path.x.T, path.u.T))

    def solve(
        self, *, penalty: float | None = None, radius: float | None = None, progress: bool = True
    ) -> Solution[Controller]:
        """Find the minimax controller, its adversary and its guarantee.

        Parameters
        ----------
        penalty, radius, progress
            As in `AverageCostMinimax.solve`. Give exactly one of the first two.

        Returns
        -------
        Solution
            The saddle point. Its guarantee is for the initial state `x0`.

        Raises
        ------
        PenaltyTooSmallError
            If `penalty` is not above `critical_penalty`.
        SolverError
            If the result fails its checks.
        """
        return self._solved(penalty, radius, progress)
