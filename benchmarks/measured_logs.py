"""How `design` does on measured logs: whether its guarantee holds, and what its controller costs.

Give it files that `wlq.read_samples` reads, or .npz files in which each variable is a log. With
none, it takes the solar example's. From each log's first column come up to ten segments of 2000
rows. Each is centred and scaled by its first half, designed on that half for three plants at
confidence 0.9, and replayed from rest. The cost is the mean over the second half.
The tracked bound of `check` is tried on the windows that follow the first 1000 rows.
"""

from timing import one_thread

one_thread()

import sys
from multiprocessing import Pool
from pathlib import Path

import control
import numpy as np

import wlq

HALF, STRIDE, SEGMENTS = 1000, 500, 10
WINDOW, LAST_ROW = 250, 13_000
CONFIDENCE, R = 0.9, 0.1

# A, [B Xi], dt and Q.
PLANTS = {
    "cart": ([[0, 1], [0, 0]], [[0, 0], [1, 1]], 0.1, [100, 1]),
    "room": ([[-0.5, 0.3], [0.05, -0.06]], [[0.5, 0.2], [0, 0.01]], 1.0, [10, 0]),
    "mast": ([[0, 1, 0], [-1, -0.04, 1], [0, 0, -2]], [[0, 0], [0, 1], [2, 0]], 0.3, [10, 1, 0]),
}


def logs(paths):
    """Yield the name and the first column of each log."""
    for path in map(Path, paths):
        found = np.load(path) if path.suffix == ".npz" else {path.stem: wlq.read_samples(path)}
        for name, log in found.items():
            yield name, np.asarray(log, float).reshape(len(log), -1)[:, 0]


def standardized(w):
    """Centre and scale a signal by the rows that the design sees."""
    return (w - w[:HALF].mean()) / (w[:HALF].std() or 1.0)


def segments(log):
    """Yield the segments of a log, evenly spread."""
    starts = np.arange(0, len(log) - 2 * HALF + 1, STRIDE)
    for i in np.linspace(0, len(starts) - 1, min(SEGMENTS, len(starts))).round().astype(int):
        yield standardized(log[starts[i] : starts[i] + 2 * HALF])


def paid(plant, Q, controller, w):
    """Step a controller along a segment by hand, and return the second half's mean cost."""
    x, state, costs = np.zeros(plant.nstates), None, []
    for push in w:
        u, state = controller.step(state, x)
        costs.append(Q @ x**2 + R * u @ u)
        x = plant.A @ x + plant.B @ u + plant.Xi[:, 0] * push
    return np.mean(costs[HALF:])


def plant_and_weight(name):
    A, inputs, dt, Q = PLANTS[name]
    return wlq.System(control.ss(A, inputs, np.eye(len(A)), 0), disturbances=1, dt=dt), Q


def trial(name, w):
    """Return guarantee / cost, the cost with no memory / cost, and the disk margin."""
    plant, Q = plant_and_weight(name)
    ours, plain = (
        wlq.design(plant, Q, R, w[:HALF], confidence=CONFIDENCE, memory=memory, seed=0)
        for memory in ("auto", 0)
    )
    cost, plain_cost = (paid(plant, np.array(Q), s.controller, w) for s in (ours, plain))
    return ours.guaranteed_cost / cost, plain_cost / cost, ours.controller.margins().disk


def tracked(name, log):
    """Return the tracked bound over the cost in each window, for a design on the first rows."""
    w = standardized(log)
    plant, Q = plant_and_weight(name)
    solution = wlq.design(plant, Q, R, w[:HALF], confidence=CONFIDENCE, seed=0)
    found = wlq.check(solution, w[HALF:LAST_ROW], window=WINDOW, seed=0)
    return found.bounds / found.costs


def report(name, results):
    """Print one line of the table."""
    slack, saving, margin = np.transpose(results)
    print(
        f"{name:16} {len(slack):7} {np.mean(slack >= 1):7.1%} {np.median(slack):15.2f} "
        f"{np.median(saving):17.2f} {margin.min():13.3f}",
        flush=True,
    )


if __name__ == "__main__":
    print(f"{'':16} designs    held  promised / cost  no memory / cost  least margin")
    everything, bounds = [], []
    with Pool() as pool:
        for name, log in logs(sys.argv[1:] or [wlq.examples.SOLAR_LOG]):
            results = pool.starmap(trial, [(plant, w) for w in segments(log) for plant in PLANTS])
            if results:
                report(name, results)
                bounds += pool.starmap(tracked, [(plant, log) for plant in PLANTS])
            else:
                print(f"{name:16} has fewer than {2 * HALF} rows")
            everything += results
    if everything:
        report("all", everything)
        ratios = np.concatenate(bounds)
        print(
            f"The tracked bound held in {np.mean(ratios >= 1):.0%} of windows, and in "
            f"{min(np.mean(each >= 1) for each in bounds):.0%} at worst. "
            f"At the median it was {np.median(ratios):.1f} times the cost."
        )
