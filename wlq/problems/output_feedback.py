"""The average-cost problem when only a noisy output is measured."""

from __future__ import annotations

from typing import Any

import control
import numpy as np
from numpy.typing import ArrayLike

from wlq.controllers.dynamic import DynamicController
from wlq.disturbances.forecast import Memory
from wlq.numerics.linalg.dense import Array
from wlq.pipeline.specifications import ITERATIONS, NO_MARGIN
from wlq.plants.system import System
from wlq.problems.problem import Problem, augmented, average_cost_data
from wlq.problems.solution import Solution
from wlq.support import checks
from wlq.support.weights import weight


class OutputFeedbackMinimax(Problem):
    """Minimize the worst long-run average cost when only y = C x + D u + v is measured.

    The adversary moves the disturbance, and sees everything up to the present measurement. It
    moves the noise v only within `measurement_radius`. The controller found is a *local* optimum,
    and its certificate is exact.
    The guarantee of `AverageCostMinimax` on the same data bounds how much better any could be.

    Here `critical_penalty` is the least penalty at which wlq has a controller to start from:
    the squared H∞ level of output feedback as the sensor noise vanishes. It is never below the
    state-feedback one.

    Parameters
    ----------
    system : System or control.StateSpace
        The plant, whose outputs are measured. A disturbance that reaches them at once is drawn a
        step before it acts, in `simulate` and by the adversary.
    Q, R, samples
        As in `AverageCostMinimax`.
    measurement_covariance : float or array_like
        The covariance of v, which has zero mean and is independent over time: a multiple of
        the identity, a diagonal, or a (p, p) matrix.
    N, memory, moves, scale : optional
        As in `AverageCostMinimax`. With a memory, the filter estimates the past disturbances.
    measurement_radius : float, optional
        The Wasserstein distance, in y's units, by which v may be from what was declared. The
        guarantee then covers both ambiguity sets. `Solution.adversary` shows only its moves on w.
    white : bool, optional
        With True the adversary is weaker. It may change the noises' distributions but not their
        means, and they stay white. The best controller is then known: it is LQG for the least
        favourable covariances, or DR-LQG. Its guarantee is false for a noise that is biased or
        correlated, so the solution prints both worst cases. It takes a radius, and no penalty.

    Attributes
    ----------
    system : System
        The plant.
    Q, R, N, measurement_covariance : ndarray
        As full matrices, read-only.
    horizon : None
        There is no end.

    Examples
    --------
    >>> plant = wlq.System.from_matrices([[1, 0.1], [0, 1]], [0.005, 0.1], C=[[1, 0]])
    >>> problem = wlq.OutputFeedbackMinimax(plant, 1, 1, [-0.3, 0.3], measurement_covariance=0.01)
    >>> problem.solve(radius=0.1).controller
    <DynamicController: 1 measurement to 1 control, order 2>
    """

    measurement_covariance: Array
    measurement_radius: float
    white: bool

    def __init__(
        self,
        system: System | control.StateSpace,
        Q: ArrayLike,
        R: ArrayLike,
        samples: Any = None,
        *,
        measurement_covariance: ArrayLike,
        N: ArrayLike | None = None,
        memory: Memory = 0,
        moves: ArrayLike = 0,
        scale: ArrayLike | None = None,
        measurement_radius: float = 0,
        white: bool = False,
    ) -> None:
        data = average_cost_data(system, Q, R, N, samples, memory)
        noise_radius = checks.positive("measurement_radius", measurement_radius, or_zero=True)
        V = weight("measurement_covariance", measurement_covariance, len(data[0].C))
        if not isinstance(white, bool | np.bool_):
            raise checks.invalid("white", "True or False", white)
        sensing: dict[str, Any] = {"noise": V, "noise_radius": noise_radius, "white": bool(white)}
        plant = augmented(*data, moves, scale, reads_outputs=True, **sensing)
        super().__init__(plant)
        self._set(measurement_covariance=V, measurement_radius=noise_radius, white=bool(white))

    def solve(
        self,
        *,
        penalty: float | None = None,
        radius: float | None = None,
        max_iterations: int = ITERATIONS,
        progress: bool = True,
        margin: float = NO_MARGIN,
        delay_margin: float = NO_MARGIN,
        offset_free: bool | float | None = None,
    ) -> Solution[DynamicController]:
        """Find a dynamic controller, its adversary and its guarantee.

        The descent starts from the best minimax gain behind a filter, LQG being one of those
        tried, and its result is never worse than its start. If that lacks a margin, the game on
        the Kalman predictor gives one that has it.

        Parameters
        ----------
        penalty, radius : float
            Exactly one of the two, as in `AverageCostMinimax.solve`.
        max_iterations : int, optional
            Where to stop the descent. Stopping early costs optimality, never the guarantee.
        progress, margin, delay_margin, offset_free : optional
            As in `AverageCostMinimax.solve`. The margin always applies. `design` asks for 0.5.

        Returns
        -------
        Solution
            With a `DynamicController`, and the exact certificate for that controller.

        Raises
        ------
        PenaltyTooSmallError
            If `penalty` is not above `critical_penalty`.
        NotStabilizableError
            If an unstable mode cannot be moved by u, or cannot be seen from y.

        Warns
        -----
        DriftWarning
            If the cost does not see a mode on the unit circle.
        """
        iterations = checks.count("max_iterations", max_iterations, least=0)
        asked = {"margin": margin, "delay_margin": delay_margin, "offset_free": offset_free}
        return self._solved(penalty, radius, progress, iterations=iterations, **asked)
