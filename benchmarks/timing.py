"""Time several pieces of work against each other, in the same run."""

import os
import statistics
import time
import tracemalloc
from functools import partial


def one_thread():
    """Ask every BLAS for one thread. Call this before importing NumPy."""
    for name in ("OPENBLAS", "OMP", "MKL", "NUMBA"):
        os.environ[f"{name}_NUM_THREADS"] = "1"


def typical_times(works, seconds=4.0, least_rounds=3):
    """Return each work's time, from the median over rounds of its ratio to the first work's.

    The works take turns in blocks of similar length, so that a busy spell slows them alike.
    """
    rounds, end = [], time.perf_counter() + seconds
    while len(rounds) < least_rounds or time.perf_counter() < end:
        rounds.append([_mean_time(work) for work in works.values()])
    first = statistics.median(times[0] for times in rounds)
    return {
        name: first * statistics.median(times[i] / times[0] for times in rounds)
        for i, name in enumerate(works)
    }


def _mean_time(work):
    start, calls = time.perf_counter(), 0
    while (spent := time.perf_counter() - start) < 0.05:
        work()
        calls += 1
    return spent / calls


def dlqr_call():
    """Return the unit of time: one call of control.dlqr on the grid.

    The grid's Q misses a mode on the unit circle, so Slycot fails on some processors. A little
    weight on every state prevents that, and takes the same time.
    """
    import control
    import numpy as np

    import wlq

    grid = wlq.examples.ieee39(horizon=None)
    return partial(control.dlqr, grid.system.A, grid.system.B, grid.Q + 1e-6 * np.eye(20), grid.R)


def peak_memory(work):
    """Return the most bytes that the work had allocated at once."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
