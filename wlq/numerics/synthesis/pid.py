"""The PID law, sampled by backward differences, with one PID for each loop.

::

    f = f₋ + dt (y − f₋)/(Tf + dt)        the filtered measurement
    d = Td (f − f₋)/dt                    the derivative
    I = I₋ + kp dt (r − v)/Ti
    u = kp (b r − v − d) + I + any feedforward

The structure says what v is: f if the filter is on the "measurement", and y if it is on the
"derivative". In the "series" structure v is f + d, and u has no d of its own. Anti-windup is by
back-calculation, I += (applied − u) dt/Tt.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from wlq.numerics.game.law import Law
from wlq.numerics.linalg.dense import Array, identity, selectors
from wlq.numerics.synthesis.laws import holding_last

STRUCTURES = ("measurement", "derivative", "series")


class Feedforward(NamedTuple):
    """gain · (1 + lead s)/(1 + lag s) · exp(−dead_time s), from a measured disturbance to u."""

    reading: int
    gain: float
    lead: float
    lag: float
    dead_time: float
    """A whole number of steps. Times are in the unit of `dt`."""


class Gains(NamedTuple):
    """One loop's PID. Times are in the unit of `dt`."""

    kp: float
    ti: float
    td: float
    filter_time: float
    setpoint_weight: float
    tracking_time: float
    structure: str = "measurement"
    form: str = "PID"
    """The name of the equipment's form, which says what its settings are called."""
    output: int = 0
    """Among those that are held."""
    control: int = 0
    setpoint_time: float = 0.0
    """Of the filter on the set point. That is added to the law afterwards."""
    feedforward: tuple[Feedforward, ...] = ()

    @property
    def has_filter_state(self) -> bool:
        """Whether the law must remember f."""
        return self.td > 0 or self.filter_time > 0

    def terms(self, y: Any, f: Any, change: Any) -> tuple[Any, Any]:
        """Return v and d, given the measurement, its filtered value, and that one's slope."""
        derivative = self.td * change
        if self.structure == "series":
            return f + derivative, 0 * derivative
        return (f if self.structure == "measurement" else y), derivative

    def responses(self, difference: Array, dt: float) -> tuple[Array, Array]:
        """Return the responses of u to −y and to r, where s is some backward difference over dt."""
        f = 1 / (1 + self.filter_time * difference / dt)
        v, derivative = self.terms(1.0, f, f * difference / dt)
        integral = dt / self.ti / difference
        feedback = self.kp * (v * (1 + integral) + derivative)
        return feedback, self.kp * (self.setpoint_weight + integral)


class _Part(NamedTuple):
    """A part of a law, as rows on [y; ξ; 1]."""

    control: Array
    next_states: Array
    at_rest: Array
    """Its states in a steady state, as rows on [y; u]."""


def pid_law(loops: Sequence[Gains], dt: float, C: Array, tracked: Array) -> Law:
    """Return the law of some PIDs, each of which reads its own row of tracked·Cx.

    Each loop's states are any filtered y, its integral, and those of any feedforward.
    """
    p = len(C)
    m = len(loops)
    sizes = [_order(gains, dt) for gains in loops]
    y, *states, _ = selectors(p, *sizes, 1)
    u = np.zeros((m, y.shape[1]))
    parts = []
    windup = []
    for gains, own in zip(loops, states, strict=True):
        part = _loop(gains, dt, tracked[[gains.output]], (y, own), m)
        u[gains.control] = part.control
        parts.append(part)
        Psi = np.zeros((len(own), m))
        Psi[int(gains.has_filter_state), gains.control] = dt / gains.tracking_time
        windup.append(Psi)
    Theta = np.vstack([u, *(part.next_states for part in parts)])
    X = np.vstack([part.at_rest for part in parts])
    law = holding_last(Law(Theta, C, S=X[:, :p], Psi=np.vstack(windup), X=X))
    assert law.Y is not None
    return law._replace(Y=_fading(loops, dt, tracked) @ law.Y)


def _fading(loops: Sequence[Gains], dt: float, tracked: Array) -> Array:
    """Return the map from the last errors to those that stand in for missing readings.

    An error that was held would be integrated for ever. One that fades with the time constant Ti
    takes from the proportional term what it adds to the integral, so the control stays put.
    """
    lost = np.zeros(len(tracked))
    for gains in loops:
        lost[gains.output] = dt / (gains.ti + dt)
    return identity(tracked.shape[1]) - np.linalg.pinv(tracked) * lost @ tracked


def _order(gains: Gains, dt: float) -> int:
    own = 2 if gains.has_filter_state else 1
    return own + sum(_states(path, dt) for path in gains.feedforward)


def _states(path: Feedforward, dt: float) -> int:
    return round(path.dead_time / dt) + 1


def _loop(gains: Gains, dt: float, tracked: Array, rows: tuple[Array, Array], m: int) -> _Part:
    """Return one PID, given the rows that select the readings and its own states."""
    readings, states = rows
    p = len(readings)
    sizes = [int(gains.has_filter_state), 1, *(_states(path, dt) for path in gains.feedforward)]
    last, integral, *others = np.vsplit(states, np.cumsum(sizes)[:-1])
    y = tracked @ readings
    f = y
    change = 0 * y
    if gains.has_filter_state:
        change = (y - last) / (gains.filter_time + dt)
        f = last + dt * change
    v, derivative = gains.terms(y, f, change)
    integral = integral - gains.kp * dt / gains.ti * v
    control = integral - gains.kp * (v + derivative)

    # A law acts on the distance from its steady state, in which I = u + kp (1 − b) r, less any
    # feedforward. So that steady state holds the weight b.
    steady, steady_u = selectors(p, m)
    steady_y = tracked @ steady
    steady_integral = steady_u[[gains.control]] + gains.kp * (1 - gains.setpoint_weight) * steady_y
    paths = []
    for path, own in zip(gains.feedforward, others, strict=True):
        paths.append(_feedforward(path, dt, readings, own, steady))
        control = control + paths[-1].control
        steady_integral = steady_integral - path.gain * steady[[path.reading]]
    next_states = [f[: len(last)], integral, *(path.next_states for path in paths)]
    at_rest = [steady_y[: len(last)], steady_integral, *(path.at_rest for path in paths)]
    return _Part(control, np.vstack(next_states), np.vstack(at_rest))


def _feedforward(path: Feedforward, dt: float, y: Array, states: Array, steady: Array) -> _Part:
    """Return a delay line, which holds the latest reading first, and then a lead-lag."""
    line, last = np.vsplit(states, [len(states) - 1])
    onward, delayed = np.vsplit(np.vstack([y[[path.reading]], line]), [len(line)])
    change = (delayed - last) / (path.lag + dt)
    lagged = last + dt * change
    control = path.gain * (lagged + path.lead * change)
    at_rest = np.tile(steady[path.reading], (len(states), 1))
    return _Part(control, np.vstack([onward, lagged]), at_rest)


def feedforward_response(path: Feedforward, angles: Array, dt: float) -> Array:
    """Return its frequency response, at frequencies in radians a step."""
    s = (1 - np.exp(-1j * angles)) / dt
    delay = np.exp(-1j * angles * path.dead_time / dt)
    return path.gain * (1 + path.lead * s) / (1 + path.lag * s) * delay


def loop_responses(loops: Sequence[Gains], difference: Array, dt: float) -> tuple[Array, Array]:
    """Return the responses of u to −y and to r, by (frequency, control, held output).

    `difference` is 1 − 1/z at each frequency.
    """
    shape = len(difference), len(loops), len(loops)
    on_output = np.zeros(shape, complex, order="F")
    on_setpoint = np.zeros(shape, complex, order="F")
    for gains in loops:
        entry = np.s_[:, gains.control, gains.output]
        on_output[entry], on_setpoint[entry] = gains.responses(difference, dt)
    return on_output, on_setpoint
