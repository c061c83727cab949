"""What a running loop really cost, from a log of its controls and outputs."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from wlq.controllers.closed_loop import stage_costs
from wlq.identification.records import Run
from wlq.numerics.linalg.dense import TINY, Array
from wlq.numerics.statistics.moments import resolution
from wlq.numerics.synthesis.mpc import settling_steps
from wlq.plants.data import details, origin_of
from wlq.plants.targets import Targets
from wlq.problems.solution import Solution

_SETTLED = 0.01
"""A loop has settled once its slowest mode has fallen to this fraction."""

_COMPARED = 3000
"""So many rows are plenty to tell whose controls they are, and take under a second."""


_LEVELS = 8
"""A signal with fewer levels than this is a test signal, and was not rounded to them."""

_OWN = 0.5
"""A controller made a log if it misses its controls by under this fraction of their spread."""

_SATURATED = 0.02
"""A control that stays at an extreme in more rows than this fraction was limited."""


class LoggedCost(NamedTuple):
    """The costs of the rows in which a loop had settled, and what else its log shows."""

    stages: Array
    rows: Array
    """Their places in the log."""
    is_own: bool
    """Whether the design's controller would have set those controls."""
    is_off: bool
    """Whether an output stayed clearly to one side of its set point."""
    limited: dict[str, float]
    """The fraction of those rows in which each control that had limits was held by them."""


def logged_cost(
    solution: Solution[Any], runs: Sequence[Run], setpoints: Sequence[Array]
) -> LoggedCost:
    """Charge what the guarantee covers. With integral action, R is on u less its own mean."""
    problem = solution.problem
    costs = []
    controls = []
    errors = []
    targets = Targets(problem.system)
    n = problem.system.nstates
    p = len(problem.Q)
    assert solution.poles is not None
    settling = settling_steps(np.diag(solution.poles), _SETTLED)
    rows = []
    firsts = np.cumsum([0, *(len(run.u) for run in runs)])
    for (u, y), r, first in zip(runs, setpoints, firsts, strict=False):
        moves = np.diff(u, axis=0, prepend=u[:1])
        steps = np.flatnonzero(np.diff(r, axis=0).any(axis=1)) + 1
        for hold in np.split(np.arange(len(u)), steps):
            t = hold[min(settling, len(hold) // 2) :]
            steady = origin_of(problem.system)[1] + targets.matrix[n:] @ (r[t[0]] - targets.origin)
            steady = u[t].mean(axis=0) if solution.offset_free else steady
            signals = y[t, :p] - r[t], u[t] - steady, moves[t]
            costs.append(sum(map(stage_costs, signals, (problem.Q, problem.R, problem.moves))))
            rows.append(first + t)
            controls.append(u[t])
            errors.append(signals[0][:, targets.held])
    cost = np.concatenate(costs)
    error = np.vstack(errors)
    names = problem.system.control_labels
    longest = max(zip(runs, setpoints, strict=True), key=lambda pair: len(pair[1]))
    is_own = any(_is_own(solution, *longest, first) for first in (0, 1))
    is_off = bool((abs(error.mean(axis=0)) > 3 * error.std(axis=0)).any())
    fractions = zip(names, map(_saturation, np.vstack(controls).T), strict=True)
    limited = {name: fraction for name, fraction in fractions if fraction > _SATURATED}
    return LoggedCost(cost, np.concatenate(rows), is_own, is_off, limited)


def _saturation(u: Array) -> float:
    """Return the fraction of rows in which a control, or its change, piles up at an extreme."""
    fractions = [0.0]
    for signal in (u, np.diff(u).round(9)):
        values, counts = np.unique(signal, return_counts=True)
        for end, inner in ((0, np.s_[1:3]), (-1, np.s_[-3:-1])) if len(values) > 1 else ():
            piled = counts[end] > 3 * counts[inner].max() and (signal is u or values[end] != 0)
            fractions.append(piled * counts[end] / len(signal))
    return float(max(fractions))


def _is_own(solution: Solution[Any], run: Run, setpoints: Array, first: int) -> bool:
    """Tell whether the controller, within the log's range and rates, would have made those moves.

    It starts afresh at the `first` row, or takes over there from the row before. A slow observer
    takes long to forget how it started, so second differences are compared.
    Rounding in the log changes them, so it is also run on a log that is rounded anew.
    """
    u, y = (X[:_COMPARED] for X in run)
    rng = np.random.default_rng(0)
    p = y.shape[1] - details(solution.problem.system).measured
    rate = abs(np.diff(u, axis=0)).max(axis=0)
    step = solution.controller.step

    def asked(u: Array, y: Array) -> Array:
        state = None
        found = []
        for t in range(first, len(u)):
            measured = y[t, p:] if p < y.shape[1] else None
            last = u[t - 1] if t else None
            wanted, state = step(
                state, y[t, :p], setpoint=setpoints[t], measured=measured, applied=last
            )
            found.append(wanted.clip(u[t - 1] - rate, u[t - 1] + rate))
        within = np.clip(found, u.min(axis=0), u.max(axis=0))
        return np.diff(within, 2, axis=0)[len(u) // 2 - first :]

    steps = [np.minimum(resolution(X), np.ptp(X, axis=0) / _LEVELS) for X in (u, y)]
    rounded = [X + q * rng.uniform(-0.5, 0.5, X.shape) for X, q in zip((u, y), steps, strict=True)]
    own = asked(u, y)
    other = asked(*rounded)
    later = np.diff(u, 2, axis=0)[len(u) // 2 :]
    moved = later.any(axis=1) if later.any() else np.s_[:]
    differences = later, own - other, own - later
    spread, rounding, miss = (np.median(abs(X[moved]), axis=0) for X in differences)
    return bool((miss <= _OWN * spread + 2 * rounding + steps[0] + TINY).all())
