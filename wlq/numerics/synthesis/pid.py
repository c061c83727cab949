"""The PID law, sampled by backward differences."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wlq.numerics.game.law import Law
from wlq.numerics.linalg.dense import Array, selectors
from wlq.numerics.synthesis.laws import holding_last


class Gains(NamedTuple):
    """The standard form. Times are in the unit of `dt`."""

    kp: float
    ti: float
    td: float
    filter_time: float
    setpoint_weight: float
    tracking_time: float


def pid_law(gains: Gains, dt: float, C: Array, tracked: Array) -> Law:
    """Return the law on y = tracked·Cx, whose states are the last filtered y and the integral.

    ::

        f = f₋ + dt (y − f₋)/(Tf + dt)        I = I₋ + kp dt (r − f)/Ti
        u = kp (b r − f − Td (f − f₋)/dt) + I

    A law acts on the distance from its steady state, in which I = u + kp (1 − b) r. So that steady
    state holds the weight b. Anti-windup is by back-calculation, I += (applied − u) dt/Tt.
    """
    kp, ti, td, lag, b, tracking = gains
    has_filter = td > 0 or lag > 0
    y, last, integral, _ = selectors(len(C), int(has_filter), 1, 1)
    f = tracked @ y
    derivative: Array | float = 0.0
    if has_filter:
        f = last + (f - last) * dt / (lag + dt)
        derivative = td * (f - last) / dt
    integral = integral - kp * dt / ti * f
    u = integral - kp * (f + derivative)

    states = np.s_[:] if has_filter else np.s_[1:]
    Theta = np.vstack([u, np.vstack([f, integral])[states]])
    X = np.block([[tracked, 0.0], [kp * (1 - b) * tracked, 1.0]])[states]
    Psi = np.array([[0.0], [dt / tracking]])[states]
    return holding_last(Law(Theta, C, S=X[:, :-1], Psi=Psi, X=X))
