"""What a running loop really paid, from a log of its controls and outputs."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from wlq.numerics.linalg.dense import TINY, Array
from wlq.numerics.synthesis.mpc import settling_steps
from wlq.plants.data import details, origin_of
from wlq.plants.records import Run
from wlq.plants.targets import Targets
from wlq.problems.solution import Solution

_SETTLED = 0.01
_COMPARED = 3000
_OWN = 0.5
"""A controller made a log if it misses the log's controls by under this share of their spread."""


def logged_costs(
    solution: Solution[Any], runs: Sequence[Run], setpoints: Sequence[Array]
) -> Array | None:
    """Return the cost of each row in which the loop had settled at its set point.

    That is None if the solution's controller did not make the log.
    """
    problem, costs = solution.problem, []
    if not _is_own(solution, *max(zip(runs, setpoints, strict=True), key=lambda X: len(X[1]))):
        return None
    targets, n, p = Targets(problem.system), problem.system.nstates, len(problem.Q)
    assert solution.poles is not None
    settling = settling_steps(np.diag(solution.poles), _SETTLED)
    for (u, y), r in zip(runs, setpoints, strict=True):
        held = origin_of(problem.system)[1] + (r - targets.origin) @ targets.matrix[n:].T
        terms = (
            (y[:, :p] - r, problem.Q),
            (u - held, problem.R),
            (np.diff(u, axis=0, prepend=u[:1]), problem.moves),
        )
        cost = sum(np.einsum("ti,ti->t", X @ W, X) for X, W in terms)
        for hold in np.split(cost, np.flatnonzero(np.diff(r, axis=0).any(axis=1)) + 1):
            costs.append(hold[min(settling, len(hold) // 2) :])
    return np.concatenate(costs)


def _is_own(solution: Solution[Any], run: Run, setpoints: Array) -> bool:
    """Tell whether the controller, clipped to the log's range, would have set those controls."""
    (u, y), state, asked = (X[:_COMPARED] for X in run), None, []
    p = y.shape[1] - details(solution.problem.system).measured
    for t in range(1, len(u)):
        measured = y[t, p:] if p < y.shape[1] else None
        wanted, state = solution.controller.step(
            state, y[t, :p], setpoint=setpoints[t], measured=measured, applied=u[t - 1]
        )
        asked.append(np.clip(wanted, u.min(axis=0), u.max(axis=0)))
    later = len(u) // 2
    misses = np.median(abs(np.array(asked)[later - 1 :] - u[later:]), axis=0)
    spreads = np.median(abs(u[later:] - np.median(u[later:], axis=0)), axis=0)
    return bool((misses <= _OWN * spreads + TINY).all())
