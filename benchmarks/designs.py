"""The sections of speed.py that time whole designs, and identification."""

import os
import warnings

import control
import numpy as np
import pandas as pd
import scipy.signal
from measured_logs import PLANTS
from nfoursid.nfoursid import NFourSID
from processes import BATCH
from rigs import RIGS
from timing import dlqr_call, peak_memory, typical_times

import wlq


def in_calls(works, memory=True):
    """Print each work's time in calls of control.dlqr on the grid."""
    for name, work in works.items():
        times = typical_times({"wlq": work, "peer": dlqr_call()}, 3.0, least_rounds=1)
        calls, peak = times["wlq"] / times["peer"], peak_memory(work) if memory else 0
        print(
            f"  {name}: {times['wlq']:.2f} s, or {calls:.0f} calls"
            + (f", and {peak / 2**20:.0f} MiB" if memory else ""),
            flush=True,
        )


def correlated(n, rows=5000):
    """Return a plant with n states, controls and disturbances, and a log with a long memory."""
    rng = np.random.default_rng(n)
    A, B, Xi, mixing = rng.normal(size=(4, n, n)) / np.sqrt(n)
    shocks = rng.normal(size=(rows, n)) @ (np.eye(n) + mixing / 2)
    log = scipy.signal.lfilter([1, 0.5], [1, -1.2, 0.35], shocks, axis=0)
    return wlq.System.from_matrices(0.9 * A / abs(np.linalg.eigvals(A)).max(), B, Xi), log


def unstable(n, rows=5000):
    """Return a Gaussian plant that cannot have the default margin, and a log of AR(0.9)."""
    rng = np.random.default_rng(0)
    A, B, Xi = rng.normal(size=(3, n, n))
    log = scipy.signal.lfilter([1], [1, -0.9], rng.normal(size=(rows, n)), axis=0)
    return wlq.System.from_matrices(1.1 * A / abs(np.linalg.eigvals(A)).max(), B, Xi), log


def large_works():
    A, inputs, dt, Q = PLANTS["mast"]
    mast = wlq.System(control.ss(A, inputs, [[1, 0, 0]], 0), disturbances=1, dt=dt)
    named = os.environ.get("WLQ_LOG")  # A text file with one column, such as an hourly demand.
    log = (np.loadtxt(named) if named else wlq.examples.solar_battery().samples)[:1000]
    log, (wide, rows), (ten, long) = (log - log.mean()) / log.std(), unstable(48), correlated(10)
    return {
        "the mast from its position, memory=28": lambda: wlq.design(
            mast, Q, 0.1, log, memory=28, measurement_covariance=1e-4, seed=0
        ),
        "48 states, controls and disturbances": lambda: wlq.design(wide, 1, 1, rows, seed=0),
        "10 of each, memory=30": lambda: wlq.design(ten, 1, 1, long, memory=30, seed=0),
    }


def large_designs():
    """Large designs, in calls of control.dlqr on the grid."""
    in_calls(large_works(), memory=False)


def three_by_three(rows):
    """Return a simulated log of a plant with six states, three controls and three outputs."""
    rng = np.random.default_rng(0)
    u = np.repeat(rng.choice([-1.0, 1.0], (rows // 10, 3)), 10, axis=0)
    pushes = u @ rng.normal(size=(3, 6)) + rng.normal(0, 0.1, (rows, 6))
    poles = np.linspace(0.5, 0.95, 6)
    x = [scipy.signal.lfilter([0, 1 - z], [1, -z], v) for z, v in zip(poles, pushes.T, strict=True)]
    return np.hstack(
        [u, np.transpose(x) @ rng.normal(size=(6, 3)) + rng.normal(0, 0.02, (rows, 3))]
    )


def ten_by_ten(rows):
    """Return a simulated log of ten lags, each of which is pushed a little by every control."""
    rng = np.random.default_rng(0)
    u = (-1.0) ** (rng.random((rows, 10)) < 1 / 45).cumsum(axis=0)
    pushes = rng.normal(u, 0.03) @ rng.normal(np.eye(10), 0.15) / 15
    poles = np.exp(-1 / rng.uniform(8, 30, 10))
    y = [scipy.signal.lfilter([0, 1], [1, -z], v) for z, v in zip(poles, pushes.T, strict=True)]
    return np.hstack([u, rng.normal(np.transpose(y), 0.01)])


def identified(rig, log):
    return wlq.identify(log, controls="u", outputs="y", dt=rig.dt)


def rig_works():
    heater, large = RIGS["heater"], three_by_three(100_000)
    log = heater.test(1000, 0)
    model, ten = BATCH["two lags"].model(0), ten_by_ten(5000)
    return {
        "design with no weights": lambda: wlq.design(model, seed=0),
        "the same as a PID": lambda: wlq.design(model, form="PID", seed=0),
        "identify, 5000 rows of ten controls and outputs": lambda: wlq.identify(
            ten, controls=range(10), outputs=range(10, 20)
        ),
        "identify, 1000 rows": lambda: identified(heater, log),
        "identify and design": lambda: wlq.design(identified(heater, log), 1, heater.R, seed=0),
        "both, for 100,000 rows of three controls and outputs": lambda: wlq.design(
            wlq.identify(large, controls=[0, 1, 2], outputs=[3, 4, 5]), 1, 0.1, seed=0
        ),
    }


def subspace(rig, log):
    """Fit with nfoursid, which is told the true order, as it does not choose one."""
    peer = NFourSID(pd.DataFrame(log), ["y"], ["u"], num_block_rows=20)
    peer.subspace_identification()
    model = peer.system_identification(rank=len(rig.A))[0]
    return control.ss(model.a, model.b, model.c, model.d, rig.dt)


def error(rig, model):
    """Return the relative root mean square error of a frequency response, over three decades."""
    angles = np.geomspace(np.pi / 1000, np.pi, 200)
    if rig.feedback:  # The plant integrates, so compare the loops under the test's feedback.
        ours, true = (
            G / (1 + rig.feedback * G) for G in (model(np.exp(1j * angles)), rig.response(angles))
        )
    else:
        ours, true = model(np.exp(1j * angles)), rig.response(angles)
    return np.linalg.norm(ours - true) / np.linalg.norm(true)


def identification():
    """From a simulated rig's log: in calls of control.dlqr, and beside nfoursid on 1000 rows."""
    in_calls(rig_works())
    fed = [(name, RIGS[name]._replace(feedback=k)) for name, k in (("heater", 5), ("pipe", 1))]
    pooled = {"open": [], "closed": []}
    for name, rig in [*RIGS.items(), *fed]:
        logs = [rig.test(1000, 300 + seed) for seed in range(40)]
        fits = {
            "wlq": lambda log=logs[0], rig=rig: identified(rig, log).statespace,
            "nfoursid": lambda log=logs[0], rig=rig: subspace(rig, log),
        }
        with warnings.catch_warnings(action="ignore"):
            errors = [[error(rig, fit(log)) for fit in fits.values()] for log in logs]
            times = typical_times(fits, 1.0)
        pooled[loop := "closed" if rig.feedback else "open"] += errors
        ours, theirs = np.median(errors, axis=0)
        print(
            f"  {name}, {loop} loop: median error {ours:.1%}, nfoursid's {theirs:.1%}; "
            f"{times['wlq'] / times['nfoursid']:.1f}x its time"
        )
    for loop, errors in pooled.items():
        ours, theirs = np.median(errors, axis=0)
        print(f"  all in {loop} loop: {ours:.1%}, nfoursid's {theirs:.1%}")
