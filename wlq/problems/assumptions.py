"""Which of the paper's assumptions a problem meets."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from wlq.errors import InputError
from wlq.numerics.linalg.dense import diagonal_scale, is_definite, solve_definite
from wlq.numerics.riccati.modes import (
    RANK_TOLERANCE,
    drifting_modes,
    unobservable_modes,
    unstabilizable_modes,
    weighted_directions,
)
from wlq.numerics.riccati.solver import Unstabilizable
from wlq.pipeline.evaluation import robustly
from wlq.pipeline.plant import AugmentedPlant
from wlq.support.display import Sheet, Tabular, yes_or_no


@dataclass(frozen=True, repr=False)
class Assumptions(Tabular):
    """Which of Kim and Yang's assumptions hold at one penalty. Print it to read them.

    wlq needs fewer than the paper does: `admissible` alone says whether `solve` will succeed.

    Attributes
    ----------
    penalty : float
        The penalty in question.
    admissible : bool
        Assumption 1: the penalty is above the critical one.
    stationary : bool
        Assumption 2: all stages share their samples.
    phi_semidefinite : bool
        Assumption 3, first half: Φ = BR⁻¹Bᵀ − ΞΞᵀ/λ exists and is positive semidefinite.
    phi_stabilizable : bool
        Assumption 3, second half: Φ has a square root, and (A, Φ^½) is stabilizable.
    observable : bool
        Assumption 4: the cost sees every mode.
    stabilizable : bool
        (A, B) is stabilizable, which an average cost needs.
    """

    penalty: float
    admissible: bool
    stationary: bool
    phi_semidefinite: bool
    phi_stabilizable: bool
    observable: bool
    stabilizable: bool

    def __repr__(self) -> str:
        failed = [name for name, holds in vars(self).items() if holds is False]
        verdict = f"not {', not '.join(failed)}" if failed else "all hold"
        return f"<Assumptions at penalty {self.penalty:.6g}: {verdict}>"

    def _sheet(self) -> Sheet:
        rows = [
            ("1. The penalty is above the critical one", self.admissible, "yes"),
            ("2. All stages share their samples", self.stationary, "for an average cost"),
            ("3. Phi = B R^-1 B' - Xi Xi'/penalty is semidefinite", self.phi_semidefinite, "no"),
            ("3. (A, Phi^1/2) is stabilizable", self.phi_stabilizable, "no"),
            ("4. (A, Q^1/2) is observable", self.observable, "no"),
            ("(A, B) is stabilizable", self.stabilizable, "for an average cost"),
        ]
        cells = [(name, yes_or_no(holds), needed) for name, holds, needed in rows]
        header = "Assumption", "Holds", "Needed by wlq"
        return Sheet(f"The paper's assumptions at penalty {self.penalty:.6g}", cells, header)


def assess(plant: AugmentedPlant, penalty: float) -> Assumptions:
    """Test the assumptions. A cross weight is first absorbed into A and Q."""
    if any(X.ndim == 3 and np.ptp(X, axis=0).any() for X in plant.stage):
        raise InputError(
            "The paper's assumptions are about a plant and weights that do not vary in time. "
            "Ask a problem built on one stage, system.at(t), or use critical_penalty."
        )
    admissible = False
    stationary = not plant.samples.per_stage
    with suppress(Unstabilizable), robustly(plant):
        admissible = penalty > plant.critical_penalty
    A, B, Xi, Q, R, N = plant.game.linear().at(0)
    stabilizable = not unstabilizable_modes(A, B).values.size
    semidefinite = phi_stabilizable = False
    unit = diagonal_scale(Q)
    solved = solve_definite(R, np.hstack([B.T, N.T]))
    if solved is not None:
        steering, K_free = np.hsplit(solved, 2)
        A = A - B @ K_free
        Q = Q - N @ K_free
        if penalty > 0:
            reach = B @ steering
            threat = Xi @ Xi.T / penalty
            Phi = reach - threat
            size = diagonal_scale(reach + threat)
            semidefinite = is_definite(Phi, RANK_TOLERANCE * size**2)
            root = weighted_directions(Phi, size)
            stuck = unstabilizable_modes(A, root.T)
            phi_stabilizable = semidefinite and not stuck.values.size
    unseen = unobservable_modes(A, weighted_directions(Q, unit)), drifting_modes(A, Q, unit)
    observable = not any(modes.values.size for modes in unseen)
    return Assumptions(
        penalty, admissible, stationary, semidefinite, phi_stabilizable, observable, stabilizable
    )
