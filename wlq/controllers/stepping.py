"""The one description of a controller, and the one matrix that runs it."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from wlq.controllers.bounds import Limits
from wlq.controllers.governor import Governor
from wlq.controllers.planning import InputMaps, planned
from wlq.numerics.game.law import Law
from wlq.numerics.linalg.dense import Array, padded, selectors
from wlq.numerics.synthesis.laws import first_move_alone, steady_state
from wlq.numerics.synthesis.mpc import Corrector, Program
from wlq.numerics.synthesis.pid import Gains
from wlq.plants.data import details, origin_of
from wlq.plants.system import System
from wlq.plants.targets import Targets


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
    gains: tuple[Gains, ...] = ()
    """Those of each loop's PID, if that is what the law is."""
    preview: Array | None = None
    """V, by (k − 1, set point, set point): the law is steered to r(t) + Σ Vₖ Δr(t + k)."""

    @property
    def profile_rows(self) -> int:
        """How many rows of set points it uses, the present one included."""
        return 1 if self.preview is None else len(self.preview) + 1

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


class StateParts(NamedTuple):
    """Where each part of a stepper's state z is."""

    own: slice
    """The law's states that reach the control."""
    last_control: slice
    hidden: slice
    """The law's states that only predict a missing reading."""


class InputParts(NamedTuple):
    """Where each part of [y; z; target; 1] is."""

    reading: slice
    state: slice
    target: slice
    """The steady state [xd; ud] at the set point."""


class Starts(NamedTuple):
    """A stepper's first z, as maps on [y; u; target; 1]."""

    unknown: Array
    """Nothing is known of the plant."""
    at_rest: Array
    """It is run about a set point, and so may be at rest where y shows it."""
    held: Array
    """The control u has held it there."""


def _slices(*sizes: int) -> Iterator[slice]:
    return itertools.starmap(slice, pairwise(itertools.accumulate(sizes, initial=0)))


class Stepper:
    """Runs [u; z⁺] = matrix·[y; z; target; 1], in the user's own units and origins.

    Attributes
    ----------
    state, inputs
        The parts of z, and those of [y; z; target; 1].
    feed
        If u + v is applied in place of u, z⁺ moves by feed·v. That is the anti-windup.
    expected
        A missing reading is taken to be expected·[y; z; target; 1].
    shown
        How much of z the user sees. With limits, that includes the last control.
    program
        What finds the correction v that keeps within the limits.
    rows
        How many rows of a profile it uses, which is 1 with no preview.
    preview, foreseen
        What the changes from each of those rows to the next add to the set point, and to the
        program's free response.
    sensors
        The least and the greatest valid value of each reading, if any has a range.
    """

    def __init__(self, realization: Realization, *, tracking: bool = False) -> None:
        plant, sensor, law, feedforward, *_ = realization
        p, m = sensor.D.shape
        n = sensor.nstates
        q = law.order - law.hidden
        self._realization = realization
        self.p = p
        self.m = m
        self.size = law.order + m
        self.state = StateParts(*_slices(q, m, law.hidden))
        self.inputs = InputParts(*_slices(p, self.size, n + m))
        self.limits = realization.limits
        self.horizon = realization.horizon
        self.shown = q + m if self.limits else q

        y, own, last_control, hidden, target, one = selectors(p, q, m, law.hidden, n + m, 1)
        y0, u0 = (origin[:, None] @ one for origin in origin_of(sensor))
        ud = target[n:]
        # The law acts on the distance from the target, which moves as the plant would from there.
        now = plant.at(0)
        next_target = np.vstack([np.hstack([now.A, now.B]) @ target, ud])
        next_target[n - details(plant).integrators : n] = 0.0
        signals = np.vstack([np.hstack([sensor.C, sensor.D]), np.eye(m, n + m, n)])
        yd = signals[:p] @ target
        resting = law.equilibrium @ signals
        self.deviation = np.vstack([y - y0 - yd, np.vstack([own, hidden]) - resting @ target, one])

        rows = law.Theta @ self.deviation + np.vstack([u0 + ud, resting @ next_target])
        if tracking and feedforward is not None:
            rows[..., -1] -= feedforward @ law.injection.T
        # The law's rows are [u; own; hidden]. Here u is repeated, as the next last control.
        order = np.r_[: m + q, :m, m + q : m + law.order]
        self.matrix = rows[..., order, :].copy()
        self.feed = law.injection[order[m:]]
        self.steady_reading = (y0 + yd)[:, self.inputs.target.start :]
        self.expected = y0 + yd + (0.0 if law.Y is None else law.Y @ self.deviation[p:])

        self.range = self.limits.bounds.on_controls(plant) if self.limits else None
        self.program: Program | None = None
        self.governor: Governor | None = None
        self.foreseen: Array | None = None
        self.rows = realization.profile_rows
        V = realization.preview
        self.preview = None if V is None else np.hstack(list(V))
        self.sensors = self.limits.bounds.sensors if self.limits else None
        if self.limits:
            maps = InputMaps(self.deviation, target, last_control)
            self.program, self.governor, self.foreseen = planned(plant, law, self.limits, maps, V)
        self._corrector = Corrector(self.program) if self.program else None
        self._target_size = n + m

    @cached_property
    def targets(self) -> Targets:
        """What turns a set point into a target."""
        return Targets(self._realization.plant)

    @cached_property
    def starts(self) -> Starts:
        """The first z, by how much is known of the plant."""
        realization = self._realization
        plant, sensor, law, *_ = realization
        p, m = sensor.D.shape
        n = plant.nstates
        y, u, target, one = selectors(p, m, n + m, 1)
        y0, u0 = (origin[:, None] @ one for origin in origin_of(sensor))

        def state(xi: Array, last_control: Array) -> Array:
            return np.insert(xi, [self.state.own.stop], last_control, axis=0)

        count = len(self.targets.names)
        outputs = plant.C[:count] @ y if realization.reads_states else (y - y0)[:count]
        holding = self.targets.matrix[n:] @ outputs
        at_rest = state(law.equilibrium @ np.vstack([y - y0, holding]), u0 + holding)

        goal = np.vstack([np.hstack([sensor.C, sensor.D]) @ target, target[n:]])
        from_goal = np.vstack([np.vstack([y - y0, u - u0]) - goal, one])
        held = state(law.equilibrium @ goal + steady_state(law) @ from_goal, u)
        if realization.gains or (realization.offset_free and details(plant).innovations):
            # Any error would kick the first control, so some states must take that up.
            asked = self.matrix[:m] @ np.vstack([y, held, target, one])
            if realization.gains:  # A PID's integral does, as in the textbooks.
                movable = held[:, p : p + m].copy()
                movable[self.state.last_control] = 0.0
            else:
                movable = padded(first_move_alone(law), self.size - self.state.own.stop, 0)
            effect = self.matrix[:m, self.inputs.state] @ movable
            held = held + movable @ np.linalg.lstsq(effect, u - asked)[0]
        if details(plant).innovations:  # A predictor has no state of its own to start from.
            return Starts(at_rest, at_rest, held)
        return Starts(state(law.start(y - y0), 0 * u), at_rest, held)

    def first(self, y: Array, target: Array | None, applied: Array | None) -> Array:
        """Return the first z for a reading, or for one in each column."""
        start = self.starts.unknown if target is None else self.starts.at_rest
        columns = y.shape[1:]
        if target is None:
            target = np.zeros((self._target_size, *columns))
        if applied is None:
            applied = np.zeros((self.m, *columns))
        else:
            start = self.starts.held
        z = start @ np.concatenate([y, applied, target, np.ones((1, *columns))])
        if self.range:
            z[self.state.last_control] = clipped(z[self.state.last_control].T, *self.range).T
        return z

    def told(self, z: Array, applied: Array) -> Array:
        """Return the state that there would be if the last control had been the applied one."""
        return z + self.feed @ (applied - z[self.state.last_control])

    def target_of(self, setpoint: Array) -> Array:
        """Return the target for a whole set point that has been checked, or for each row."""
        return self.targets.matrix.dot((setpoint - self.targets.origin).T)

    def _ends(self, target: Array | None) -> Array:
        return np.append(np.zeros(self._target_size) if target is None else target, 1.0)

    def screened(self, y: Array) -> Array:
        """Return a reading, or each column of them, with NaN for whatever is out of its range."""
        if self.sensors is None:
            return y
        low, high = self.sensors
        return np.where((low <= y.T) & (high >= y.T), y.T, np.nan).T

    def started(self, y: Array, target: Array | None, applied: Array | None) -> Array:
        """Return the first z for a reading, or for each column, that is NaN where it is missing."""
        steady = self.steady_reading[:, -1]
        if target is not None:
            steady = steady + (self.steady_reading[:, :-1] @ target).T
        return self.first(np.where(np.isnan(y.T), steady, y.T).T, target, applied)

    def filled(self, y: Array, z: Array, target: Array | None) -> Array:
        """Return [y; z; target; 1], with what is expected in place of what was not read."""
        known = np.concatenate([y, z, self._ends(target)])
        self.fill(known)
        return known

    def fill(self, known: Array) -> None:
        """Put what is expected in place of each NaN in the reading, in each column if need be."""
        y = known[: self.p]
        missing = np.isnan(y)
        if missing.any():
            y[missing] = (self.expected[:, self.p :] @ known[self.p :])[missing]

    def _previewed(self, known: Array, profile: Array) -> tuple[Array, Array]:
        """Return what is known with the target that leads a profile, and the profile's changes."""
        assert self.preview is not None
        columns = known.reshape(len(known), -1)
        rows = np.repeat(profile[..., None], columns.shape[1], axis=2)
        if self.governor:  # Each row is kept clear of the limits, as one set point would be.
            each_row = np.tile(columns, self.rows)
            each_row[self.inputs.target] = rows.reshape(len(rows), -1)
            rows = self.governor(each_row)[self.inputs.target].reshape(rows.shape)
        changes = self.targets.shown @ np.diff(rows, axis=1).swapaxes(0, 1)
        changes = changes.reshape(-1, *known.shape[1:])
        lead = self.targets.matrix @ (self.preview @ changes)
        known = known.copy()
        known[self.inputs.target] = rows[:, 0].reshape(lead.shape) + lead
        return known, changes

    def advance(
        self, known: Array, stage: int = 0, plans: bool = True, profile: Array | None = None
    ) -> tuple[Array, Array | None]:
        """Return [u; z⁺] for [y; z; target; 1], or for one in each column, and any correction.

        With a preview, `profile` has a column of targets for each step from now on.
        """
        matrix = self.matrix[stage] if self.horizon else self.matrix
        if not (self.limits and self.range):
            if profile is not None:
                known = self._previewed(known, profile)[0]
            return matrix.dot(known), None
        last = known[self.inputs.state][self.state.last_control]
        last[:] = clipped(last.T, *self.range).T
        changes = None
        if profile is not None:
            known, changes = self._previewed(known, profile)
        elif self.governor:
            known = self.governor(known)
        decided = matrix.dot(known)
        wanted = decided[: self.m].T
        z = decided[self.m :]

        low, high = self.range
        least = np.maximum(last.T - self.limits.bounds.rate, low)
        most = np.minimum(last.T + self.limits.bounds.rate, high)
        u = clipped(wanted, least, most)
        if self.program and plans:
            path = self.program.free.dot(known).T
            if changes is not None:
                path += (self.foreseen @ changes).T
            # A plan is needed only where the law's own path would cross a limit.
            crosses = ((path < self.program.low) | (path > self.program.high)).any(axis=-1)
            if known.ndim > 1:
                for i in np.flatnonzero(crosses):
                    u[i] = self._corrected(wanted[i], path[i], least[i], most[i])
            elif crosses:
                u = self._corrected(wanted, path, least, most)

        correction = (u - wanted).T
        z += self.feed.dot(correction)
        decided[: self.m] = z[self.state.last_control] = u.T
        return decided, correction

    def _corrected(self, wanted: Array, path: Array, least: Array, most: Array) -> Array:
        """Correct one control. It is clipped too, against the solver's tolerance or failure."""
        found = self._corrector.first(path) if self._corrector else None
        if not found:
            return clipped(wanted, least, most)
        v, side = found  # Rounding can leave a held control just short of its limit.
        return np.where(side > 0, most, np.where(side < 0, least, clipped(wanted + v, least, most)))


def clipped(u: Array, low: Array, high: Array) -> Array:
    """Bring controls within limits, even those that are not numbers."""
    return np.fmin(np.fmax(u, low), high)
