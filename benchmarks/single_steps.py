"""The gain from one simulated step test: `identify` beside plain least squares.

Run it with `make rigs`. Each plant has two lags and a dead time. Half the logs drift, a third are
quantized, and a third are from a sensor that updates slowly.
"""

import os
import re
import sys
import warnings

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import scipy.optimize

import wlq


def step_test(seed):
    """Return the control and the output of a plant whose gain is 1."""
    rng = np.random.default_rng(seed)
    slow, start = 10 * 20 ** rng.random(), rng.integers(3, 60)
    fast, dead = slow * rng.uniform([0.01, 0], [0.3, 1])
    t = np.arange(int(start + dead + slow * rng.uniform(6, 10)))
    late = (t - start - dead).clip(0)
    y = 1 + (fast * np.exp(-late / fast) - slow * np.exp(-late / slow)) / (slow - fast)
    y += seed % 2 * rng.uniform(-0.2, 0.2) * t / t[-1] + rng.normal(
        0, rng.uniform(0.002, 0.04), len(t)
    )
    quantum, hold = rng.uniform(0.02, 0.1), rng.integers(2, 5)
    return 1.0 * (t >= start), (y, quantum * np.round(y / quantum), y[t - t % hold])[seed % 3]


def least_squares(u, y):
    """Return the gain of the best lag with a dead time, beside a level and a slope."""
    t = np.arange(len(u)) - u.argmax()

    def fit(logs):
        lag, dead = np.exp(logs)
        columns = np.column_stack([-np.expm1(-(t - dead).clip(0) / lag), t**0, t])
        weights = np.linalg.lstsq(columns, y)[0]
        return y - columns @ weights, weights[0]

    return fit(
        scipy.optimize.least_squares(lambda x: fit(x)[0], np.log(len(t) / np.array([10, 20]))).x
    )[1]


def identified(u, y):
    """Return the gain and its printed band, or NaNs if the log is refused."""
    try:
        model = wlq.identify({"u": u, "y": y}, controls="u", outputs="y")
    except wlq.InputError:
        return np.nan, np.nan
    band = re.search(r"\+/- (\S+)", str(model))
    return model.statespace.dcgain(), float(band[1]) if band else np.nan


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    first, count = map(int, sys.argv[1:3] or (1000, 200))
    logs = [step_test(first + i) for i in range(count)]
    (ours, band), plain = (
        np.transpose([identified(*log) for log in logs]),
        [least_squares(*log) for log in logs],
    )
    print(f"Of {count} single steps, the gain is within 10% in")
    for name, gains in {"identify": ours, "least squares": np.array(plain)}.items():
        miss = abs(gains - 1)
        print(
            f"  {np.mean(miss < 0.1):.1%} for {name}, with a median error of "
            f"{np.nanmedian(miss):.1%}"
        )
    print(f"  The printed band covers the truth in {np.mean(abs(ours - 1) <= band):.1%}.")
