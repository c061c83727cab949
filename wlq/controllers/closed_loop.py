"""A linear loop as one state-space system."""

from __future__ import annotations

import numpy as np

from wlq.numerics.game.law import Law
from wlq.numerics.linalg.dense import Array, extended, identity, padded, square_root
from wlq.numerics.linalg.response import response
from wlq.plants.inverses import exact_solution
from wlq.plants.system import System


class ClosedLoop:
    """s⁺ = F s + disturbance·w + noise·v + load·d + constant, on s = [x; ξ].

    The law reads y = Cx + v, and u + d is applied. One that varies is taken at its first stage.
    """

    def __init__(self, plant: System, law: Law) -> None:
        plant, self.law = plant.at(0), law.first_stage().on(plant.nstates)
        n, m = plant.B.shape
        p = len(law.C)
        q = law.order
        Theta = self.law.Theta
        entry = extended(plant.B, q)
        self.F = self.law.closed_matrix(plant.A, plant.B)
        self.disturbance = padded(plant.Xi, q, 0)
        self.load = entry[:, :m]
        self.noise = entry @ Theta[:, :p]
        self.constant = entry @ Theta[:, -1] + np.append(plant.offset, np.zeros(q))
        self.signals = np.vstack([np.eye(n, n + q), -self.law.K[:m, :-1]])
        """Takes s to [x; u], but for the fraction of u that v and the offset have."""

    @property
    def poles(self) -> Array:
        """The eigenvalues of F."""
        return np.linalg.eigvals(self.F).astype(complex)

    def replayed(
        self, log: Array, rng: np.random.Generator, *, settled: bool = False, whole: bool = False
    ) -> Array:
        """Return [x; u], or the `whole` [x; u; y; ξ], at each row of a log of the disturbance.

        The loop starts at zero, or else `settled` where the log's mean would leave it.
        """
        law = self.law
        size, k = self.disturbance.shape
        m = self.load.shape[1]
        p, n = law.C.shape
        q = law.order
        root = np.zeros((p, 0)) if law.V is None else square_root(law.V).T
        noise = rng.standard_normal((len(log), root.shape[1]))
        inputs = np.column_stack([log, noise, np.ones(len(log))])
        G = np.column_stack([self.disturbance, self.noise @ root, self.constant])
        H = np.vstack([self.signals, law.sensor[:-1, :-1]])
        D = np.zeros((len(H), G.shape[1]))
        D[n : n + m, k:] = law.Theta[:m, np.r_[:p, -1]] @ extended(root)
        D[n + m : n + m + p, k:-1] = root
        push = self.disturbance @ log.mean(axis=0) + self.constant
        rows = n + m + whole * (p + q)
        steady = exact_solution(identity(size) - self.F, push) if settled else None
        start = np.zeros(size) if steady is None else steady
        with np.errstate(all="ignore"):
            return response(self.F, G, H[:rows], D[:rows], start, inputs)


def stage_costs(signals: Array, weight: Array) -> Array:
    """Return the cost of each row [x; u]. It is infinite once a loop has overflowed."""
    with np.errstate(all="ignore"):
        costs = np.einsum("ti,ti->t", signals @ weight, signals)
    return np.where(np.isnan(costs), np.inf, costs)
