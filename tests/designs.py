"""One small thing of each kind that can be saved or exported."""

from functools import cache

import control
import numpy as np

import wlq
from tests.helpers import cart, mast, swell


@cache
def designs():
    memory = wlq.AverageCostMinimax(mast(), 1, 0.1, swell(40, mean=0.5), memory=2).solve(
        radius=0.05
    )
    plain = wlq.AverageCostMinimax(cart().with_integrators([[1, 0]]), 1, 1, swell(8)).solve(
        radius=0
    )
    sensor = wlq.System(control.ss(cart().A, cart().B, [[1, 0]], 0.4, 0.1))
    output = wlq.OutputFeedbackMinimax(
        sensor, 1, 1, swell(30), measurement_covariance=0.01, memory=1
    )
    square = control.nlsys(lambda t, x, u, _: x**2 / 4 + u, None, states=1, inputs=1, dt=0.5)
    path = np.linspace(1, 2, 5)[None], np.full((1, 4), 0.5)
    stages = [swell(size) for size in (2, 3, 2, 5)]
    varying = wlq.FiniteHorizonMinimax(
        wlq.System.along(square, *path), 1, 1, stages, reference=path, x0=1
    )
    solutions = {
        "plain": plain,
        "memory": memory,
        "output": output.solve(radius=0.05, max_iterations=2),
        "varying": varying.solve(radius=0.1),
    }
    return {
        "system": varying.system,
        **{f"{name}-solution": solution for name, solution in solutions.items()},
        **{f"{name}-controller": solution.controller for name, solution in solutions.items()},
        "limited-controller": memory.with_limits(
            {"u[0]": 3, "x[0]": (None, 2)}, rates={"u[0]": 2}, horizon=5
        ),
    }


def controls(controller, steps=4):
    """Return what a controller does with some fixed measurements, and those as rows."""
    system, state, found = controller.system, None, []
    size = len(system.C) if isinstance(controller, wlq.DynamicController) else system.nstates
    measured = 2 * np.cos(np.arange(steps * size, dtype=float).reshape(steps, size))
    for y in measured:
        u, state = controller.step(state, y)
        found.append(u)
    return np.array(found), measured
