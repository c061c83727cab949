"""The controller with a state of its own."""

from __future__ import annotations

from math import isfinite
from typing import Any

import control
import numpy as np
from numpy.typing import ArrayLike

from wlq.controllers import wiring
from wlq.controllers.linear import LinearController
from wlq.errors import InputError, ShapeError
from wlq.numerics.game.law import Law
from wlq.numerics.linalg.dense import Array, identity
from wlq.plants.realization import realized
from wlq.plants.signals import matched, require_timebase
from wlq.plants.system import System, as_system
from wlq.support.checks import real_array, shaped
from wlq.support.frozen import freeze

_ONE = freeze(np.ones(1))
_ILL_POSED = 1e-10


class DynamicController(LinearController):
    """The controller ξ⁺ = Ac ξ + Bc y + state_offset, u = Cc ξ + Dc y + offset.

    Parameters
    ----------
    system : System or control.StateSpace
        The plant, whose outputs are y.
    statespace : control.StateSpace or control.TransferFunction
        The linear part, from y to u itself, with no minus sign implied. Signals that carry the
        plant's names are matched by name, and others by position.
    offset : (m,) array_like, optional
        The constant part of the control. The default is zero.
    state_offset : array_like, optional
        The constant part of the next state. The default is zero.

    Attributes
    ----------
    system : System
        The plant. Under state feedback with a memory, its outputs are its states.
    offset, state_offset : ndarray
        Read-only.

    Examples
    --------
    >>> plant = wlq.System.from_matrices(0.5, 1.0, C=1.0)
    >>> integral = wlq.DynamicController(plant, control.ss(1, 1, -0.1, -0.5, True))
    >>> integral.step([2.0], [1.0])
    (array([-0.7]), array([3.]))
    """

    offset: Array
    state_offset: Array
    _Theta: Array
    _own: Law
    _m: int
    _horizon = None

    def __init__(
        self,
        system: System | control.StateSpace,
        statespace: control.StateSpace | control.TransferFunction,
        offset: ArrayLike | None = None,
        state_offset: ArrayLike | None = None,
    ) -> None:
        system = as_system(system)
        statespace = realized("statespace", statespace)
        q, m, p = statespace.nstates, system.ncontrols, len(system.C)
        if (statespace.ninputs, statespace.noutputs) != (p, m):
            raise ShapeError(
                f"controller: expected {p} inputs and {m} outputs, got {statespace.ninputs} and "
                f"{statespace.noutputs}."
            )
        if q or statespace.dt != 0:
            require_timebase(system.dt, statespace.dt)
        y = matched("controller", statespace.input_labels, system.output_labels)
        u = matched("controller", statespace.output_labels, system.control_labels)
        linear = np.block(
            [[statespace.D[u][:, y], statespace.C[u]], [statespace.B[:, y], statespace.A]]
        )
        constants = [
            np.zeros(size) if value is None else shaped(name, value, (size,))
            for name, value, size in (("offset", offset, m), ("state_offset", state_offset, q))
        ]
        Theta = np.column_stack([real_array("controller", linear), np.hstack(constants)])
        self._store(system, Law(Theta, system.C))

    @classmethod
    def _from_law(cls, system: System, law: Law) -> DynamicController:
        """Wrap a law on Cx, as the game gives it."""
        return cls._described(system, law._replace(C=system.C).through(-_posed(system, law, -1)))

    @classmethod
    def _described(cls, system: System, law: Law) -> DynamicController:
        """Wrap a law on y, as it runs."""
        controller = cls.__new__(cls)
        controller._store(system, law)
        return controller

    def _store(self, system: System, law: Law) -> None:
        _posed(system, law, 1)
        Theta = law.Theta.copy()
        offset, state_offset = np.split(freeze(Theta)[:, -1], [system.ncontrols])
        self._set(system=system, offset=offset, state_offset=state_offset, _Theta=Theta)
        self._set(_own=law._replace(Theta=Theta, C=system.C, V=None), _m=system.ncontrols)

    def start(self, y: ArrayLike) -> Array:
        """Return the state that None stands for in `step`.

        Parameters
        ----------
        y : (p,) array_like
            The first measurement.

        Returns
        -------
        ndarray
            Zero, unless the controller has a memory. Then it is the state in which the past
            disturbances were all at their mean, and the plant is where y shows it.
        """
        return self._own.start(shaped("y", y, (len(self.system.C),)))

    def step(self, state: ArrayLike | None, y: ArrayLike) -> tuple[Array, Array]:
        """Take one step of a real-time loop.

        Parameters
        ----------
        state : array_like or None
            The controller's state. None stands for `start(y)`.
        y : (p,) array_like
            The present measurement.

        Returns
        -------
        u : (m,) ndarray
            The control to apply now.
        next_state : ndarray
            The state to pass at the next step.
        """
        given: Any = y
        if type(state) is np.ndarray is type(y) and state.shape == self.state_offset.shape:
            try:  # Checking the result costs less than checking the arguments.
                both = self._Theta.dot(np.concatenate((given, state, _ONE)))
                if both.dtype is _ONE.dtype and isfinite(both[0]):
                    return both[: self._m], both[self._m :]
            except (TypeError, ValueError):
                pass
        y = shaped("y", y, (len(self.system.C),))
        state = self.start(y) if state is None else shaped("state", state, (self._own.order,))
        both = self._Theta @ wiring.affine(y, state)
        return both[: self._m], both[self._m :]

    @property
    def statespace(self) -> control.StateSpace:
        """The linear part, from the plant's outputs to its controls."""
        system = self.system
        signals = system.output_labels, system.control_labels
        states = wiring.controller_states(self._own.order)
        return wiring.linear_system(self._Theta, signals, states, system.dt)

    @property
    def _sensor(self) -> System:
        return self.system

    @property
    def _description(self) -> Law:
        return self._own

    def __repr__(self) -> str:
        return (
            f"<DynamicController: {len(self.system.C)} measurements to {self.system.ncontrols} "
            f"controls, order {len(self.state_offset)}>"
        )


def _posed(system: System, law: Law, sign: int) -> Array:
    """Return the plant's D, unless the loop through it and the law's own gain has no solution."""
    p, m = system.D.shape
    if system.D.any():
        loop = identity(m) - sign * law.Theta[:m, :p] @ system.D
        if abs(np.linalg.eigvals(loop)).min() < _ILL_POSED:
            raise InputError(
                "controller: its direct gain and the plant's D form a loop of gain 1, which leaves "
                "the control undetermined. Change that gain, or delay the measurement by a step."
            )
    return system.D
