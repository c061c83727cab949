"""An independent check of the minimax gain against Slycot's H∞ synthesis."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import control
import numpy as np

from wlq.analysis.slycot_synthesis import Design, Synthesis
from wlq.controllers.base import realization_of
from wlq.errors import PenaltyTooSmallError, SolverError, bad_argument
from wlq.numerics.linalg.dense import padded, square_root
from wlq.numerics.riccati.data import Game
from wlq.pipeline.failures import explained
from wlq.plants.signals import named_system, numbered
from wlq.problems.average_cost import AverageCostMinimax
from wlq.problems.problem import plant_of
from wlq.support import checks
from wlq.support.display import Sheet, Tabular, yes_or_no
from wlq.support.frozen import Frozen

_AGREEMENT = 1e-6
"""The two routes must agree to the accuracy that every solution is checked to."""


@dataclass(frozen=True, repr=False)
class HInfinityReport(Tabular):
    """How wlq's solution at one penalty compares with Slycot's.

    Attributes
    ----------
    agrees : bool
        Both errors are below 1e-6, and the loop's norm does not exceed `gamma`.
    riccati_error, gain_error : float
        The relative differences in P and in K, in balanced units.
    closed_loop_norm : float
        The H∞ norm from w to z under wlq's gain, as Slycot finds it.
    gamma : float
        The square root of the penalty.
    wlq_residual, slycot_residual : float
        How far each side's P is from solving the Riccati equation, relative to its size. When
        the two disagree, the one with the larger residual is the likelier to be off.
    """

    agrees: bool
    riccati_error: float
    gain_error: float
    closed_loop_norm: float
    gamma: float
    wlq_residual: float = np.nan
    slycot_residual: float = np.nan

    def __repr__(self) -> str:
        verdict = "agrees" if self.agrees else "disagrees"
        return f"<HInfinityReport: Slycot {verdict} at gamma={self.gamma:.6g}>"

    def _sheet(self) -> Sheet:
        rows = [
            ("agrees", yes_or_no(self.agrees)),
            ("Riccati error", f"{self.riccati_error:.1e}"),
            ("gain error", f"{self.gain_error:.1e}"),
            ("wlq's residual", f"{self.wlq_residual:.1e}"),
            ("Slycot's residual", f"{self.slycot_residual:.1e}"),
            ("closed-loop norm", f"{self.closed_loop_norm:.6g}"),
            ("gamma", f"{self.gamma:.6g}"),
        ]
        return Sheet("wlq against Slycot's H-infinity synthesis", rows)


class HInfinityComparator(Frozen):
    """H∞ synthesis for a problem's plant and cost, by Slycot's `sb10dd` and `ab13dd`.

    The minimax gain at penalty λ is the central H∞ gain for γ = √λ. This class reaches its γ and
    its Riccati solution without wlq's solver, so it can check it.

    Parameters
    ----------
    problem : AverageCostMinimax
        The problem. Its samples play no part.

    Examples
    --------
    >>> problem = wlq.examples.double_integrator(horizon=None)
    >>> comparator = wlq.HInfinityComparator(problem)
    >>> round(comparator.optimal_gamma**2, 3), round(problem.critical_penalty, 3)
    (2.163, 2.163)
    >>> comparator.check(3.0).agrees
    True
    """

    _problem: AverageCostMinimax
    _game: Game

    def __init__(self, problem: AverageCostMinimax) -> None:
        plant = plant_of(problem)
        is_plain = not (plant.finite or plant.reads_outputs or plant.forecast)
        if not (is_plain and plant.lagged is plant.system):
            raise bad_argument(
                "problem",
                "expected an AverageCostMinimax with no memory, delay or weight on "
                f"moves, got {problem!r}. The synthesis is of time-invariant state feedback, so "
                "build that problem from the same plant and weights.",
            )
        self._set(_problem=problem, _game=plant.game.linear())

    @property
    def generalized_plant(self) -> control.StateSpace:
        """The plant from [w, u] to [z, x], where zᵀz is the stage cost."""
        system = self._problem.system
        A, B, Xi, *_ = self._game
        n, m = B.shape
        k = Xi.shape[1]
        z = square_root(self._game.weight)
        C = np.vstack([z[:, :n], np.eye(n)])
        D = padded(np.pad(z[:, n:], ((0, 0), (k, 0))), n, 0)
        inputs = system.disturbance_labels + system.control_labels
        states = system.state_labels
        outputs = numbered("z", n + m) + states
        return named_system(
            (A, np.hstack([Xi, B]), C, D), system.dt, inputs, outputs, states=states
        )

    @cached_property
    def optimal_gamma(self) -> float:
        """The least γ for which Slycot's controller gives a stable loop of smaller norm."""
        with explained(self._problem.system):
            return self._synthesis.optimal_gamma()

    def controller(self, gamma: float) -> control.StateSpace:
        """Return Slycot's controller for one level, after checking its loop.

        Parameters
        ----------
        gamma : float
            The bound on the H∞ norm from w to z.

        Returns
        -------
        control.StateSpace
            A dynamic controller from the states to the controls.

        Raises
        ------
        PenaltyTooSmallError
            If `gamma` is below `optimal_gamma`.
        SolverError
            If Slycot fails.
        """
        system = self._problem.system
        with explained(system):
            design = self._design(checks.positive("gamma", gamma))
        return named_system(
            design.controller, system.dt, system.state_labels, system.control_labels
        )

    def check(self, penalty: float) -> HInfinityReport:
        """Solve at one penalty with both wlq and Slycot, and compare.

        Parameters
        ----------
        penalty : float
            A finite penalty above the critical one.

        Returns
        -------
        HInfinityReport
            The differences, and the verdict.

        Raises
        ------
        SolverError
            If Slycot fails, so that there is nothing to compare with.
        """
        gamma = float(np.sqrt(checks.positive("penalty", penalty)))
        ours = self._problem.solve(penalty=penalty)
        K = realization_of(ours.controller).feedback.K[:, :-1]
        with explained(self._problem.system):
            design = self._design(gamma)
            errors = self._synthesis.differences(design, ours.P, K)
            residuals = self._synthesis.residuals(design, ours.P, gamma)
            norm = self._synthesis.norm_under(K)
        agrees = max(errors) <= _AGREEMENT and norm <= gamma * (1 + _AGREEMENT)
        return HInfinityReport(bool(agrees), *errors, norm, gamma, *residuals)

    @cached_property
    def _synthesis(self) -> Synthesis:
        return Synthesis(self._game)

    def _design(self, gamma: float) -> Design:
        design = self._synthesis.design(gamma)
        if design is not None:
            return design
        if gamma < self.optimal_gamma:
            raise PenaltyTooSmallError(
                f"gamma={gamma:.6g} is below the least level that Slycot reaches, "
                f"{self.optimal_gamma:.6g}. Use a larger one.",
                self.optimal_gamma**2,
            )
        raise SolverError(
            f"Slycot gave no controller that meets gamma={gamma:.6g}. Try a larger one."
        )

    def __repr__(self) -> str:
        return f"<HInfinityComparator of {self._problem!r}>"
