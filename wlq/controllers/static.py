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
from wlq.numerics.linalg.dense import Array
from wlq.plants.data import measuring_state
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
        n, m = system.nstates, system.ncontrols
        K = shaped("K", K, (m, n), ("T", m, n))
        stages = len(K) if K.ndim == 3 else "T"
        offset = np.zeros(m) if offset is None else shaped("offset", offset, (m,), (stages, m))
        lead = K.shape[:-2] or offset.shape[:-1]
        K, offset = np.broadcast_to(K, (*lead, m, n)), np.broadcast_to(offset, (*lead, m))
        self._store(system, K, offset)

    def _store(self, system: System, K: Array, offset: Array) -> None:
        self._set(system=system, K=K, offset=offset, _horizon=len(K) if K.ndim == 3 else None)

    @cached_property
    def _realization(self) -> Realization:  # type: ignore[override]
        Theta = np.concatenate([-self.K, self.offset[..., None]], axis=-1)
        law = Law(Theta, np.eye(self.system.nstates))
        return Realization(self.system, measuring_state(self.system), law, self._feedforward)

    def start(
        self,
        y: ArrayLike,
        *,
        setpoint: Any = None,
        measured: ArrayLike | None = None,
        applied: ArrayLike | None = None,
    ) -> int:
        """Return the state that None stands for in `step`: the first stage, 0.

        Parameters
        ----------
        y, setpoint, measured, applied : array_like
            As in `step`.
        """
        super().start(y, setpoint=setpoint, measured=measured, applied=applied)
        return 0

    def step(
        self,
        state: int | None,
        y: ArrayLike | None,
        *,
        setpoint: Any = None,
        measured: ArrayLike | None = None,
        applied: ArrayLike | None = None,
    ) -> tuple[Array, int]:
        """Take one step of a real-time loop: read y, call this, and apply u.

        Parameters
        ----------
        state : int or None
            The stage. None stands for the first.
        y : (n,) array_like or None
            The plant's present state. A gain remembers nothing, so it takes a missing one, None,
            to be at the set point.
        setpoint, measured, applied : array_like, optional
            As in `DynamicController.step`. Nothing here depends on what was applied.

        Returns
        -------
        u : (m,) ndarray
            The control to apply now.
        next_state : int
            The next stage.
        """
        given: Any = y
        plain = setpoint is measured is applied is None
        if plain and type(state) is int and state >= 0 and type(y) is np.ndarray and y.ndim == 1:
            try:  # Checking the result costs less than checking the arguments.
                if self._horizon:
                    u = self.offset[state] - self.K[state].dot(given)
                else:
                    u = self.offset - self.K.dot(given)
                if u.dtype is self.K.dtype and isfinite(u[0]):
                    return u, state + 1
            except (IndexError, TypeError, ValueError):
                pass
        t = 0 if state is None else stage(state, self._horizon, "state")
        if plain and y is not None:
            return self._apply(self._reading(y, None), t), t + 1
        own = attached(np.zeros(0), np.zeros(self.system.ncontrols), t)
        return super().step(own, y, setpoint=setpoint, measured=measured, applied=applied)[0], t + 1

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
        """Return one stage's controller.

        Parameters
        ----------
        t : int
            The step, counted from 0.

        Returns
        -------
        Controller
            A controller that does not vary in time.
        """
        t = stage(t, self._horizon)
        if self._horizon is None:
            return self
        controller = Controller(
            self.system.at(min(t, (self.system.horizon or 1) - 1)), self.K[t], self.offset[t]
        )
        return controller._copied(
            _feedforward=None if self._feedforward is None else self._feedforward[t]
        )

    @property
    def statespace(self) -> control.StateSpace:
        """The linear part, u = −K x, from the states to the controls."""
        wiring.require_static("controller", self._horizon)
        system = self.system
        return wiring.static_gain(-self.K, system.dt, system.state_labels, system.control_labels)

    def __repr__(self) -> str:
        stages = f", {self._horizon} stages" if self._horizon else ""
        m, n = self.K.shape[-2:]
        return f"<Controller: {counted(n, 'state')} to {counted(m, 'control')}{stages}>"


def from_gain(system: System, K: Array, feedforward: Array | None = None) -> Controller:
    """Wrap an affine gain [K, −offset] that has been checked already."""
    controller = Controller.__new__(Controller)
    controller._store(system, K[..., :-1].copy(), 0.0 - K[..., -1])
    return controller if feedforward is None else controller._copied(_feedforward=feedforward)
