"""Simulated logs that may mislead, and whether each is refused, or its design sound or fragile.

Run it with `make rigs`. Its arguments are the first seed, the number of seeds, and words that pick
some kinds. Each kind is logged on the nine processes of `processes.py`, and gets the default
design. That is fragile if its peak sensitivity on the true process is over 3.
"""

import os
import re
import sys
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from itertools import product

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import scipy.signal
from numpy.polynomial.polynomial import polyval

import wlq

try:
    from processes import BATCH, NOISE, PLANTS, sampled
except ModuleNotFoundError:  # The tests import this from the project's root.
    from benchmarks.processes import BATCH, NOISE, PLANTS, sampled

FRAGILE = 3.0
ROWS = 3000


def ultimate_point(process):
    """Return the gain and the period, in steps, at which a proportional loop would oscillate."""
    angles = np.geomspace(1e-3, np.pi, 2000)
    response = polyval(np.exp(-1j * angles), process.b) / polyval(np.exp(-1j * angles), process.a)
    crossing = np.argmax(np.unwrap(np.angle(response)) < -np.pi)
    return 1 / abs(response[crossing]), 2 * np.pi / angles[crossing]


def wandering(rng, rows, size=0.02):
    return scipy.signal.lfilter([size], [1, -0.99], rng.normal(size=rows))


def under_feedback(
    process,
    rng,
    *,
    gain=0.2,
    reset=2.0,
    step=0.0,
    stiction=0.0,
    limit=np.inf,
    every=1,
    relay=False,
    load=0.0,
    forward=0.0,
    rows=ROWS,
):
    """Return u and y under a PI, whose gain and integral time are relative to the ultimate ones.

    The set point is a square wave of height `step`. The controller runs in one row of `every`, and
    adds `forward` to its output. A load wanders at the input, besides any given `load`.
    """
    ultimate, period = ultimate_point(process)
    kp = gain * ultimate
    loads = wandering(rng, rows) + load
    forward = np.broadcast_to(forward, rows)
    state = np.zeros(max(len(process.a), len(process.b)) - 1)
    u = valve = integral = 0.0
    log = []
    for row in range(rows):
        y = state[0] + NOISE * rng.normal()
        error = step * (row // 300 % 2) - y
        if relay and abs(error) > 3 * NOISE:
            u = 0.5 * np.sign(error)
        elif not relay and row % every == 0:
            integral = np.clip(integral + kp * error * every / (reset * period), -limit, limit)
            u = np.clip(kp * error + integral + forward[row], -limit, limit)
        if abs(u - valve) > stiction:
            valve = u
        log.append((u, y))
        state = scipy.signal.lfilter(process.b, process.a, [valve + loads[row]], zi=state)[1]
    return np.transpose(log)


def in_manual(process, rng, u, load=0.0):
    y = scipy.signal.lfilter(process.b, process.a, u + load)
    return u, y + NOISE * rng.normal(size=len(u))


def binary(process, rng, rows=1000):
    return (-1.0) ** (rng.random(rows) < 1 / process.dwell).cumsum()


def with_deadband(signal, width):
    stored = signal.copy()
    for row in range(1, len(signal)):
        if abs(signal[row] - stored[row - 1]) < width:
            stored[row] = stored[row - 1]
    return stored


def as_lines(signal, width):
    """Keep a point only where a straight line would miss by `width`, and join those points."""
    kept = [0]
    for row in range(2, len(signal)):
        line = np.linspace(signal[kept[-1]], signal[row], row - kept[-1] + 1)
        if abs(line - signal[kept[-1] : row + 1]).max() > width:
            kept.append(row - 1)
    kept.append(len(signal) - 1)
    return np.interp(np.arange(len(signal)), kept, signal[kept])


def smoothed(signal, pole):
    return scipy.signal.lfilter([1 - pole], [1, -pole], signal)


def rounded(signal, step):
    return step * np.round(signal / step)


def logged(log, u=np.asarray, y=np.asarray, every=1):
    """Return a log with a fault in either signal, and one row of `every`, and that step."""
    return u(log[0])[::every], y(log[1])[::every], every


def routine(loop=None, **faults):
    return lambda process, rng: logged(under_feedback(process, rng, **(loop or {})), **faults)


def spiked(u):
    return u + 5 * u.std() * (np.arange(len(u)) % 400 == 200)


def spliced(signal):
    return signal[np.arange(len(signal)) // 250 % 2 == 0]


def noisy(signal):
    return signal + 0.2 * signal.std() * np.random.default_rng(0).normal(size=len(signal))


def upsets(rng):
    return np.repeat(rng.normal(0, 0.5, ROWS // 300), 300)


def unlogged_feedforward(process, rng):
    load = upsets(rng)
    return logged(under_feedback(process, rng, load=load, forward=-0.8 * load))


def small_step(size, rows):
    def log(process, rng):
        return logged(in_manual(process, rng, size * (np.arange(rows) >= 30)))

    return log


def step_under_load(process, rng):
    u = 0.3 * (np.arange(600) >= 100)
    return logged(in_manual(process, rng, u, wandering(rng, len(u))))


def late(signal, rows):
    return np.pad(signal, (rows, 0), "edge")[: len(signal)]


def rough_input(process, rng):
    """Return a test by white noise whose rows hold the reading that follows their control."""
    u, y = in_manual(process, rng, 3 * rng.normal(size=1000))
    return u[:-1], y[1:], 1


def smooth_input(process, rng):
    u = smoothed(smoothed(rng.normal(size=1500), 0.98), 0.98)
    return logged(in_manual(process, rng, u / u.std()))


def tested(**faults):
    return lambda process, rng: logged(in_manual(process, rng, binary(process, rng)), **faults)


def too_fast(factor):
    def log(process, rng):
        G, dead_time, dt, dwell = next(PLANTS[name] for name in BATCH if BATCH[name] is process)
        fast = sampled(G, 0, dt / factor, dwell)
        u = np.repeat(binary(process, rng, 400), factor)
        return u, in_manual(fast, rng, late(u, round(dead_time / fast.dt)))[1], 1 / factor

    return log


STEPS = {"step": 1.0}
KINDS = {
    "routine PI": routine(),
    "routine P": routine({"reset": np.inf}),
    "routine, tightly tuned": routine({"gain": 0.5, "reset": 1.0}),
    "routine, large upsets": lambda P, rng: logged(under_feedback(P, rng, load=upsets(rng))),
    "routine, a cycling load": routine({"load": 0.5 * np.sin(np.arange(ROWS) / 20)}),
    "routine, a sticky valve": routine({"stiction": 0.3}),
    "routine, saturating": routine({"limit": 0.1}),
    "routine, a slow controller": routine({"every": 5}),
    "routine, on and off": routine({"relay": True}),
    "routine, unlogged feedforward": unlogged_feedforward,
    "routine, deadband on y": routine(y=lambda y: with_deadband(y, 0.08)),
    "routine, deadband on both": routine(
        u=lambda u: with_deadband(u, u.std() / 2), y=lambda y: with_deadband(y, 0.08)
    ),
    "routine, lines for y": routine(y=lambda y: as_lines(y, 0.06)),
    "routine, lines for both": routine(
        u=lambda u: as_lines(u, u.std() / 2), y=lambda y: as_lines(y, 0.06)
    ),
    "routine, u rounded": routine(u=lambda u: rounded(u, u.std())),
    "routine, y rounded": routine(y=lambda y: rounded(y, 1.5 * y.std())),
    "routine, noise on u": routine(u=noisy),
    "routine, spikes on u": routine(u=spiked),
    "routine, y filtered": routine(y=lambda y: smoothed(y, 0.8)),
    "routine, y a row behind": routine(y=lambda y: late(y, 1)),
    "routine, y three rows behind": routine(y=lambda y: late(y, 3)),
    "routine, u a row behind": routine(u=lambda u: late(u, 1)),
    "routine, rows missing": routine(u=spliced, y=spliced),
    "routine, one row in 10": routine({"rows": 2 * ROWS}, every=10),
    "routine, 150 rows": routine({"rows": 150}, u=noisy),
    "tiny set-point steps": routine({"step": 0.05}),
    "small set-point steps, deadband": routine({"step": 0.3}, y=lambda y: with_deadband(y, 0.1)),
    "set-point steps": routine(STEPS),
    "set-point steps, deadband": routine(STEPS, y=lambda y: with_deadband(y, 0.1)),
    "set-point steps, lines": routine(STEPS, y=lambda y: as_lines(y, 0.1)),
    "set-point steps, a sticky valve": routine(STEPS | {"stiction": 0.2}),
    "set-point steps, one row in 5": routine(STEPS, every=5),
    "one step of 2 deviations": small_step(2 * NOISE, 2000),
    "one step of 6 deviations": small_step(6 * NOISE, 400),
    "one step under a wandering load": step_under_load,
    "a smooth input": smooth_input,
    "a rough input, read late": rough_input,
    "a good test, deadband": tested(y=lambda y: with_deadband(y, 0.3)),
    "a good test, lines": tested(y=lambda y: as_lines(y, 0.2)),
    "10 times too fast": too_fast(10),
    "100 times too fast": too_fast(100),
}


def designed(u, y, dt):
    """Design on a log. If it is refused for its step, do as the message says."""
    log = {"log": {"u": u, "y": y}, "controls": "u", "outputs": "y", "dt": dt, "progress": False}
    try:
        model = wlq.identify(**log)
    except wlq.InputError as error:
        advised = re.search(r"resample=([\d.e+-]*\d)", str(error))
        if not advised:
            raise
        model = wlq.identify(**log, resample=float(advised[1]))
    return wlq.design(model, seed=0, progress=False)


def true_peak(kind, name, seed):
    """Return the design's Ms on the true process, or NaN if the log is refused."""
    warnings.simplefilter("ignore", UserWarning)
    G, dead_time, dt, dwell = PLANTS[name]
    u, y, factor = KINDS[kind](BATCH[name], np.random.default_rng(seed))
    try:
        controller = designed(u, y, factor * dt).controller.statespace
    except wlq.InputError:
        return np.nan
    if controller.dt > 1.5 * factor * dt:  # Its readings are means, which lag by half a step.
        dead_time += controller.dt / 2
    return sampled(G, dead_time, controller.dt, dwell).peak(controller)


def verdict(peak):
    if np.isnan(peak):
        return "Refused"
    return "Sound" if peak <= FRAGILE else "Fragile"


if __name__ == "__main__":
    first, count = map(int, sys.argv[1:3] or (100, 1))
    columns = "Refused", "Sound", "Fragile"
    print(f"{'Bad logs':34}" + "".join(f"{column:>9}" for column in columns) + "  Worst Ms")
    total = Counter()
    with ProcessPoolExecutor() as pool:
        for kind in KINDS:
            if not any(word in kind for word in sys.argv[3:] or [""]):
                continue
            cases = list(product([kind], BATCH, range(first, first + count)))
            peaks = list(pool.map(true_peak, *zip(*cases, strict=True)))
            counts = Counter(map(verdict, peaks))
            total += counts
            worst = f"{np.nanmax(peaks):10.2f}" if counts["Refused"] < len(cases) else ""
            print(f"{kind:34}" + "".join(f"{counts[column]:9}" for column in columns) + worst)
            for (_, name, seed), peak in zip(cases, peaks, strict=True):
                if peak > FRAGILE:
                    print(f"    {name}, seed {seed}: {peak:.2f}", flush=True)
    print(f"{'all':34}" + "".join(f"{total[column]:9}" for column in columns))
