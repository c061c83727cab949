"""Simulated rigs whose truth is known, and ways to run a controller on them by hand."""

from functools import cache

import numpy as np
import scipy.signal

import wlq
from benchmarks.rigs import RIGS


@cache
def rig_model(name, rows=1000, seed=50):
    return wlq.identify(RIGS[name].test(rows, seed), controls="u", outputs="y", dt=RIGS[name].dt)


@cache
def rig_design(name):
    return wlq.design(rig_model(name), 1, RIGS[name].R, confidence=0.9, seed=0)


def steps(rows, seed=0, dwell=15):
    """Return a signal of ±1 that switches about every `dwell` rows."""
    return (-1.0) ** (np.random.default_rng(seed).random(rows) < 1 / dwell).cumsum()


def lag(u, pole=0.9, late=0):
    """Pass a signal through a lag of unit gain, which acts a step later, and `late` more."""
    return scipy.signal.lfilter([0] * (late + 1) + [1 - pole], [1, -pole], u)


def noise(rows, size=0.02, seed=1):
    return np.random.default_rng(seed).normal(0, size, rows)


def simple_log(rows=600, late=0, seed=0):
    u = steps(rows, seed)
    return {"u": u, "y": 2 * lag(u, late=late) + noise(rows, seed=seed + 1)}


@cache
def oven():
    """Return the model of y = 20 + lag(0.5 power + 0.3 room), where the room has a sensor."""
    power, room = 40 + 30 * steps(800), 10 * lag(noise(800, 3, 2), 0.95)
    heat = 40 + lag(0.5 * (power - 40) + 0.3 * room) + noise(800)
    log = {"power": power, "heat": heat, "room": room}
    return wlq.identify(log, controls="power", outputs="heat", measured="room", dt=2)


@cache
def oven_design(form, preview=50):
    return wlq.design(oven(), form=form, settling_time=60, preview=preview, seed=0)


@cache
def two_loops():
    """Return the model of two lags of unit gain, which do not touch each other."""
    log = {f"u{i}": steps(800, i) for i in (0, 1)}
    log |= {f"y{i}": lag(log[f"u{i}"]) + noise(800, seed=5 + i) for i in (0, 1)}
    return wlq.identify(log, controls=["u0", "u1"], outputs=["y0", "y1"], dt=1)


def run_oven(controller, setpoints, gain=0.5, room=0.0, start=20.0, told=False, lost=None):
    """Return the oven's temperatures and powers. Its gain need not be the one that was logged."""
    y, state, rows = start, None, []
    rooms = np.broadcast_to(room, len(setpoints))
    for t, setpoint in enumerate(setpoints):
        reading, measured = None if lost and lost(t) else y, rooms[t] if told else None
        u, state = controller.step(state, reading, setpoint=setpoint, measured=measured)
        rows.append((y, u[0]))
        y += 0.1 * (20 + gain * u[0] + 0.3 * rooms[t] - y)
    return np.transpose(rows)


def run_plant(plant, controller, x0, pushes, read=None, **given):
    """Step a plant with no delay by hand, and return its states and controls as rows."""
    x, state, xs, us = np.array(x0, float), None, [], []
    for w in np.reshape(pushes, (len(pushes), -1)):
        u, state = controller.step(state, x if read is None else read(x), **given)
        xs.append(x)
        us.append(u)
        x = plant.A @ x + plant.B @ u + plant.Xi @ w
    return np.array(xs), np.array(us)
