"""The one description of a controller, and the one matrix that runs it."""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from wlq.controllers.bounds import Limits, signal_origins, signal_rows
from wlq.controllers.governor import Governor
from wlq.numerics.game.law import Law
from wlq.numerics.linalg.dense import Array, identity, padded, selectors
from wlq.numerics.synthesis.laws import steady_state
from wlq.numerics.synthesis.mpc import Corrector, Program, Rows, interpolation, predicted, program
from wlq.numerics.synthesis.pid import Gains
from wlq.plants.data import details, origin_of, spreads_of
from wlq.plants.system import System
from wlq.plants.targets import Targets

_CLEARANCE = 0.5
"""A set point stays clear of a tightened limit by this share of the tightening."""

_UNMOVED = 1e-9


class Realization(NamedTuple):
    """All that there is to know of a controller."""

    plant: System
    """The plant, whose outputs have the set points."""
    sensor: System
    """The same plant, with what the controller reads as its outputs."""
    law: Law
    """The law about the plant's origin."""
    feedforward: Array | None = None
    """What each stage's control owes to the reference that it was designed for."""
    offset_free: float | None = None
    """The time constant with which it removes a steady-state error, if it does."""
    limits: Limits | None = None
    gains: Gains | None = None
    """Those of the PID that the law is, if it is one."""

    @property
    def horizon(self) -> int | None:
        """The number of stages, if the law varies in time."""
        return len(self.law.Theta) if self.law.Theta.ndim == 3 else None

    @property
    def reads_states(self) -> bool:
        """Whether the readings are the plant's states."""
        labels = details(self.sensor).labels
        return labels["y"] == labels["x"]

    @property
    def feedback(self) -> Law:
        """The law as the game sees it: what reaches u, with any feedthrough solved for."""
        return self.law.visible().through(self.sensor.D)


class State(np.ndarray):
    """A controller's own state, with what only a missing reading or `applied` needs attached."""

    kept: Array | None = None
    stage: int = 0

    def copy(self, order: Any = "C") -> State:
        """Return a copy that has what is attached too."""
        return attached(np.array(self), self.kept, self.stage)

    def __deepcopy__(self, _memo: Any = None) -> State:
        return self.copy()

    __copy__ = __deepcopy__

    def __reduce__(self) -> tuple[Any, ...]:
        return attached, (np.array(self), self.kept, self.stage)

    def __array_wrap__(self, array: Any, context: Any = None, scalar: bool = False) -> Any:
        return array[()] if scalar else array

    def __repr__(self) -> str:
        return repr(np.asarray(self))


def attached(shown: Array, kept: Array | None, stage: int) -> State:
    """Return a `State` from its parts."""
    state = shown.view(State)
    state.kept = kept
    state.stage = stage
    return state


class Stepper:
    """Runs [u; z⁺] = matrix·[y; z; target; 1], in the user's own units and origins.

    The target is [xd; ud]. The state z is the law's own, then the last control, and then the law's
    hidden states. If u + v is applied in place of u, z⁺ moves by feed·v. A missing reading is taken
    to be expected·[y; z; target; 1]. Limits are a correction v, found by `program`.
    """

    def __init__(self, realization: Realization, tracking: bool = False) -> None:
        plant, sensor, law, feedforward, _, self.limits, _ = realization
        p, m = sensor.D.shape
        n = sensor.nstates
        q = law.order - law.hidden
        y, own, last, hidden, target, one = selectors(p, q, m, law.hidden, n + m, 1)
        self.p = p
        self.m = m
        self.last = slice(q, q + m)
        self.size = law.order + m
        self.shown = q + (m if self.limits else 0)
        self.horizon = realization.horizon
        y0, u0 = (origin[:, None] @ one for origin in origin_of(sensor))

        # The law acts on the distance from the target, which moves as the plant would from there.
        now = plant.at(0)
        ud = target[n:]
        ahead = np.vstack([np.hstack([now.A, now.B]) @ target, ud])
        ahead[n - details(plant).integrators : n] = 0.0
        seen = np.vstack([np.hstack([sensor.C, sensor.D]), np.eye(m, n + m, n)])
        yd = seen[:p] @ target
        resting = law.equilibrium @ seen
        self.deviation = np.vstack([y - y0 - yd, np.vstack([own, hidden]) - resting @ target, one])
        rows = law.Theta @ self.deviation + np.vstack([u0 + ud, resting @ ahead])
        if tracking and feedforward is not None:
            rows[..., -1] -= feedforward @ law.injection.T
        order = np.r_[: m + q, :m, m + q : m + law.order]
        self.matrix = rows[..., order, :].copy()
        self.feed = law.injection[order[m:]]
        self.steady_reading = (y0 + yd)[:, p + self.size :]
        self.expected = y0 + yd + (0.0 if law.Y is None else law.Y @ self.deviation[p:])

        self._realization = realization
        self._target = target
        self._last = last
        self.range = self.limits.bounds.on_controls(plant) if self.limits else None
        self.governor: Governor | None = None
        self.program = self._program(self.limits) if self.limits else None
        self._corrector = Corrector(self.program) if self.program else None

    @cached_property
    def targets(self) -> Targets:
        """What turns a set point into a target."""
        return Targets(self._realization.plant)

    @cached_property
    def starts(self) -> Array:
        """The first z, as maps on [y; u; target; 1], by how much is known of the plant.

        First, nothing; second, that it is run about a set point, and so may rest where y shows it;
        and third, that u has held it there.
        """
        plant, sensor, law, *_ = realization = self._realization
        p, m = sensor.D.shape
        n = plant.nstates
        y, u, target, one = selectors(p, m, n + m, 1)
        y0, u0 = (origin[:, None] @ one for origin in origin_of(sensor))
        count = len(self.targets.names)
        outputs = plant.C[:count] @ y if realization.reads_states else (y - y0)[:count]
        holding = self.targets.matrix[n:] @ outputs
        goal = np.vstack([np.hstack([sensor.C, sensor.D]) @ target, target[n:]])
        held = np.vstack([np.vstack([y - y0, u - u0]) - goal, one])
        pairs = [
            (law.start(y - y0), 0 * u),
            (law.equilibrium @ np.vstack([y - y0, holding]), u0 + holding),
            (law.equilibrium @ goal + steady_state(law) @ held, u),
        ]
        if details(plant).innovations:  # A predictor has no state of its own to start from.
            pairs[0] = pairs[1]
        return np.stack([np.insert(xi, [self.last.start], last, axis=0) for xi, last in pairs])

    def first(self, y: Array, target: Array | None, applied: Array | None) -> Array:
        """Return the first z for a reading, or for one in each column."""
        known = 2 if applied is not None else int(target is not None)
        given = [(self.m, applied), (len(self._target), target)]
        parts = [np.zeros((size, *y.shape[1:])) if X is None else X for size, X in given]
        z = self.starts[known] @ np.concatenate([y, *parts, np.ones((1, *y.shape[1:]))])
        if self.range:
            z[self.last] = clipped(z[self.last].T, *self.range).T
        return z

    def target_of(self, setpoint: Array) -> Array:
        """Return the target for a whole set point that has been checked."""
        return self.targets.matrix.dot(setpoint - self.targets.origin)

    def _ends(self, target: Array | None) -> Array:
        return np.append(np.zeros(len(self._target)) if target is None else target, 1.0)

    def started(self, y: Array, target: Array | None, applied: Array | None) -> Array:
        """Return the first z for a reading that is NaN wherever it is missing."""
        steady = self.steady_reading @ self._ends(target)
        return self.first(np.where(np.isnan(y), steady, y), target, applied)

    def filled(self, y: Array, z: Array, target: Array | None) -> Array:
        """Return [y; z; target; 1], with what is expected in place of what was not read."""
        missing = np.isnan(y)
        known = np.concatenate([np.where(missing, 0.0, y), z, self._ends(target)])
        if missing.any():
            known[: len(y)][missing] = self.expected[missing] @ known
        return known

    def advance(
        self, known: Array, stage: int = 0, plans: bool = True
    ) -> tuple[Array, Array | None]:
        """Return [u; z⁺] for [y; z; target; 1], or for one in each column, and any correction."""
        matrix = self.matrix[stage] if self.horizon else self.matrix
        if not (self.program and self.limits and self.range):
            return matrix.dot(known), None
        last = known[self.p :][self.last]
        m = self.m
        last[:] = clipped(last.T, *self.range).T
        known = self.governor(known) if self.governor else known
        decided = matrix.dot(known)
        wanted = decided[:m].T
        rate = self.limits.bounds.rate
        low, high = self.range
        least = np.maximum(last.T - rate, low)
        most = np.minimum(last.T + rate, high)
        u = clipped(wanted, least, most)
        path = self.program.free.dot(known).T
        crosses = ((path < self.program.low) | (path > self.program.high)).any(axis=-1) & plans
        if known.ndim == 1 and crosses:
            u = self._corrected(wanted, path, least, most)
        for i in np.flatnonzero(crosses) if known.ndim > 1 else ():
            u[i] = self._corrected(wanted[i], path[i], least[i], most[i])
        v = (u - wanted).T
        decided[m:] += self.feed.dot(v)
        decided[:m] = decided[m:][self.last] = u.T
        return decided, v

    def _corrected(self, wanted: Array, path: Array, least: Array, most: Array) -> Array:
        """Correct one control. It is clipped too, against the solver's tolerance or failure."""
        if not (self._corrector and (found := self._corrector.first(path))):
            return clipped(wanted, least, most)
        v, side = found  # Rounding can leave a held control just short of its limit.
        return np.where(side > 0, most, np.where(side < 0, least, clipped(wanted + v, least, most)))

    def _governor(self, limits: Limits, steady: Array) -> Governor | None:
        """Return what keeps the set point clear of the soft limits, given their steady values."""
        plant = self._realization.plant
        targets = self.targets
        soft = limits.bounds.soft(plant)
        unit = spreads_of(plant)[0][: len(targets.names)]
        slopes = steady @ self._target.T @ targets.matrix * unit
        sizes = np.linalg.norm(signal_rows(plant)[soft] @ targets.matrix * unit, axis=1)
        moved = (np.linalg.norm(slopes, axis=1) > sizes / 2) & (sizes > _UNMOVED * sizes.max())
        ends = np.array([limits.bounds.low[soft], limits.bounds.high[soft]])
        tight = np.array([limits.low[-1], limits.high[-1]])
        ends = np.where(np.isfinite(ends), tight + _CLEARANCE * (tight - np.nan_to_num(ends)), ends)
        ends[:, ends[0] > ends[1]] = tight[:, ends[0] > ends[1]].mean(axis=0)
        towards = slopes[moved] * unit / (slopes[moved] ** 2).sum(axis=1, keepdims=True)
        always = details(plant).innovations > 0
        found = Governor(steady[moved], ends.T[moved], towards, targets.matrix, always)
        return found if moved.any() else None

    def _program(self, limits: Limits) -> Program:
        plant, _, law, *_ = self._realization
        bounds, H, knots, steps, *_ = limits
        m = self.m
        moves = bounds.horizon
        size = len(self.deviation)
        tail = len(knots) > moves
        shares = interpolation(knots, steps[-1], held=tail)

        def rows(chosen: Array, at: Array) -> tuple[Array, Array]:
            ahead = predicted(law, expected_signals(plant, law)[chosen], shares, at)
            free = ahead[..., :size] @ self.deviation + signal_rows(plant)[chosen] @ self._target
            free[..., -1] += signal_origins(plant)[chosen]
            return free, ahead[..., size:]

        at = np.union1d(steps, steps[1:] - 1)
        free, forced = rows(plant.nstates + np.arange(m), at)
        changes = (
            np.diff(free, axis=0, prepend=self._last[None]),
            np.diff(forced, axis=0, prepend=0),
        )
        now = at < moves
        later = np.isin(at, steps) & (at >= moves) & tail
        parts = []
        limited = [
            (free, forced, *bounds.on_controls(plant)),
            (*changes, -bounds.rate, bounds.rate),
        ]
        for X, Z, low, high in limited:
            parts.append(Rows(X[now], Z[now], low, high))
            parts.append(Rows(X[later], Z[later], low, high).soft(0 * at[later], on_controls=True))
        soft = Rows(*rows(bounds.soft(plant), steps), limits.low, limits.high)
        parts.append(soft.soft(steps if tail else None))
        if tail and soft.free.size:
            self.governor = self._governor(limits, soft.free[-1])
        return program(H, shares.sum(axis=0), parts)


def expected_signals(plant: System, law: Law) -> Array:
    """Return the states, controls and outputs as maps on [y; ξ; 1; v], by the law's estimate."""
    assert law.estimator is not None
    n, m = plant.B.shape
    x = padded(law.estimator[:n], 0, m)
    u = np.hstack([law.Theta[:m], identity(m)])
    return signal_rows(plant) @ np.vstack([x, u])


def clipped(u: Array, low: Array, high: Array) -> Array:
    """Bring controls within limits, even those that are not numbers."""
    return np.fmin(np.fmax(u, low), high)
