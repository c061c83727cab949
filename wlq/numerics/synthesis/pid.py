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
    y, last, integral, _ = selectors(len(C), filtered := int(td > 0 or lag > 0), 1, 1)
    f = tracked @ y if not filtered else last + (tracked @ y - last) * dt / (lag + dt)
    integral = integral - kp * dt / ti * f
    u = integral - kp * (f + (td * (f - last) / dt if filtered else 0.0))
    X = np.block([[tracked, 0.0], [kp * (1 - b) * tracked, 1.0]])[1 - filtered :]
    Psi = np.array([[0.0], [dt / tracking]])[1 - filtered :]
    Theta = np.vstack([u, f[:filtered], integral])
    return holding_last(Law(Theta, C, None, X[:, :-1], Psi, None, X))
