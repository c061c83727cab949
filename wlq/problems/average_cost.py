"""The infinite-horizon problem."""

from __future__ import annotations

from typing import Any

import control
from numpy.typing import ArrayLike

from wlq.controllers.given import AnyController
from wlq.disturbances.forecast import Memory
from wlq.numerics.riccati.solver import METHODS
from wlq.pipeline.specifications import DEFAULT_MARGIN, MARGIN, NO_MARGIN, Specifications
from wlq.plants.system import System
from wlq.problems.problem import Problem, augmented, average_cost_data
from wlq.problems.solution import Solution
from wlq.support import checks


class AverageCostMinimax(Problem):
    """Minimize the worst long-run average of xᵀQx + uᵀRu + 2xᵀNu, by state feedback.

    Parameters
    ----------
    system : System or control.StateSpace
        The plant. A bare `StateSpace` must be discrete, and is disturbed through B.
    Q, R : float or array_like
        The weights on the state and the control: a multiple of the identity, a diagonal, or a
        positive semidefinite matrix.
    samples : (N, k) array_like or table, optional
        Samples of the disturbance, one in each row. The columns of a DataFrame or a `Table` are
        matched by name. The default, one sample at zero, makes the problem plain H∞.
    N : (n, m) array_like, optional
        The cross weight, as in `control.dlqr`.
    memory : int or "auto", optional
        How many past disturbances to forecast from. The samples are then a log in the order of
        time, and the radius is measured from the forecast plus its errors. "auto" chooses an
        order up to 32 by the Bayesian information criterion. The default takes rows as independent.
    moves : float or array_like, optional
        A weight on u(t) − u(t−1). R may then be zero.
    scale : (k,) array_like, optional
        A size for each disturbance. Distances, and so the radius, are measured in w / scale.

    Attributes
    ----------
    system : System
        The plant.
    Q, R, N : ndarray
        The weights as full matrices, read-only.
    horizon : None
        There is no end.

    Examples
    --------
    >>> plant = wlq.System.from_matrices(1.0, 1.0)
    >>> problem = wlq.AverageCostMinimax(plant, 1, 1, samples=[-0.1, 0.0, 0.4])
    >>> round(problem.critical_penalty, 6)
    2.0
    >>> problem.solve(radius=0.1).guaranteed_cost > problem.solve(radius=0).guaranteed_cost
    True
    """

    def __init__(
        self,
        system: System | control.StateSpace,
        Q: ArrayLike,
        R: ArrayLike,
        samples: Any = None,
        *,
        N: ArrayLike | None = None,
        memory: Memory = 0,
        moves: ArrayLike = 0,
        scale: ArrayLike | None = None,
    ) -> None:
        data = average_cost_data(system, Q, R, N, samples, memory)
        super().__init__(augmented(*data, moves, scale, defaults=Specifications(MARGIN)))

    def solve(
        self,
        *,
        penalty: float | None = None,
        radius: float | None = None,
        method: str = "auto",
        margin: float = DEFAULT_MARGIN,
        delay_margin: float = NO_MARGIN,
        offset_free: bool | float | None = None,
        progress: bool = True,
    ) -> Solution[AnyController]:
        """Find the minimax controller, its adversary and its guarantee.

        Parameters
        ----------
        penalty : float, optional
            The adversary's cost for each unit of squared distance. Infinity gives LQG.
        radius : float, optional
            The Wasserstein distance from the samples to guard against. Zero gives LQG. Give
            exactly one of `penalty` and `radius`.
        method : {"auto", "doubling", "qz", "iteration"}, optional
            How to solve the Riccati equation. "auto" tries doubling, then QZ. Every result is
            refined and checked. Given a radius, "auto" finds the penalty and `method` solves there.
        margin : float, optional
            With a memory, the least disk margin, from 0 to 2. The forecast is damped until it is
            met, and 0 leaves it undamped. With no memory it has no effect. On a solution's
            `problem`, this and the next two default to what that solution was asked for.
        delay_margin : float, optional
            The least delay margin, in the unit of `dt`.
        offset_free : bool or float, optional
            True gives integral action: no steady-state error, whatever the load or the error in
            the gain. A number is the time constant with which that is done.
        progress : bool, optional
            Whether a slow solve shows a progress bar in a terminal or a notebook.

        Returns
        -------
        Solution
            The saddle point. With a forecast of order 1 or more, the controller is a
            `DynamicController` that reads the states, and the guarantee is its exact worst case.

        Raises
        ------
        PenaltyTooSmallError
            If `penalty` is not above `critical_penalty`, or that of the damped controller.
        NotStabilizableError
            If no controller stabilizes the plant.
        SolverError
            If no result passes its checks.

        Warns
        -----
        DriftWarning
            If the cost does not see a mode on the unit circle.
        MarginWarning
            If the gain on the state alone has less than `margin`.
        """
        method = checks.choice("method", method, METHODS)
        asked = {"margin": margin, "delay_margin": delay_margin, "offset_free": offset_free}
        return self._solved(penalty, radius, progress, method=method, **asked)
