"""wlq's autotuner on nine simulated processes, beside a relay with Ziegler and Nichols' rule.

Run it with `make rigs`. The control stays within ±2, and the output is to stay within ±0.5. The
relay is Åström and Hägglund's, with a hysteresis of three deviations of the noise.
"""

import os
import sys
import warnings

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import scipy.signal

import wlq

try:
    from processes import BATCH, NOISE, NOISE_GAIN
except ModuleNotFoundError:  # The tests import this from the project's root.
    from benchmarks.processes import BATCH, NOISE, NOISE_GAIN

RELAY, CYCLES = 0.4, 5


class LiveProcess:
    """Applies a control for one step, and returns the next reading."""

    def __init__(self, process, seed):
        self.process, self.rng = process, np.random.default_rng(seed)
        self.state = np.zeros(max(len(process.a), len(process.b)) - 1)

    def __call__(self, u):
        self.state = scipy.signal.lfilter(self.process.b, self.process.a, u, zi=self.state)[1]
        return [self.state[0] + NOISE * self.rng.normal()]


def by_wlq(process, seed):
    """Return the rows, the output's peak, and the design's true IAE and Ms."""
    test = wlq.Experiment({"u": (-2, 2)}, {"y": (-0.5, 0.5)}, dt=process.dt, start=0, seed=seed)
    log = test.run(LiveProcess(process, seed))
    model = wlq.identify(log, controls="u", outputs="y")
    solution = wlq.design(model, control_noise=NOISE * NOISE_GAIN, seed=0)
    return len(log), abs(log["y"]).max(), *process.judged(solution.controller.statespace)[:2]


def by_relay(process, seed):
    """Return the same for a relay's last cycles, and a PID whose filter has N = 10."""
    rig, u, y, switches = LiveProcess(process, seed), RELAY, [], []
    while len(switches) < 2 * CYCLES + 1:
        y += rig([u])
        if np.sign(u) * y[-1] > 3 * NOISE:
            u = -u
            switches.append(len(y))
    period = (switches[-1] - switches[2]) / (CYCLES - 1)
    ultimate = 4 * RELAY / (np.pi * np.std(y[switches[2] :]) * np.sqrt(2))
    kp, ti, td = 0.6 * ultimate, period / 2, period / 8
    pole = td / (td + 10)
    change, lag = np.array([1, -1]), np.array([1, -pole])
    top = np.convolve(change + np.array([1 / ti, 0]), lag)
    top += td * (1 - pole) * np.convolve(change, change)
    return len(y), np.abs(y).max(), *process.figures(kp * top, np.convolve(change, lag))[:2]


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    first, count = map(int, sys.argv[1:3] or (100, 3))
    best = {name: [1, 1, process.best_pid(), 1] for name, process in BATCH.items()}
    print(f"{'Median, and worst':20}{'Rows':>14}{'Peak of y':>14}{'IAE / best':>14}{'Ms':>14}")
    for label, method in ("wlq", by_wlq), ("Ziegler-Nichols", by_relay):
        found = []
        for name, process in BATCH.items():
            found += [np.divide(method(process, first + i), best[name]) for i in range(count)]
        pairs = zip(np.median(found, axis=0), np.max(found, axis=0), strict=True)
        print(f"{label:20}" + "".join(f"{usual:8.3g}{worst:6.3g}" for usual, worst in pairs))
