"""Integral action, by a disturbance observer for a constant load at the plant's input.

::

    x⁺ = A x + B (u + d) + noise        d⁺ = d + σ w

A law that predicts the plant would have white innovations e if it were told of u + d. As it is
not, its state is off by δ, where δ⁺ = Fδ + Ψd and e = Yδ + white noise. So a Kalman filter for
[δ; d] corrects that state, and d̂ is taken off the control. This is Friedland's two-stage form of
the filter for [x; d]. It is fed the control that was applied, so nothing winds up.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from wlq.numerics.game.law import Law
from wlq.numerics.linalg.dense import (
    TINY,
    Array,
    diagonal_scale,
    extended,
    identity,
    padded,
    selectors,
    symmetric,
)
from wlq.numerics.riccati import methods
from wlq.numerics.riccati.data import Game
from wlq.numerics.synthesis.laws import observer_form

# This fraction is added to each variance, so that a reading with no noise is not trusted wholly.
_RIDGE = 1e-3


def load_observer(law: Law, tracked: Array, directions: Array, noise: Array) -> Callable[..., Law]:
    """Return, by time constant in steps, a law under which tracked·y is zero in any steady state.

    The load lies along some directions in u, and `noise` is the covariance of e. The filter reads
    z = Me + c, the offset that the law would leave if e lasted, and d̂ rests only where z is zero.
    There may be `white` noise at the input too, in multiples of the load's at the filter's
    bandwidth, and the state's correction may be `lead` times Kalman's.
    """
    assert law.Y is not None
    assert law.estimator is not None
    r, p = tracked.shape
    q = law.order
    m = len(directions)
    F = observer_form(law)[0]
    Y = law.Y
    estimator = law.estimator
    xi, e, one = selectors(q, p, 1)
    y = Y @ np.vstack([xi, one]) + e
    onward = law.Theta[m:] @ np.vstack([y, xi, one])
    settled = np.linalg.solve(identity(q) - onward[:, :q], onward[:, q:])
    offset = tracked @ (y[:, :q] @ settled + y[:, q:])

    # z and d are measured so that z = d in a steady state, and the noise in z is white.
    steady = Y[:, :q] @ np.linalg.solve(identity(q) - F, law.windup @ directions)
    offset = np.linalg.solve(offset[:, :p] @ steady, offset)
    spread = symmetric(offset[:, :p] @ noise @ offset[:, :p].T)
    root = np.linalg.cholesky(spread + _RIDGE * np.diag(diagonal_scale(spread) ** 2))
    offset = np.linalg.solve(root, offset)
    directions = directions @ root
    steady = steady @ root
    entry = law.windup @ directions
    seen = offset[:, :p] @ Y[:, :q]
    A = np.block([[F, entry], [np.zeros((r, q)), identity(r)]])
    C = padded(seen, 0, r)

    # What lasts of e with no effect on z is a bias in other readings, kept for predictions.
    lasting = p if p > r else 0
    y, xi, d, bias, one = selectors(p, q, r, lasting, 1)
    e = y - Y @ np.vstack([xi, one])
    z = offset @ np.vstack([e, one])
    expected = np.eye(p, lasting) @ bias - steady @ offset[:, p:] @ one
    sensor = law.on(len(estimator)).C
    size = np.linalg.norm(sensor, axis=1, keepdims=True) + TINY
    ignored = np.linalg.pinv(sensor / size) @ ((identity(p) - sensor @ estimator[:, :p]) / size)

    def at(time: float, white: float = 0.0, lead: float = 1.0) -> Law:
        # σ puts the filter's bandwidth at 1/time, however a load's effect has rolled off by then.
        turn = np.exp(1j * min(1 / time, np.pi))
        effect = np.linalg.norm(seen @ np.linalg.solve(turn * identity(q) - F, entry)) / r**0.5
        sigma = abs(turn - 1) / min(effect, 1.0)
        W = sigma**2 * extended(white * time**2 * entry @ entry.T, r)
        dual = Game(A.T, C.T, np.zeros((q + r, 1)), W, identity(r), 0 * C.T)
        P = methods.doubling(dual, np.inf, 0 * W)
        gain = np.linalg.solve(C @ P @ C.T + identity(r), C @ P).T
        corrected = np.vstack([xi + lead * gain[:q] @ z, d + gain[q:] @ z])
        known = np.vstack([y, corrected[:q], one])
        Theta = np.vstack([law.Theta @ known, corrected[q:], bias])
        Theta[:m] -= directions @ corrected[q:]
        Theta[m + q + r :] -= np.expm1(-1 / time) * (e - steady @ z - expected)[:lasting]
        own = law.start(identity(p)), law.windup, law.equilibrium
        S, Psi, X = (padded(M, r + lasting, 0) for M in own)
        reading = (Y @ np.vstack([xi, one]) + expected)[:, p:]
        estimate = estimator @ known + ignored @ expected
        return Law(Theta, law.C, law.V, S, Psi, reading, X, estimate, lasting)

    return at
