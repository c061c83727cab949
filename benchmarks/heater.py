"""A thermostat from a log, run on the tclab package's simulator beside a well-tuned PI.

Run it with `make rigs`. To add logs of real boards, give a file, its control and its output for
each. Every run holds 50, 40 and 60 °C for 600 s each.
"""

import io
import random
import sys
from contextlib import redirect_stdout

import numpy as np
import tclab

import wlq

SETPOINTS = np.repeat([50.0, 40.0, 60.0], 600)
POWERS = np.repeat([0, 70, 20, 100, 40, 0, 60, 30], [20, 120, 100, 80, 120, 80, 100, 80])


def run(step, setpoints, seed=1):
    """Return the readings and the powers of `step(t, y, setpoint)`, a column for each heater."""
    random.seed(seed)
    with redirect_stdout(io.StringIO()):
        board, rows = tclab.TCLabModel(synced=False), []
    for t, setpoint in enumerate(setpoints):
        board.update(t)
        y = np.array([board.T1, board.T2][: len(setpoint)])
        rows.append((y, step(t, y, setpoint)))
        for heater, power in zip((board.Q1, board.Q2), rows[-1][1], strict=False):
            heater(power)
    return np.swapaxes(rows, 0, 1)


def thermostat(log, controls, outputs, **specifications):
    model = wlq.identify(log, controls=controls, outputs=outputs)
    solution = wlq.design(model, seed=0, **(specifications or {"Q": 1, "R": 1e-3}))
    return solution.with_limits(dict.fromkeys(solution.problem.system.control_labels, (0, 100)))


def stepping(controller, lost=lambda t: False):
    state = None

    def step(t, y, setpoint):
        nonlocal state
        u, state = controller.step(state, None if lost(t) else y, setpoint=setpoint)
        return u

    return step


def pi(gain=10.0, time=55.0):
    """A PI that stops summing while it is saturated."""
    total = 0.0

    def step(_t, y, setpoint):
        nonlocal total
        error = setpoint - y
        u = gain * (error + (total + error) / time)
        total = total + error * (0 < u[0] < 100)
        return u.clip(0, 100)

    return step


def report(name, step, setpoints=SETPOINTS[:, None]):
    y, u = run(step, setpoints)
    error = y - setpoints
    left = abs(error.reshape(3, 600, -1)[:, -100:].mean(axis=1)).max()
    figures = abs(error[:, 0]).sum(), y[:600, 0].max(), left, np.diff(u[900:1200, 0]).std()
    print("{:36}{:14.0f}{:12.2f}{:14.2f}{:8.2f}".format(name, *figures), flush=True)


if __name__ == "__main__":
    print(f"{'':36}{'Sum of errors':>14}{'First peak':>12}{'Worst offset':>14}{'Moves':>8}")
    report("PI, 10 %/K and 55 s", pi())
    ours = thermostat(wlq.examples.HEATER_LOG, "power", "temperature")
    for form in ("observer", "PID"):
        tuned = thermostat(wlq.examples.HEATER_LOG, "power", "temperature", form=form)
        report(f"wlq's {form}, with the defaults", stepping(tuned))
    report("wlq, with Q = 1 and R = 0.001", stepping(ours))
    report("  with every third reading lost", stepping(ours, lambda t: t % 3 == 2))
    both = np.column_stack([POWERS, np.roll(POWERS[::-1], 50)])
    y, u = run(lambda t, *_: both[t], both, seed=0)
    two = thermostat(np.hstack([u, y]), [0, 1], [2, 3])
    report("wlq, on two heaters", stepping(two), np.column_stack([SETPOINTS, SETPOINTS / 2 + 15]))
    for path, control, output in zip(*[iter(sys.argv[1:])] * 3, strict=True):
        report(f"wlq, from {path[-24:]}", stepping(thermostat(path, control, output)))
