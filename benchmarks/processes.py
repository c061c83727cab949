"""A batch of simulated processes, and wlq's error after a load on each, over the best PID's.

Run it with `make rigs`. The kinds of process are those on which Åström and Hägglund judged tuning
rules (Journal of Process Control 14, 2004). wlq sees 1000 noisy rows, and the best PID knows the
truth. Both keep the peak sensitivity within 1.6 and the gain from noise to control within 10.
"""

import os
import sys
import warnings
from typing import NamedTuple

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import control
import numpy as np
import scipy.optimize
import scipy.signal
from numpy.polynomial.polynomial import polyadd, polymul, polyval

import wlq

PEAK, NOISE, NOISE_GAIN, STEPS = 1.6, 0.02, 10, 1500
CIRCLE = np.exp(-1j * np.geomspace(3e-4, np.pi, 600))


class Process(NamedTuple):
    """The sampled process b/a, in powers of 1/z, and the mean length of its test's holds."""

    b: np.ndarray
    a: np.ndarray
    dt: float
    dwell: float

    def test(self, seed, rows=1000):
        """Return a log under a random binary signal. An integrator gets some feedback too."""
        rng, gain = np.random.default_rng(seed), 0.3 * (abs(self.a.sum()) < 1e-12)
        signal, v = (-1.0) ** (rng.random(rows) < 1 / self.dwell).cumsum(), rng.normal(size=rows)
        u = scipy.signal.lfilter(self.a, polyadd(self.a, gain * self.b), signal - gain * NOISE * v)
        return {"u": u, "y": scipy.signal.lfilter(self.b, self.a, u) + NOISE * v}

    def model(self, seed):
        return wlq.identify(self.test(seed), controls="u", outputs="y", dt=self.dt)

    def figures(self, top, bottom):
        """Return the IAE after a unit load, Ms and the noise gain, for u = −(top/bottom) y."""
        loop = polyadd(polymul(self.a, bottom), polymul(self.b, top))
        if abs(np.roots(loop)).max() >= 1:
            return np.full(3, np.inf)
        error = scipy.signal.lfilter(polymul(self.b, bottom), loop, np.ones(STEPS))
        noise = scipy.signal.lfilter(polymul(self.a, top), loop, np.eye(1, STEPS)[0])
        peak = abs(polyval(CIRCLE, polymul(self.a, bottom)) / polyval(CIRCLE, loop)).max()
        return np.array([abs(error).sum() * self.dt, peak, np.linalg.norm(noise)])

    @property
    def plant(self):
        size = max(len(self.a), len(self.b))
        return control.ss(control.tf(*(np.pad(X, (0, size - len(X))) for X in self[:2]), self.dt))

    def peak(self, controller):
        """Return Ms under a `StateSpace` from y to u, which is infinite for an unstable loop."""
        if abs(control.feedback(self.plant, -controller).poles()).max() >= 1:
            return np.inf
        response = polyval(CIRCLE, self.b) / polyval(CIRCLE, self.a)
        return abs(1 / (1 - response * controller(1 / CIRCLE))).max()

    def judged(self, controller):
        """Return the same figures for a `StateSpace` from y to u, by python-control."""
        peak = self.peak(controller)
        if peak == np.inf:
            return np.full(3, np.inf)
        load = control.feedback(self.plant, -controller)
        noise = control.feedback(controller, self.plant, 1)
        times = self.dt * np.arange(STEPS)
        error = control.forced_response(load, times, np.ones(STEPS)).outputs
        moves = control.forced_response(noise, times, np.eye(1, STEPS)[0]).outputs
        return np.array([abs(error).sum() * self.dt, peak, np.linalg.norm(moves)])

    def best_pid(self):
        """Return the least IAE of a PID with a filter of second order, by a global search."""

        def cost(logs):
            kp, ti, td, lag = 10.0**logs
            top, pole = kp * np.array([1 + 1 / ti + td, -1 - 2 * td, td]), np.exp(-1 / lag)
            error, *bounded = self.figures(top * (1 - pole) ** 2, np.poly([1, pole, pole]))
            excess = np.log(np.divide(bounded, (PEAK, NOISE_GAIN))).clip(0).sum()
            return min(np.log(error) + 50 * excess, 1e3)

        ranges = [(-1.5, 1.5), (0, 2.5), (-1, 1.7), (-1, 1.3)]
        search = {"seed": 0, "popsize": 8, "maxiter": 80, "tol": 0, "polish": False}
        return np.exp(scipy.optimize.differential_evolution(cost, ranges, **search).fun)


def sampled(G, dead_time, dt, dwell):
    """Return a process at a step. Part of a step of dead time is shared between two whole ones."""
    b, a = (X[0][0] for X in control.tfdata(control.c2d(G, dt)))
    whole, part = divmod(round(dead_time / dt, 9), 1)
    b = np.convolve(b, [1 - part, part]) if part else b
    return Process(np.pad(b, (len(a) - len(b) + int(whole) + bool(part), 0)), a, dt, dwell)


s = control.tf("s")
# Each has its transfer function, dead time, step, and the mean length of its test's holds.
PLANTS = {
    "mostly delay": (1 / (0.2 * s + 1), 1, 0.1, 8),
    "balanced": (1 / (s + 1), 1, 0.1, 14),
    "mostly lag": (1 / (10 * s + 1), 1, 0.2, 38),
    "nearly integrating": (1 / (50 * s + 1), 1, 0.25, 38),
    "two lags": (1 / (5 * s + 1) ** 2, 1, 0.25, 30),
    "four lags": (1 / (s + 1) ** 4, 0, 0.2, 14),
    "integrating": (1 / (s * (0.7 * s + 1)), 0.3, 0.1, 42),
    "inverse response": ((1 - 0.5 * s) / (s + 1) ** 3, 0, 0.2, 10),
    "resonant": (1 / ((s + 1) * (s**2 + 0.6 * s + 1)), 0, 0.2, 27),
}
BATCH = {name: sampled(*plant) for name, plant in PLANTS.items()}


def designed(model, form):
    specifications = {"max_sensitivity": PEAK, "control_noise": NOISE * NOISE_GAIN}
    return wlq.design(model, form=form, seed=0, **specifications)


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    first, count = map(int, sys.argv[1:3] or (100, 5))
    print(f"{'IAE over the best PID':24}{'observer':>10}{'PID':>10}")
    found = []
    for name, process in BATCH.items():
        models, best = [process.model(first + i) for i in range(count)], process.best_pid()
        rows = [
            [process.judged(designed(model, form).controller.statespace) for model in models]
            for form in ("observer", "PID")
        ]
        found.append(np.array(rows) / [best, 1, 1])
        print("{:24}{:10.2f}{:10.2f}".format(name, *np.median(found[-1][..., 0], axis=1)))
    error, peak, noise = np.moveaxis(np.hstack(found), 2, 0)
    summary = {"median": np.median(error, axis=1), "worst": error.max(axis=1)}
    for name, row in (
        summary | {"worst Ms": peak.max(1), "worst noise gain": noise.max(1)}
    ).items():
        print("{:24}{:10.2f}{:10.2f}".format(name, *row))
