"""The best proportional and integral control of one output."""

from __future__ import annotations

from collections.abc import Callable
from itertools import product

import numpy as np
import scipy.optimize

from wlq.errors import SolverError
from wlq.numerics.game.law import Law
from wlq.numerics.linalg.dense import TINY, Array, selectors
from wlq.numerics.linalg.stein import Dynamics
from wlq.numerics.riccati.data import Game

_LONGEST_RESET = 3.5
"""log₁₀ of the longest integral time, in steps. Past it there is no integral action to speak of."""

_HOPELESS = 1e6
_STEEP, _SPARE = 100.0, 1.001


def best_pi(plant: Game, C: Array, size: float, score: Callable[[Law], float]) -> Law:
    """Return u = −k(y + Σy/T) with the least cost under white noise, among those that score 1.

    y is the first of the readings Cx, and `size` is a usual ratio of u to y.
    """

    def law(sign: float, logs: Array) -> Law:
        gain, reset = sign * size * 10.0 ** logs[0], 10.0 ** min(logs[1], _LONGEST_RESET)
        y, total, _ = selectors(len(C), 1, 1)
        onward = total + y[:1] * size / reset
        return Law(np.vstack([-gain * (y[:1] + onward / size), onward]), C)

    def cost(logs: Array, sign: float) -> float:
        trial = law(sign, logs)
        loop = trial.game(plant).closed(trial.K).linear()
        if not (dynamics := Dynamics(loop.A)).stable:
            return _HOPELESS
        paid = np.log(np.vdot(loop.Q, dynamics.covariance(loop.Xi @ loop.Xi.T)) + TINY)
        try:
            return float(paid + _STEEP * max(_SPARE - score(trial), 0.0))
        except SolverError:
            return _HOPELESS

    grid = product(product(np.arange(-2.0, 2.1, 0.5), (0.0, 1.0, 2.0, 3.0)), (1.0, -1.0))
    start, sign = min(((np.array(logs), sign) for logs, sign in grid), key=lambda pair: cost(*pair))
    options = {"initial_simplex": start + 0.3 * np.eye(3, 2, -1), "xatol": 1e-3, "fatol": 1e-4}
    found = scipy.optimize.minimize(cost, start, (sign,), "Nelder-Mead", options=options)
    if found.fun >= _HOPELESS or score(law(sign, found.x)) < 1:
        raise SolverError("none has the margins")
    return law(sign, found.x)
