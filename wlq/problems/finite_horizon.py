"""The finite-horizon problem."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import control
import numpy as np
from numpy.typing import ArrayLike

from wlq.models import checks
from wlq.models.allocation import require_memory
from wlq.models.system import System, as_system
from wlq.models.weights import weight
from wlq.numerics.game.finite import FiniteGame
from wlq.numerics.game.law import Law
from wlq.numerics.linalg.dense import Array, padded
from wlq.problems.failures import explained
from wlq.problems.problem import Problem
from wlq.problems.solution import Solution


class FiniteHorizonMinimax(Problem):
    """Minimize the worst mean cost of `horizon` stages, by time-varying state feedback.

    The cost is (Σ xᵀQx + uᵀRu + 2xᵀNu, plus xᵀQf x at the end) divided by the horizon.

    Parameters
    ----------
    system : System or control.StateSpace
        The plant. A bare `StateSpace` must be discrete, and is disturbed through B.
    Q, R : float or array_like
        The weights, as in `AverageCostMinimax`.
    samples : array_like, table or list, optional
        As in `AverageCostMinimax`, shared by all stages; or (T, N, k); or a list of T arrays
        of any lengths.
    horizon : int
        The number of stages, T.
    x0 : (n,) array_like, optional
        The initial state. The default is zero.
    Qf : float or array_like, optional
        The weight on the final state. The default is Q.
    N : (n, m) array_like, optional
        The cross weight, as in `control.dlqr`.

    Attributes
    ----------
    system : System
        The plant.
    Q, R, N, Qf, x0 : ndarray
        As full arrays, read-only.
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

    def __init__(
        self,
        system: System | control.StateSpace,
        Q: ArrayLike,
        R: ArrayLike,
        samples: Any = None,
        *,
        horizon: int,
        x0: ArrayLike | None = None,
        Qf: ArrayLike | None = None,
        N: ArrayLike | None = None,
    ) -> None:
        system = as_system(system)
        if isinstance(horizon, float) and np.isfinite(horizon):
            _require_room(system, horizon)  # Says the more useful thing about horizon=1e9.
        self._set(horizon=checks.count("horizon", horizon))
        _require_room(system, self.horizon)
        super().__init__(system, Q, R, samples, N)
        n = system.nstates
        self._set(
            x0=np.zeros(n) if x0 is None else checks.vector("x0", x0, n),
            Qf=self.Q if Qf is None else weight("Qf", Qf, n),
        )

    def solve(self, *, penalty: float | None = None, radius: float | None = None) -> Solution:
        """Find the minimax controller, its adversary and its guarantee.

        Parameters
        ----------
        penalty : float, optional
            What the adversary pays for each unit of squared distance. Infinity gives LQG.
        radius : float, optional
            The Wasserstein distance from the samples to guard against. Zero gives LQG. Give
            exactly one of `penalty` and `radius`.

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
        penalty, radius = checks.penalty_or_radius(penalty, radius)
        with explained(self.system):
            return self._solve(penalty, radius)[0]

    @cached_property
    def _dynamic_game(self) -> FiniteGame:
        return FiniteGame(
            self._game.affine(), padded(self.Qf, 1, 1), np.append(self.x0, 1), self.horizon
        )

    def _loop(self, law: Law) -> FiniteGame:
        q, K = law.order, law.K
        _require_room(self.system, self.horizon, q)
        return FiniteGame(
            law.game(self._game),
            padded(self.Qf, q + 1, q + 1),
            np.concatenate([self.x0, np.zeros(q), [1.0]]),
            self.horizon,
            np.broadcast_to(K, (self.horizon, *K.shape[-2:])),
        )


def _require_room(system: System, horizon: float, order: int = 0) -> None:
    """Refuse a horizon whose stacks of matrices would not fit."""
    n, m, k = system.nstates + order + 1, system.ncontrols + order, system.ndisturbances
    require_memory(horizon * (9 * n * n + 4 * n * m + 6 * n * k + 3 * k * k), f"horizon={horizon}")
