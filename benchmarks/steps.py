"""The sections of speed.py that time one step of a controller."""

import shutil
import subprocess
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import control
import control.optimal
import numpy as np
from timing import typical_times

import wlq

REPEATS = 1000
C_PROGRAM = """\
#include <stdio.h>
#include <time.h>
#include "law.h"
/* Time each step of a recorded run, by taking it many times from a copy of its state. */
int main(void)
{
    law_state state, copy;
    double y[LAW_NY], u[LAW_NU];
    law_reset(&state);
    while (fread(y, sizeof y, 1, stdin)) {
        clock_t start = clock();
        for (int i = 0; i < 1000; i++) copy = state, law_step(&copy, y, u);
        printf("%g\\n", (double)(clock() - start) / CLOCKS_PER_SEC / 1000);
        state = copy;
    }
    return 0;
}
"""


def controllers():
    """Return a gain, and a controller with a memory."""
    solar = wlq.examples.solar_battery()
    return {
        "the grid's gain": wlq.examples.ieee39(horizon=None).solve(radius=0.5).controller,
        "the solar example": solar.solve(radius=0.03).controller,
    }


def linear_step():
    """controller.step: its time over that of the same law in bare NumPy."""
    for name, controller in controllers().items():
        y = np.ones(controller.system.nstates)
        state, law, offset = controller.start(y), controller.statespace, controller.offset
        static, A, B, C, D = not law.nstates, *control.ssdata(law)

        def ours(step=controller.step, state=state, y=y):
            for _ in range(REPEATS):
                step(state, y)

        def product(D=D, y=y, offset=offset):
            for _ in range(REPEATS):
                D @ y + offset

        joined, constants = np.block([[D, C], [B, A]]), np.ones(len(A) + len(D))

        def products(M=joined, y=y, state=state, ones=constants):
            for _ in range(REPEATS):
                M @ np.concatenate((y, state)) + ones

        times = typical_times({"wlq": ours, "peer": product if static else products}, 2.0)
        print(
            f"  {name}: {1e6 * times['wlq'] / REPEATS:.2f} us, {times['wlq'] / times['peer']:.2f}x"
        )


def timed_run(step, plant, x, pushes):
    """Return the time of each step of a loop."""
    times = []
    for w in pushes:
        start = time.perf_counter()
        u = step(x)
        times.append(time.perf_counter() - start)
        x = plant.A @ x + plant.B @ u + plant.Xi @ w
    return np.array(times)


def limited_times(limited, x0, pushes):
    """Return each step's time: the least of five runs, to leave out the machine's own pauses."""

    def run():
        state = None

        def step(x):
            nonlocal state
            u, state = limited.step(state, x)
            return u

        return timed_run(step, limited.system, x0, pushes)

    return np.min([run() for _ in range(5)], axis=0)


def limited_cart():
    """Return the cart's limited controller, a fast start, and pushes."""
    rng, B = np.random.default_rng(0), [[0.005], [0.1]]
    cart = wlq.System.from_matrices([[1, 0.1], [0, 1]], B, dt=0.1)
    solution = wlq.design(cart, 1, 1, rng.exponential(0.5, 30), confidence=0.9, memory=0, seed=0)
    limited = solution.with_limits({"u[0]": 2, "x[0]": (None, 0.08)}, risk=0.02)
    return limited, np.array([-1.0, 1.2]), rng.exponential(0.5, (1000, 1))


def limited_step():
    """A step with limits, beside python-control's optimal on the same cart, 20 steps ahead."""
    (limited, x0, pushes), rng = limited_cart(), np.random.default_rng(0)
    cart = limited.system
    ours = limited_times(limited, x0, pushes)

    model = control.nlsys(
        lambda t, x, u, _: cart.A @ x + cart.B @ (u + 0.5), None, states=2, inputs=1, dt=0.1
    )
    bounds = [
        control.optimal.input_range_constraint(model, -2, 2),
        control.optimal.state_range_constraint(model, [-10, -10], [0.08, 10]),
    ]
    cost = control.optimal.quadratic_cost(model, np.eye(2), 1)
    peer = control.optimal.OptimalControlProblem(model, 0.1 * np.arange(20), cost, bounds)
    with warnings.catch_warnings(action="ignore"):
        theirs = timed_run(
            lambda x: np.ravel(peer.compute_trajectory(x, print_summary=False).inputs)[:1],
            cart,
            x0,
            pushes[:10],
        )
    print(
        f"  cart: median {1e6 * np.median(ours):.0f} us, slowest {1e6 * ours.max():.0f} us; in the "
        f"first ten steps, {np.median(theirs) / np.median(ours[:10]):.0f}x optimal's speed"
    )

    problem = wlq.examples.quadrotor(horizon=None)
    solution, plant = problem.solve(radius=0.1), problem.system
    sizes, x0 = solution.worst_rms(), wlq.examples.quadrotor().x0
    names = plant.control_labels + plant.state_labels[-3:]
    limited = solution.with_limits({name: 2.5 * sizes[name] for name in names})
    ours = limited_times(limited, x0, rng.choice(problem.samples, 1000))
    print(f"  quadrotor: median {1e6 * np.median(ours):.0f} us, slowest {1e6 * ours.max():.0f} us")


def c_step():
    """The exported C at -O2: the time of a step, and the size of its code and tables."""
    if not (shutil.which("cc") and shutil.which("size")):
        print("  There is no C compiler.")
        return
    runs = {name: (law, np.ones((50, law.system.nstates))) for name, law in controllers().items()}
    limited, x, pushes = limited_cart()
    cart, state, states = limited.system, None, []
    for w in pushes:
        states.append(x)
        u, state = limited.step(state, x)
        x = cart.A @ x + cart.B @ u + cart.Xi @ w
    for name, (controller, readings) in (runs | {"the limited cart": (limited, states)}).items():
        with tempfile.TemporaryDirectory() as folder:
            run = partial(subprocess.check_output, cwd=folder)
            wlq.export(controller, Path(folder, "law.c"))
            Path(folder, "main.c").write_text(C_PROGRAM)
            run(["cc", "-std=c99", "-O2", "-c", "law.c"])
            run(["cc", "-std=c99", "-O2", "main.c", "law.o", "-o", "main"])
            times = 1e6 * np.array(run("./main", input=np.array(readings).tobytes()).split(), float)
            size = int(run(["size", "law.o"]).split()[6])
        print(
            f"  {name}: median {np.median(times):.2f} us, slowest {times.max():.2f}; {size} bytes"
        )
