"""One small thing of each kind that can be saved or exported."""

import warnings
from functools import cache

import control
import numpy as np

import wlq
from benchmarks.bad_logs import with_deadband
from tests.helpers import cart, mast, swell
from tests.rigs import lag, noise, steps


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


@cache
def rig_designs():
    """Return one of each thing that version 2 of the stored format added."""
    u, d = steps(160, dwell=6), lag(noise(160, 1, 2))
    log = {"u": 5 + u, "y": 20 + lag(u + d, 0.7, 2) + noise(160), "d": d}
    model = wlq.identify(log, controls="u", outputs="y", measured="d", dt=0.5)
    plant = control.ss([[0, 1], [0, -1]], [[0, 0, 0.01], [1, 1, 0]], [[1, 0]], 0)
    late, w = wlq.System(plant, disturbances=[1, 2], dt=0.1, delay=0.15), swell(40, columns=2)
    options = {"moves": 0.5, "scale": [1, 2]}
    output = wlq.OutputFeedbackMinimax(late, 1, 1, w, measurement_covariance=0.01, **options)
    solutions = {
        "model": wlq.design(model, 1, 0.1, seed=0),
        "late": wlq.AverageCostMinimax(late, 1, 1, w, memory=1, **options).solve(radius=0.05),
        "offset-free": output.solve(radius=0.05, max_iterations=2, offset_free=True),
    }
    limits = {"model": {"u": (0, 9), "y": (None, 25)}, "offset-free": {"u[0]": 3}}
    return {
        "model": model,
        "late-system": late,
        **{f"{name}-solution": solution for name, solution in solutions.items()},
        **{f"{name}-controller": solution.controller for name, solution in solutions.items()},
        **{
            f"{name}-limited": solutions[name].with_limits(X, horizon=4)
            for name, X in limits.items()
        },
    }


@cache
def tuned_designs():
    """Return one of each thing that version 3 of the stored format added."""

    def model(level):
        u = steps(160, dwell=6)
        log = {"u": 5 + u, "y": level + lag(u, 0.7, 1) * level / 20 + noise(160)}
        return wlq.identify(log | {"y": log["y"].round(1)}, controls="u", outputs="y", dt=0.5)

    plant = wlq.System(control.ss(-1, [[1, 1]], 1, [[0, 0.2]]), disturbances=1, dt=0.1)
    noisy = {"measurement_covariance": 0.01, "measurement_radius": 0.1}
    solutions = {
        "tuned": wlq.design(model(20), settling_time=8, seed=0),
        "pid": wlq.design(model(22), form="PID", seed=0),
        "noisy": wlq.OutputFeedbackMinimax(plant, 1, 1, swell(20), **noisy).solve(
            radius=0.05, max_iterations=2
        ),
    }
    limited = [solutions[name].with_limits({"u": (0, 7)}, horizon=4) for name in ("tuned", "pid")]
    return {
        "quantized-model": model(20),
        **{f"{name}-solution": solution for name, solution in solutions.items()},
        "pid-controller": solutions["pid"].controller,
        "pid-limited": limited[1],
        "schedule": wlq.schedule(limited),
    }


@cache
def trusted_designs():
    """Return one of each thing that version 4 of the stored format added."""

    def model(gain, deadband=0.0, **more):
        u = steps(300, dwell=12)
        y = with_deadband(20 + gain * (lag(u, 0.8, 1) + noise(300)), deadband)
        return wlq.identify({"u": 5 + u, "y": y}, controls="u", outputs="y", dt=0.5, **more)

    with warnings.catch_warnings(action="ignore", category=wlq.WlqWarning):
        compressed = wlq.design(model(1, 0.1), form="PI", max_sensitivity=1.4, seed=0)
        designs = [wlq.design(model(gain), form="PI", seed=0) for gain in (1, 20)]
        return {
            "compressed-solution": compressed,
            "resampled-model": model(1, resample=1),
            "tilted-schedule": wlq.schedule(designs, at=[18, 23]),
        }


@cache
def loop_designs():
    """Return one of each thing that version 5 of the stored format added."""
    u, d, v = (steps(300, seed, dwell=8) for seed in (0, 1, 2))
    y = 20 + lag(u, 0.8) + 0.5 * lag(d, 0.7, 3) + noise(300)
    fed = wlq.identify({"u": 5 + u, "d": d, "y": y}, controls="u", outputs="y", measured="d")
    log = {"u": u, "v": v, "p": lag(u + 2 * v, 0.7), "q": lag(2 * u - v, 0.8)}
    log |= {name: log[name] + noise(300, seed=i) for i, name in enumerate("pq")}
    two = wlq.identify(log, controls=["u", "v"], outputs=["p", "q"], dt=2)
    form = wlq.PIDForm(
        "derivative", filter_ratio=8.0, setpoint_weight=(0.0, 0.5), setpoint_filter=True
    )
    return {
        "feedforward-solution": wlq.design(fed, form=form, settling_time=40, seed=0),
        "multiloop-solution": wlq.design(
            two, form="PI", pairing=["v", "u"], max_overshoot=5, seed=0
        ),
    }


@cache
def guarded_designs():
    """Return one of each thing that version 6 of the stored format added."""
    u = steps(160, dwell=6)
    model = wlq.identify(
        {"u": 5 + u, "y": 20 + lag(u, 0.7, 1) + noise(160)}, controls="u", outputs="y"
    )
    ahead = wlq.design(model, preview=12, seed=0)
    plant = wlq.System(control.ss(-1, [[1, 1]], 1, 0), disturbances=1, dt=0.1)
    noisy = {"measurement_covariance": 0.01, "measurement_radius": 0.1, "white": True}
    return {
        "preview-solution": ahead,
        "ranged-limited": ahead.with_limits({"u": (0, 9)}, sensors={"y": (18.5, 30)}, horizon=4),
        "white-solution": wlq.OutputFeedbackMinimax(plant, 1, 1, noise(20, 1), **noisy).solve(
            radius=0.2
        ),
    }


def behaviour(thing):
    """Return some numbers that depend on all of a thing that `rig_designs` gives."""
    if isinstance(thing, wlq.Model):
        return [
            *thing.statespace.dcgain().ravel(),
            *thing.operating_point.values(),
            thing.fit()["y"],
        ]
    if isinstance(thing, wlq.System):
        return [*thing.A.ravel(), *thing.delay, wlq.Controller(thing, [[1, 1]]).margins().delay]
    if isinstance(thing, wlq.Solution):
        again = thing.problem.worst_case(thing.controller, radius=thing.radius)
        return [thing.guaranteed_cost, again.guaranteed_cost, *behaviour(thing.controller)]
    local = getattr(thing, "controllers", [thing])[0]
    linear, state, found = getattr(local, "controller", local).statespace, None, []
    level, reads = (20, 1) if "y" in linear.input_labels else (0, linear.ninputs)
    applied = np.full(linear.noutputs, level / 4)
    setpoint = np.full(len(getattr(getattr(local, "controller", local), "loops", [0])), level + 1)
    if "setpoint_y_in_1" in thing.iosystem(tracking=True).input_labels:
        setpoint = setpoint + np.arange(5)[:, None] / 4
    told = "d" in linear.input_labels
    for t in range(8):
        y = None if t == 4 else level + 2 * np.cos(t + np.arange(reads))
        given = {"applied": applied if t == 6 else None, "measured": 0.1 * t if told else None}
        u, state = thing.step(state, y, setpoint=setpoint, **given)
        found.append(u[0])
    return found


def controls(controller, count=4):
    """Return what a controller does with some fixed measurements, and those as rows."""
    system, state, found = controller.system, None, []
    size = len(system.C) if isinstance(controller, wlq.DynamicController) else system.nstates
    measured = 2 * np.cos(np.arange(count * size, dtype=float).reshape(count, size))
    for y in measured:
        u, state = controller.step(state, y)
        found.append(u)
    return np.array(found), measured
