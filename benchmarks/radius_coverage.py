"""How often the guarantee at confidence 0.9 holds, and how loose it is.

Each data set is drawn afresh, and its guarantee is set against the exact long-run cost of its
controller under the true process. Give a number to change the 200 data sets of each kind.
"""

from timing import one_thread

one_thread()

import sys
import warnings
from multiprocessing import Pool
from typing import NamedTuple

import numpy as np
import scipy.linalg

import wlq

CONFIDENCE = 0.9
METHODS = ("moments", "calibrate")


class Truth(NamedTuple):
    """The process w = mean + deviation·e, where e is an AR(1) series of unit variance."""

    example: str
    rows: int
    shocks: str
    memory: float = 0.0
    mean: float = 0.0
    deviation: float = 0.1**0.5

    def draw(self, rng, k):
        """Return one data set."""
        shape = (self.rows, k)
        e = {
            "normal": lambda: rng.normal(size=shape),
            "exponential": lambda: rng.exponential(size=shape) - 1,
            "student": lambda: rng.standard_t(3, size=shape) / np.sqrt(3),
        }[self.shocks]()
        for t in range(1, self.rows):
            e[t] = self.memory * e[t - 1] + np.sqrt(1 - self.memory**2) * e[t]
        return self.mean + self.deviation * e

    def cost(self, problem, controller):
        """Return the exact average cost, from the stationary moments of [x; e], without wlq."""
        plant, K, offset = problem.system, controller.K, controller.offset
        k, Q = plant.ndisturbances, problem.Q
        U = scipy.linalg.orth(Q)  # Leaves out the grid's common angle, which nothing sees.
        A, Xi, K, Q = U.T @ (plant.A - plant.B @ K) @ U, U.T @ plant.Xi, K @ U, U.T @ Q @ U
        n = len(A)
        x = np.linalg.solve(np.eye(n) - A, U.T @ plant.B @ offset + Xi @ np.full(k, self.mean))
        u = offset - K @ x
        F = np.block([[A, self.deviation * Xi], [np.zeros((k, n)), self.memory * np.eye(k)]])
        shocks = np.diag([0] * n + [1 - self.memory**2] * k)
        X = scipy.linalg.solve_discrete_lyapunov(F, shocks)[:n, :n]
        return np.vdot(Q + K.T @ problem.R @ K, X) + x @ Q @ x + u @ problem.R @ u


KINDS = {
    "20 normal samples": Truth("double_integrator", 20, "normal"),
    "100 skewed samples": Truth("double_integrator", 100, "exponential", mean=0.1**0.5),
    "the same, less their mean": Truth("double_integrator", 100, "exponential"),
    "a log of 400, AR(1) 0.6": Truth("double_integrator", 400, "normal", memory=0.6),
    "50 heavy-tailed samples": Truth("double_integrator", 50, "student"),
    "the grid, 30 samples": Truth("ieee39", 30, "normal", mean=0.02, deviation=0.01),
}


def trial(truth, seed):
    """Return guarantee / true cost for each method, and then for LQG's own estimate."""
    warnings.simplefilter("ignore", wlq.DriftWarning)
    rng, problem = np.random.default_rng(seed), getattr(wlq.examples, truth.example)(None)
    problem = problem.with_samples(truth.draw(rng, problem.system.ndisturbances))
    radii = [
        wlq.choose_radius(problem, confidence=CONFIDENCE, method=method, seed=rng, progress=False)
        for method in METHODS
    ]
    solutions = [problem.solve(radius=radius) for radius in [*radii, 0.0]]
    return [s.guaranteed_cost / truth.cost(problem, s.controller) for s in solutions]


if __name__ == "__main__":
    sets = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    print(f"Fraction of {sets} guarantees that hold, and the median guarantee over the true cost")
    print(f"{'':26}", *(f"{name:>13}" for name in (*METHODS, "LQG estimate")))
    with Pool() as pool:
        for name, truth in KINDS.items():
            ratios = np.transpose(pool.starmap(trial, [(truth, seed) for seed in range(sets)]))
            cells = (f"{np.mean(r >= 1):7.1%} {np.median(r):5.2f}" for r in ratios)
            print(f"{name:26}", *cells, flush=True)
