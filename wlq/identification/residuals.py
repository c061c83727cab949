"""An identified plant, whose state is [e; x], along a log."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from wlq.errors import bad_argument
from wlq.identification.excitation import SHORTEST_RUN
from wlq.identification.records import Run
from wlq.numerics.identification.prediction import free_response
from wlq.numerics.identification.regression import windows
from wlq.numerics.identification.selection import shifted
from wlq.numerics.linalg.dense import EPS, TINY, Array, identity, whitening
from wlq.numerics.linalg.response import response
from wlq.plants.conversion import in_steps
from wlq.plants.data import details, origin_of
from wlq.plants.system import System

PAST_CONTROLS = 3
"""An error in the model may depend on so many past controls, beyond the dead time."""

_RIDGE = 1e-8
"""What the log never excited is taken to have had this fraction of the variance of its parts."""

_BLOCK = 20_000
"""The regressors are summed over so many rows at a time, which bounds the memory."""


def delays_of(system: System) -> Array:
    """Return each control's dead time, in whole steps."""
    return in_steps(system.delay, system.dt).astype(int)


def past_labels(name: str, steps: int) -> list[str]:
    """Return the names of the states that hold a measured disturbance's past, the latest first."""
    return [f"{name}(t-{lag + 1})" for lag in range(steps)]


def measured_delays(system: System) -> Array:
    """Return each measured disturbance's dead time, in whole steps."""
    names = system.output_labels[len(system.C) - details(system).measured :]
    states = set(system.state_labels)
    possible = (past_labels(name, system.nstates) for name in names)
    return np.array([len(states.intersection(labels)) for labels in possible], int)


def acting(system: System, run: Run) -> tuple[Array, Array]:
    """Return the controls that act and the readings, about the origin, past the dead time."""
    delays = delays_of(system)
    y0, u0 = origin_of(system)
    rows = shifted([np.hstack([run.u - u0, run.y - y0])], delays.tolist(), int(delays.max()))
    u, y = np.hsplit(rows[0] if rows else np.zeros((0, len(u0) + len(y0))), [len(u0)])
    return u, y


def states_along(system: System, run: Run) -> Array:
    """Return [e; x] for each row of `acting`, from the first x that makes e least."""
    u, y = acting(system, run)
    p = len(system.C)
    K = system.A[p:, :p]
    C = system.C[:, p:]
    n = system.nstates - p
    F = system.A[p:, p:] - K @ C
    G = np.hstack([system.B[p:], K])
    if not len(u):
        return np.zeros((0, n + p))
    x = response(F, G, identity(n), np.zeros(G.shape), np.zeros(n), np.hstack([u, y]))
    free = free_response(F, identity(n), len(x))
    e = y - x @ C.T
    white = 1 / (e[len(e) // 2 :].std(axis=0) + EPS * abs(y).max(axis=0) + TINY)[:, None]
    seen = (white * C @ free).reshape(-1, n)
    missed = (e[: len(free)] * white.T).ravel()
    x[: len(free)] += free @ np.linalg.lstsq(seen, missed, 1e-7)[0]
    return np.hstack([y - x @ C.T, x])


def whitened_residuals(system: System, runs: Sequence[Run]) -> tuple[Array, Array]:
    """Return the prediction errors in units of their spread, and the breaks among them."""
    errors = (states_along(system, run)[:, : len(system.C)] for run in runs)
    parts = [part for part in errors if len(part)]
    if not parts:
        raise bad_argument("log", "expected more rows than the dead time, got fewer.")
    white = np.linalg.solve(system.Xi[: len(system.C)], np.vstack(parts).T).T
    # A loaded model's are in C's order, and sums over them should round in the same way.
    return np.ascontiguousarray(white), np.cumsum([len(X) for X in parts])[:-1]


def regressor_moments(system: System, runs: Sequence[Run], at_rest: bool = False) -> Array:
    """Return the mean of φφᵀ along a log, for φ = [e; x; past controls; u]."""
    lags = int(delays_of(system).max()) + PAST_CONTROLS
    total = 0.0
    count = 0
    for run in runs:
        states = states_along(system, run)
        if at_rest:  # The first step passes through every lag, though the log began just before it.
            run = Run(np.pad(run.u, ((lags, 0), (0, 0)), "edge"), run.y)
            states = np.pad(states, ((lags, 0), (0, 0)), "edge")
        states = states[PAST_CONTROLS:]
        for first in range(0, len(states), _BLOCK):
            u = windows([run.u[first : first + lags + _BLOCK] - origin_of(system)[1]], lags)
            phi = np.hstack([states[first : first + _BLOCK], u[:, 1:].reshape(len(u), -1), u[:, 0]])
            total = total + phi.T @ phi
            count = count + len(phi)
    return np.asarray(total) / count


def regressor_whitening(system: System, runs: Sequence[Run], at_rest: bool) -> Array:
    """Return Σ^-½, for the mean Σ of φφᵀ."""
    Sigma = regressor_moments(system, runs, at_rest)
    return whitening(Sigma + _RIDGE * np.diag(Sigma.diagonal()), 0.0)


def rows_between(system: System, runs: Sequence[Run], start: int, stop: int) -> list[Run]:
    """Return the segments that hold some rows of `whitened_residuals`."""
    lag = int(delays_of(system).max())
    first = 0
    parts = []
    for u, y in runs:
        rows = np.s_[max(start - first, 0) : max(stop - first, 0) + lag]
        first += len(u) - lag
        if len(u[rows]) >= lag + SHORTEST_RUN:
            parts.append(Run(u[rows], y[rows]))
    return parts
