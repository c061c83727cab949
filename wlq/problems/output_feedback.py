"""The average-cost problem when only a noisy output is measured."""

from __future__ import annotations

from typing import Any

import control
from numpy.typing import ArrayLike

from wlq.controllers.dynamic import DynamicController
from wlq.disturbances.forecast import Memory, as_memory
from wlq.disturbances.samples import as_samples
from wlq.numerics.linalg.dense import Array
from wlq.pipeline.specifications import ITERATIONS
from wlq.plants.data import require_constant, require_room
from wlq.plants.system import System, as_system
from wlq.problems.problem import Problem, augmented
from wlq.problems.solution import Solution
from wlq.support import checks
from wlq.support.weights import stage_weights, weight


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
    Q, R : float or array_like
        The weights, as in `AverageCostMinimax`.
    samples : (N, k) array_like or table, optional
        As in `AverageCostMinimax`.
    measurement_covariance : float or array_like
        The covariance of v, which has zero mean and is independent over time: a multiple of
        the identity, a diagonal, or a (p, p) matrix.
    N : (n, m) array_like, optional
        The cross weight, as in `control.dlqr`.
    memory : int or "auto", optional
        As in `AverageCostMinimax`. The controller's filter then estimates the past disturbances.
    moves : float or array_like, optional
        A weight on u(t) − u(t−1). R may then be zero.
    scale : (k,) array_like, optional
        A size for each disturbance. Distances, and so the radius, are measured in w / scale.
    measurement_radius : float, optional
        The Wasserstein distance, in y's units, by which v may be from what was declared. The
        guarantee then covers both ambiguity sets. `Solution.adversary` shows only its moves on w.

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
    ) -> None:
        system = as_system(system)
        weights = stage_weights(Q, R, N, system.nstates, system.ncontrols)
        require_room(system, None)
        samples = as_samples(samples, system, None, memory=as_memory(memory, system.ndisturbances))
        noise_radius = checks.positive("measurement_radius", measurement_radius, or_zero=True)
        V = weight("measurement_covariance", measurement_covariance, len(system.C))
        require_constant(system, "an average cost", " Or use FiniteHorizonMinimax.")
        super().__init__(
            augmented(
                system,
                weights,
                samples,
                moves,
                scale,
                reads_outputs=True,
                noise=V,
                noise_radius=noise_radius,
            ),
            weights,
        )
        self._set(measurement_covariance=V, measurement_radius=noise_radius)

    def solve(
        self,
        *,
        penalty: float | None = None,
        radius: float | None = None,
        max_iterations: int = ITERATIONS,
        progress: bool = True,
        margin: float = 0,
        delay_margin: float = 0,
        offset_free: bool | float | None = None,
    ) -> Solution[DynamicController]:
        """Find a dynamic controller, its adversary and its guarantee.

        The descent starts from the best minimax gain behind a filter, LQG being one of those
        tried, and its result is never worse than its start. If that lacks a margin, the game on
        the Kalman predictor gives one that has it.

        Parameters
        ----------
        penalty : float, optional
            What the adversary pays for each unit of squared distance. Infinity gives LQG.
        radius : float, optional
            The Wasserstein distance from the samples to guard against. Zero gives LQG. Give
            exactly one of `penalty` and `radius`.
        max_iterations : int, optional
            Where to stop the descent. Stopping early costs optimality, never the guarantee.
        progress : bool, optional
            Whether to show a progress bar in a terminal or a notebook.
        margin : float, optional
            The least disk margin, from 0 to 2. `design` asks for 0.5.
        delay_margin : float, optional
            The least delay margin, in the unit of `dt`.
        offset_free : bool or float, optional
            True gives integral action: no steady-state error, whatever the load or the error in
            the gain. A number is the time constant with which that is done.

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
        return self._solved(
            penalty,
            radius,
            margin=margin,
            delay_margin=delay_margin,
            offset_free=offset_free,
            iterations=iterations,
            progress=progress,
        )
