"""How often `check` names a change in a running loop, on nine simulated processes.

Run it with `make rigs`. Each loop runs for 2000 rows, with steps of 0.3 in its set point, and
changes at a random row in the middle third.
"""

import os
import sys
import warnings
from collections import Counter

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
from numpy.polynomial.polynomial import polyval

import wlq

try:
    from autotuning import LiveProcess
    from processes import BATCH, NOISE, designed
except ModuleNotFoundError:  # The tests import this from the project's root.
    from benchmarks.autotuning import LiveProcess
    from benchmarks.processes import BATCH, NOISE, designed

CHANGES = {"none": None, "gain up": "gain", "gain down": "gain"}
CHANGES |= {kind: kind for kind in ("delay", "load", "noise", "oscillation", "frozen")}
CHANGES |= {kind: kind for kind in ("backlash", "stiction")}
WIDTH, DELAY, PERIOD, ROWS = 0.3, 4, 120, 2000


def running(process, controller, change, at, seed, step=0.3):
    """Return the log of a loop whose plant, valve or sensor changes at some row."""
    rig, rng = LiveProcess(process, seed), np.random.default_rng(seed + 1)
    z = np.exp(-2j * np.pi / PERIOD)
    swing = 0.1 * abs(polyval(z, process.a) / polyval(z, process.b))
    valve, y, state, rows = [0.0] * (DELAY + 1), 0.0, None, []
    for row in range(ROWS):
        now, r = change if row >= at else "none", step * (row // 200 % 2)
        (u,), state = controller.step(state, y, setpoint=r)
        rows.append((u, y, r))
        stuck = valve[-1] if abs(u - valve[-1]) < WIDTH else u
        loose = np.clip(valve[-1], u - WIDTH / 2, u + WIDTH / 2)
        valve.append({"stiction": stuck, "backlash": loose}.get(now, u))
        flows = {"gain up": 1.6 * u, "gain down": 0.5 * u, "delay": valve[-1 - DELAY]}
        flows |= {"load": u + 0.3, "oscillation": u + swing * np.sin(2 * np.pi * row / PERIOD)}
        (reading,) = rig([flows.get(now, valve[-1])])
        y = {"frozen": y, "noise": reading + 8**0.5 * NOISE * rng.normal()}.get(now, reading)
    return dict(zip("uyr", np.transpose(rows), strict=True))


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    seed = int(sys.argv[1]) if sys.argv[1:] else 100
    rng, right = np.random.default_rng(seed), Counter()
    for process in BATCH.values():
        solution = designed(process.model(seed), "observer")
        for change, kind in CHANGES.items():
            at = rng.integers(ROWS // 3, 2 * ROWS // 3)
            log = running(process, solution.controller, change, at, int(rng.integers(2**31)))
            findings = wlq.check(solution, log, setpoint="r").findings
            right[change] += (findings[0].kind if findings else None) == kind
    for change in CHANGES:
        print(f"{change:12} named in {right[change]} of {len(BATCH)}")
    print(f"{'all':12} named in {right.total()} of {len(BATCH) * len(CHANGES)}")
