"""From a test of each simulated rig to a controller, judged exactly on the true rig.

Run it with `make rigs`. Its arguments are the first seed and the number of seeds.
"""

import os
import sys
import warnings

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
from rigs import RIGS

import wlq

COLUMNS = (
    "Rows",
    "Rig",
    "Returned",
    "Unstable",
    "Holds",
    "Bound/cost",
    "Cost/best",
    "Least margin",
)


def trial(rig, rows, seed):
    """Return the guarantee, the true cost and the disk margin, or NaNs if there is no design."""
    try:
        model = wlq.identify(rig.test(rows, seed), controls="u", outputs="y", dt=rig.dt)
        solution = wlq.design(model, 1, rig.R, confidence=0.9, seed=0)
    except wlq.InputError:
        return np.nan, np.nan, np.nan
    controller = solution.controller
    return solution.guaranteed_cost, rig.cost(controller.statespace), controller.margins().disk


def report(rows, name, results):
    guarantee, cost, margin, best = results[~np.isnan(results[:, 0])].T
    shares = len(cost) / len(results), np.mean(cost == np.inf), np.mean(cost <= guarantee)
    figures = np.median(guarantee / cost), np.median(cost / best), margin.min()
    cells = rows, name, *(f"{x:.0%}" for x in shares), *(f"{x:.2f}" for x in figures)
    print("".join(f"{cell!s:>13}" for cell in cells), flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    first, count = map(int, sys.argv[1:3] or (0, 10))
    print("".join(f"{name:>13}" for name in COLUMNS))
    for rows in map(int, sys.argv[3:] or (1000, 300)):
        found = {
            name: np.array([(*trial(rig, rows, first + i), rig.best()) for i in range(count)])
            for name, rig in RIGS.items()
        }
        for name, results in [*found.items(), ("all", np.vstack([*found.values()]))]:
            report(rows, name, results)
