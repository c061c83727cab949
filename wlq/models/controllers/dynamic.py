"""The output-feedback controller."""

from __future__ import annotations

import control
import numpy as np
from numpy.typing import ArrayLike

from wlq.errors import InputError, ShapeError
from wlq.models.checks import brief, real_array, shaped
from wlq.models.controllers import wiring
from wlq.models.frozen import Frozen
from wlq.models.system import System, as_system, same_timebase
from wlq.numerics.game.law import Law
from wlq.numerics.linalg.dense import Array


class DynamicController(Frozen):
    """The controller ξ⁺ = Ac ξ + Bc y + state_offset, u = Cc ξ + Dc y + offset.

    Parameters
    ----------
    system : System or control.StateSpace
        The plant, whose outputs are y.
    statespace : control.StateSpace
        The linear part, from y to u itself, with no minus sign implied. Signals that carry the
        plant's names are matched by name, and others by position.
    offset : (m,) array_like, optional
        The constant part of the control. The default is zero.
    state_offset : array_like, optional
        The constant part of the next state. The default is zero.

    Attributes
    ----------
    system : System
        The plant.
    offset, state_offset : ndarray
        Read-only.

    Examples
    --------
    >>> plant = wlq.System.from_matrices(0.5, 1.0, C=1.0)
    >>> integral = wlq.DynamicController(plant, control.ss(1, 1, -0.1, -0.5, True))
    >>> integral.step([2.0], [1.0])
    (array([-0.7]), array([3.]))
    """

    system: System
    offset: Array
    state_offset: Array
    _Theta: Array
    _horizon = None

    def __init__(
        self,
        system: System | control.StateSpace,
        statespace: control.StateSpace,
        offset: ArrayLike | None = None,
        state_offset: ArrayLike | None = None,
    ) -> None:
        system = as_system(system)
        if not isinstance(statespace, control.StateSpace):
            raise InputError(f"statespace: expected a control.StateSpace, got {brief(statespace)}.")
        q, m, p = statespace.nstates, system.ncontrols, len(system.C)
        if (statespace.ninputs, statespace.noutputs) != (p, m):
            raise ShapeError(
                f"controller: expected {p} inputs and {m} outputs, got {statespace.ninputs} and "
                f"{statespace.noutputs}."
            )
        if q or statespace.dt != 0:
            require_timebase(system, statespace.dt)
        y = _order(statespace.input_labels, system.output_labels)
        u = _order(statespace.output_labels, system.control_labels)
        linear = np.block(
            [[statespace.D[u][:, y], statespace.C[u]], [statespace.B[:, y], statespace.A]]
        )
        constants = [
            np.zeros(size) if value is None else shaped(name, value, (size,))
            for name, value, size in (("offset", offset, m), ("state_offset", state_offset, q))
        ]
        self._hold(
            system, np.column_stack([real_array("controller", linear), np.hstack(constants)])
        )

    @classmethod
    def _from_law(cls, system: System, law: Law) -> DynamicController:
        controller = cls.__new__(cls)
        controller._hold(system, law.Theta.copy())
        return controller

    def _hold(self, system: System, Theta: Array) -> None:
        offset, state_offset = np.split(Theta[:, -1], [system.ncontrols])
        self._set(system=system, _Theta=Theta, offset=offset, state_offset=state_offset)

    def step(self, state: ArrayLike | None, y: ArrayLike) -> tuple[Array, Array]:
        """Take one step of a real-time loop.

        Parameters
        ----------
        state : array_like or None
            The controller's state. None stands for zero, where it starts.
        y : (p,) array_like
            The present measurement.

        Returns
        -------
        u : (m,) ndarray
            The control to apply now.
        next_state : ndarray
            The state to pass at the next step.
        """
        q = len(self.state_offset)
        state = np.zeros(q) if state is None else shaped("state", state, (q,))
        return self._apply(state, shaped("y", y, (len(self.system.C),)))

    def _apply(self, state: Array, y: Array) -> tuple[Array, Array]:
        both = self._Theta @ np.concatenate([y, state, [1.0]])
        return both[: self.system.ncontrols], both[self.system.ncontrols :]

    @property
    def statespace(self) -> control.StateSpace:
        """The linear part, from the plant's outputs to its controls."""
        m, p = self.system.ncontrols, len(self.system.C)
        (D, C), (B, A) = (np.hsplit(rows, [p]) for rows in np.vsplit(self._Theta[:, :-1], [m]))
        return control.ss(A, B, C, D, remove_useless_states=False, **self._signals())

    def iosystem(self, *, name: str | None = None) -> control.NonlinearIOSystem:
        """Return the whole law, offsets included, for `control.interconnect`.

        Parameters
        ----------
        name : str, optional
            The system's name.

        Returns
        -------
        control.NonlinearIOSystem
            From the plant's outputs to its controls, under the plant's names.
        """
        return control.nlsys(
            lambda _t, state, y, _params: self._apply(state, y)[1],
            lambda _t, state, y, _params: self._apply(state, y)[0],
            name=name,
            **self._signals(),
        )

    def closed_loop(self) -> control.StateSpace:
        """Return the loop's linear part, without measurement noise.

        Returns
        -------
        control.StateSpace
            From the disturbances to the plant's states, then the controls.
        """
        return wiring.closed_loop(self.system, self._law())

    def _signals(self) -> dict[str, object]:
        return {
            "inputs": self.system.output_labels,
            "outputs": self.system.control_labels,
            "states": wiring.controller_states(len(self.state_offset)),
            "dt": self.system.dt,
        }

    def _law(self) -> Law:
        return Law(self._Theta, self.system.C)

    def __repr__(self) -> str:
        return (
            f"<DynamicController: {len(self.system.C)} measurements to {self.system.ncontrols} "
            f"controls, order {len(self.state_offset)}>"
        )


def require_timebase(system: System, dt: float | None, name: str = "controller") -> None:
    """Refuse a controller or an adversary that does not tick with the plant."""
    if dt == 0 or not same_timebase(system.dt, dt):
        got = "a continuous-time system" if dt == 0 else f"dt={dt}"
        raise InputError(f"{name}: expected the plant's sampling time, dt={system.dt}, got {got}.")


def _order(given: list[str], wanted: list[str]) -> list[int]:
    """Return where each wanted signal is: by name if all are there, and else in its own place."""
    if set(given) == set(wanted):
        return [given.index(name) for name in wanted]
    return list(range(len(wanted)))
