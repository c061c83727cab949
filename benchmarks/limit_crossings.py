"""How often a cart passes a limit with `with_limits`, and with the linear law clipped.

Each seed draws 30 samples, designs on them, and runs both controllers on the same pushes. Give a
number to change the 100 seeds.
"""

from timing import one_thread

one_thread()

import sys
from multiprocessing import Pool

import numpy as np

import wlq

FORCE, WALL, RISK = 2.0, 0.08, 0.02
RUNS, STEPS = 10, 1000


def trial(seed):
    """Return the fraction of steps past the wall and the mean cost, by MPC and by clipping."""
    rng, cart = (
        np.random.default_rng(seed),
        wlq.System.from_matrices([[1, 0.1], [0, 1]], [0.005, 0.1]),
    )
    solution = wlq.design(cart, 1, 1, rng.exponential(0.5, 30), confidence=0.9, memory=0, seed=rng)
    limited = solution.with_limits({"u[0]": FORCE, "x[0]": (None, WALL)}, risk=RISK)
    pushes = rng.exponential(0.5, (1, RUNS, STEPS))
    runs, x, clipped = wlq.simulate(solution.problem, limited, pushes), np.zeros((2, RUNS)), []
    for w in pushes[0].T:
        u = solution.controller(x).clip(-FORCE, FORCE)
        clipped.append([np.mean(x[0] > WALL), np.mean((x**2).sum(axis=0) + u[0] ** 2)])
        x = cart.A @ x + cart.B @ (u + w)
    return [runs.crossed["x[0]"], runs.costs.mean()], np.mean(clipped, axis=0)


if __name__ == "__main__":
    with Pool() as pool:
        results = np.array(pool.map(trial, range(int(sys.argv[1]) if len(sys.argv) > 1 else 100)))
    for name, (crossed, cost) in zip(
        ("with_limits", "clipping"), results.transpose(1, 2, 0), strict=True
    ):
        print(
            f"{name:12} crossed in {crossed.mean():.2%} of steps, and in more than {RISK:.0%} for "
            f"{np.mean(crossed > RISK):.0%} of the seeds; mean cost {cost.mean():.4f}"
        )
