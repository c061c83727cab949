"""The state-feedback controller."""

from __future__ import annotations

from functools import cached_property
from math import isfinite
from typing import Any

import control
import numpy as np
from numpy.typing import ArrayLike

from wlq.controllers import wiring
from wlq.controllers.base import LinearController
from wlq.controllers.stepping import Realization, attached
from wlq.numerics.game.law import Law
from wlq.numerics.linalg.dense import Array, is_finite
from wlq.plants.data import measuring_state
from wlq.plants.signals import named_system
from wlq.plants.system import System, as_system
from wlq.support.checks import shaped, stage
from wlq.support.display import counted


class Controller(LinearController):
    """The state feedback u = −K x + offset, which may vary in time.

    Parameters
    ----------
    system : System or control.StateSpace
        The plant, which gives the sizes, the names and the sampling time.
    K : (m, n) or (T, m, n) array_like
        The gain, or one for each stage.
    offset : (m,) or (T, m) array_like, optional
        The constant part of the control. The default is zero.

    Attributes
    ----------
    system : System
        The plant.
    K, offset : ndarray
        Read-only. If either varies in time, both have a row for each stage.

    Examples
    --------
    >>> plant = wlq.System.from_matrices([[1, 0.1], [0, 1]], [[0], [0.1]])
    >>> controller = wlq.Controller(plant, [[1.0, 2.0]], offset=[0.5])
    >>> controller([1.0, 1.0])
    array([-2.5])
    """

    K: Array
    offset: Array
    _feedforward: Array | None = None
    _horizon: int | None

    def __init__(
        self, system: System | control.StateSpace, K: ArrayLike, offset: ArrayLike | None = None
    ) -> None:
        system = as_system(system)
        n = system.nstates
        m = system.ncontrols
        K = shaped("K", K, (m, n), ("T", m, n))
        stages = len(K) if K.ndim == 3 else "T"
        offset = np.zeros(m) if offset is None else shaped("offset", offset, (m,), (stages, m))
        lead = K.shape[:-2] or offset.shape[:-1]
        K = np.broadcast_to(K, (*lead, m, n))
        offset = np.broadcast_to(offset, (*lead, m))
        self._store(system, K, offset)

    def _store(self, system: System, K: Array, offset: Array) -> None:
        self._set(system=system, K=K, offset=offset, _horizon=len(K) if K.ndim == 3 else None)

    @cached_property
    def _realization(self) -> Realization:  # type: ignore[override]
        Theta = np.concatenate([-self.K, self.offset[..., None]], axis=-1)
        law = Law(Theta, np.eye(self.system.nstates))
        return Realization(self.system, measuring_state(self.system), law, self._feedforward)

    def _start(self, y: Array, setpoint: Any, applied: Array | None) -> int:
        self._tracking(setpoint)  # Checks it.
        return 0

    def _step(
        self, state: Any, y: Any, setpoint: Any, measured: Any, applied: Any
    ) -> tuple[Array, int]:
        plain = setpoint is measured is applied is None
        if (
            plain
            and isinstance(state, int)
            and state >= 0
            and isinstance(y, np.ndarray)
            and y.ndim == 1
        ):
            try:  # Checking the result costs less than checking the arguments.
                if self._horizon:
                    u = self.offset[state] - self.K[state].dot(y)
                else:
                    u = self.offset - self.K.dot(y)
                if u.dtype is self.K.dtype and isfinite(u[0]):
                    return u, state + 1
            except (IndexError, TypeError, ValueError):
                pass
        t = 0 if state is None else stage(state, self._horizon, "state")
        if plain and y is not None:
            x = self._reading(y, None)
            if is_finite(x):
                return self._apply(x, t), t + 1
        own = attached(np.zeros(0), np.zeros(self.system.ncontrols), t)
        return super()._step(own, y, setpoint, measured, applied)[0], t + 1

    def __call__(self, x: ArrayLike, t: int = 0) -> Array:
        """Return the control.

        Parameters
        ----------
        x : (n,) or (n, runs) array_like
            The state, or one in each column.
        t : int, optional
            The step, counted from 0.

        Returns
        -------
        (m,) or (m, runs) ndarray
            −K x + offset.
        """
        n = self.system.nstates
        return self._apply(shaped("x", x, (n,), (n, "runs")), stage(t, self._horizon))

    def _apply(self, x: Array, t: int) -> Array:
        K, offset = (self.K[t], self.offset[t]) if self._horizon else (self.K, self.offset)
        return (offset - x.T @ K.T).T

    def at(self, t: int) -> Controller:
        """Return one stage's `Controller`, which does not vary in time.

        Parameters
        ----------
        t : int
            The step, counted from 0.
        """
        t = stage(t, self._horizon)
        if self._horizon is None:
            return self
        plant = self.system.at(min(t, (self.system.horizon or 1) - 1))
        feedforward = None if self._feedforward is None else self._feedforward[t]
        return Controller(plant, self.K[t], self.offset[t])._copied(_feedforward=feedforward)

    @property
    def statespace(self) -> control.StateSpace:
        """The linear part, u = −K x, from the states to the controls."""
        wiring.require_static("controller", self._horizon)
        names = self.system.state_labels, self.system.control_labels
        return named_system(([], [], [], -self.K), self.system.dt, *names)

    def __repr__(self) -> str:
        stages = f", {self._horizon} stages" if self._horizon else ""
        m, n = self.K.shape[-2:]
        return f"<Controller: {counted(n, 'state')} to {counted(m, 'control')}{stages}>"


def from_gain(system: System, K: Array, feedforward: Array | None = None) -> Controller:
    """Wrap an affine gain [K, −offset] that has been checked already."""
    controller = Controller.__new__(Controller)
    controller._store(system, K[..., :-1].copy(), 0.0 - K[..., -1])
    return controller if feedforward is None else controller._copied(_feedforward=feedforward)
