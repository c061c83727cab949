"""The least correction to a linear law that keeps its predicted path within bounds."""

from __future__ import annotations

import threading
from typing import Any, NamedTuple

import numpy as np

from wlq.numerics.game.law import Law
from wlq.numerics.linalg.dense import Array, diagonal_scale, identity, padded

_FIRMNESS = 1e3
"""Passing a soft bound costs this squared, times the least correction that would prevent it."""

_TAIL_FIRMNESS = 3e4
"""The same for a control past the horizon. A soft bound gives way long before the plant is lost."""

_SLACK_LEFT = 0.1
"""The least part of a soft limit's slack that lasts to the end of the plan. A guess."""

_OUT_OF_REACH = 1e-9
"""A row that corrections move by less, beside the largest, is in a dead time, and is dropped."""

_RIDGE = 1e-9
"""This keeps the Hessian definite if some control costs nothing."""

_UNBOUNDED = 1e30
"""DAQP's infinity."""

_SOLVED = (1, 4)
"""DAQP's flags for an optimum, and for one that is inexact by its rounding."""

TOLERANCE = 1e-10
"""A bound may be passed by this fraction of the largest violation."""

FARTHEST = 1e7
"""A violation of this many times the gap between hard bounds hides them. The law is clipped."""

_DECAYED = 1e-3
"""A loop has settled once its slowest mode has fallen to this fraction."""

_LONGEST_TAIL = 3000
"""A plan looks at most so many steps past its horizon, which bounds the time to build it."""

_TAIL_CHECKS = 40
"""The limits are checked at about so many steps of that tail, ever further apart."""

_KNOTS = 2.0 ** np.arange(-4, 1)
"""The tail's corrections change at these fractions of the plant's time constant."""


def expected_loop(law: Law) -> tuple[Array, Array]:
    """Return F and G such that s⁺ = Fs + Gv on average, for s = [y; ξ; 1] and a correction v."""
    assert law.Y is not None
    m = law.windup.shape[1]
    onward = np.vstack([law.Y, identity(law.order + 1)])
    F = onward @ np.vstack([law.Theta[m:], identity(law.Theta.shape[1])[-1]])
    return F, onward[:, :-1] @ law.windup


def settling_steps(F: Array, fraction: float = _DECAYED) -> int:
    """Return the steps in which every mode that decays has fallen to a fraction of itself."""
    sizes = abs(np.linalg.eigvals(F))
    slowest = sizes[sizes < 1 - 1e-6].max(initial=0.1)
    return int(min(np.log(fraction) / np.log(slowest) + len(F), _LONGEST_TAIL))


def planned_steps(horizon: int, dead: int, slow: int, settling: int) -> tuple[Array, Array]:
    """Return the knots at which corrections are free, and the steps at which bounds are checked.

    Every step of the horizon is a knot. A few more span the plant's `slow` motion, and the last
    is held while the loop settles. Checks thin out once the horizon and a dead time have passed.
    """
    later = horizon + np.unique(np.append(0, slow * _KNOTS).round().astype(int))
    thinned = np.geomspace(1, slow + settling, _TAIL_CHECKS).round().astype(int)
    steps = np.concatenate([np.arange(horizon + dead + 1), horizon + dead + thinned, later + 1])
    return np.append(np.arange(horizon), later), np.unique(steps)


def interpolation(knots: Array, last: int, *, held: bool = True) -> Array:
    """Return, by (step, knot), how corrections run in straight lines between the knots."""
    steps = np.arange(last + 1)
    units = identity(len(knots))
    return np.transpose([np.interp(steps, knots, e, right=e[-1] * held) for e in units])


def predicted(law: Law, signals: Array, fractions: Array, steps: Array) -> Array:
    """Return signals·[y; ξ; 1; v] at some steps, as maps on [y; ξ; 1; v at each knot]."""
    F, G = expected_loop(law)
    size, m = G.shape
    wanted = set(steps.tolist())
    found = []
    s = np.eye(size, size + m * fractions.shape[1])
    for t in range(steps[-1] + 1):
        v = (identity(m)[:, None] * fractions[t][:, None]).reshape(m, -1)
        if t in wanted:
            found.append(signals[:, :size] @ s)
            found[-1][:, size:] += signals[:, size:] @ v
        s = F @ s
        s[:, size:] += G @ v
    return np.stack(found)


def cvar(errors: Array, risk: float) -> Array:
    """Return each column's conditional value at risk: the mean of its largest values."""
    count = max(int(risk * len(errors)), 1)
    return np.partition(errors, -count, axis=0)[-count:].mean(axis=0)


class Rows(NamedTuple):
    """Bounds low ≤ free·known + forced·v ≤ high on some signals, by (step, signal)."""

    free: Array
    forced: Array
    low: Array
    high: Array
    firmness: float = np.inf
    profile: Array | None = None
    """The fraction of a signal's one slack that each step gets. If None, each has its own."""

    def soft(self, steps: Array | None, *, on_controls: bool = False) -> Rows:
        """Let the bounds give way: each step's alone, or by one slack that decays over `steps`.

        A plan is then still good a step later, with less slack. So the loop stays stable, and a
        signal that is out of bounds is brought back.
        """
        profile = None
        if steps is not None:  # It decays about as the loop's slowest mode does.
            profile = np.maximum(_DECAYED ** (2 * steps / steps.max(initial=1)), _SLACK_LEFT)
        return self._replace(firmness=_TAIL_FIRMNESS if on_controls else _FIRMNESS, profile=profile)


class Program(NamedTuple):
    """Find the least ‖z‖ with low − give·z[slack₀] ≤ free·known + forced·z ≤ high + give·z[slack₁].

    z holds the whitened corrections, and then the slacks. Each row has unit length.
    """

    free: Array
    forced: Array
    low: Array
    high: Array
    give: Array
    slack: Array
    holds: Array
    """The control that a row bounds now, or −1."""
    first: Array
    """Takes the first entries of z to the present correction."""
    variables: int

    @property
    def clearance(self) -> float:
        """The least distance between two hard bounds that differ."""
        widths = (self.high - self.low)[self.holds >= 0]
        return float(widths[widths > 0].min(initial=np.inf))


def program(H: Array, weights: Array, parts: list[Rows]) -> Program:
    """Return the program for the least Σ weight·vᵀHv."""
    m = len(H)
    unit = diagonal_scale(H)
    root = np.linalg.cholesky(H / unit / unit[:, None] + _RIDGE * identity(m))
    first = np.linalg.inv(root).T / unit[:, None]
    variables = m * len(weights)
    kept = []
    for free, forced, *bounds, firmness, profile in parts:
        steps, count = free.shape[:2]
        blocks = forced.reshape(steps, count, len(weights), m) @ first / np.sqrt(weights)[:, None]
        forced = blocks.reshape(steps, count, m * len(weights))
        low, high = (np.broadcast_to(bound, (steps, count)) for bound in bounds)
        size = np.linalg.norm(forced, axis=2)
        shared = profile is not None
        for i in range(count):
            reach = size[:, i].max(initial=0.0)
            # No correction can help a signal that it does not reach yet.
            t = np.flatnonzero(size[:, i] > _OUT_OF_REACH * reach)
            t = t[np.isfinite(low[t, i]) | np.isfinite(high[t, i])]
            slack = np.zeros((len(t), 2), int)
            if firmness < np.inf and t.size:
                sides = np.isfinite([low[t[0], i], high[t[0], i]]).all()
                own = np.array([0, int(sides)]) if shared else np.arange(len(t))[:, None]
                slack += variables + own
                variables = slack.max() + 1
            give = reach / firmness * (1.0 if profile is None else profile[t])
            length = np.hypot(size[t, i], give)
            rows = (X[t, i] / length[:, None] for X in (free, forced))
            ends = (X / length for X in (low[t, i], high[t, i], give))
            kept.append((*rows, *ends, slack, np.where((t == 0) & (firmness == np.inf), i, -1)))
    free, forced, low, high, give, slack, holds = map(np.concatenate, zip(*kept, strict=True))
    return Program(free, forced, low, high, give, slack, holds, first, int(variables))


class Corrector(threading.local):
    """Solves a `Program` with DAQP. Each thread gets its own workspace."""

    def __init__(self, given: Program) -> None:
        import daqp

        self._program = given
        self._clearance = given.clearance
        self._rows, self._sides = np.nonzero(np.isfinite([given.low, given.high]).T)
        self._signs = 2.0 * self._sides - 1
        count = len(self._rows)
        normals = padded(given.forced, 0, given.variables - given.forced.shape[1])[self._rows]
        normals *= self._signs[:, None]
        normals[np.arange(count), given.slack[self._rows, self._sides]] -= given.give[self._rows]
        self._ends = np.where(self._sides, given.high[self._rows], -given.low[self._rows])
        self._holds = given.holds[self._rows] == np.arange(len(given.first))[:, None]
        self._cold = np.zeros(count, np.intc)
        self._model = daqp.Model()
        H = np.eye(given.variables)
        f = np.zeros(given.variables)
        self._model.setup(H, f, normals, np.ones(count), np.full(count, -_UNBOUNDED))
        self._model.settings = {"primal_tol": TOLERANCE, "zero_tol": 1e-14, "sing_tol": 1e-14}

    def first(self, path: Array) -> tuple[Array, Array] | None:
        """Return v(0), and the side on which a hard bound holds each entry; or None on failure.

        The bounds are scaled to the largest violation, since DAQP's tolerances are absolute. Each
        solve starts cold, so that its result does not depend on those before it.
        """
        clearance = self._ends - self._signs * path[self._rows]
        scale = -clearance.min()
        if not 0 < scale < FARTHEST * self._clearance:
            return None
        ends = np.minimum(clearance / scale, _UNBOUNDED)
        if self._model.update(bupper=ends, sense=self._cold.copy()) < 0:
            return None
        z, _, flag, info = self._model.solve()
        v = self._program.first @ (scale * z[: len(self._program.first)])
        if flag not in _SOLVED or not np.isfinite(v).all():
            return None
        return v, self._holds.dot(np.where(info["lam"] != 0, self._signs, 0.0))

    def __reduce__(self) -> tuple[Any, ...]:
        return Corrector, (self._program,)
