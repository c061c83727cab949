"""The controller with a state of its own."""

from __future__ import annotations

from typing import Any

import control
import numpy as np
from numpy.typing import ArrayLike

from wlq.controllers import wiring
from wlq.controllers.base import LinearController
from wlq.controllers.stepping import Realization
from wlq.errors import InputError, ShapeError
from wlq.numerics.game.law import Law
from wlq.numerics.linalg.dense import Array, identity
from wlq.numerics.synthesis.laws import holding_last
from wlq.plants.conversion import realized
from wlq.plants.data import origin_of
from wlq.plants.signals import matched, require_timebase
from wlq.plants.system import System, as_system
from wlq.support.checks import real_array, shaped
from wlq.support.display import counted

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
        self._store(Realization(system, system, holding_last(Law(Theta, system.C))))

    def _store(self, realization: Realization) -> None:
        sensor, law = realization.sensor, realization.law
        _posed(sensor, law, 1)
        arrays: dict[str, Any] = {
            key: X.copy() for key, X in law._asdict().items() if isinstance(X, np.ndarray)
        }
        law = law._replace(**arrays)._replace(C=sensor.C, V=None)
        (y0, u0), Theta = origin_of(sensor), law.visible().Theta
        constant = Theta[..., -1] - Theta[..., : len(y0)] @ y0
        offset, state_offset = constant[..., : len(u0)] + u0, constant[..., len(u0) :]
        self._set(system=sensor, offset=offset, state_offset=state_offset)
        self._set(_realization=realization._replace(law=law))

    @property
    def statespace(self) -> control.StateSpace:
        """The linear part, from the plant's outputs to its controls."""
        wiring.require_static("controller", self._realization.horizon)
        system, law = self.system, self._realization.law.visible()
        signals = system.output_labels, system.control_labels
        states = wiring.controller_states(law.order)
        return wiring.linear_system(law.Theta, signals, states, system.dt)

    def __repr__(self) -> str:
        return (
            f"<DynamicController: {counted(len(self.system.C), 'measurement')} to "
            f"{counted(self.system.ncontrols, 'control')}, order {self.state_offset.shape[-1]}>"
        )


def from_realization(
    realization: Realization, kind: type[DynamicController] = DynamicController
) -> DynamicController:
    """Wrap a law on y, as it runs."""
    controller = kind.__new__(kind)
    controller._store(realization)
    return controller


def from_law(
    system: System,
    sensor: System,
    law: Law,
    kind: type[DynamicController] = DynamicController,
    **more: Any,
) -> DynamicController:
    """Wrap a law on Cx, as the game gives it."""
    law = law._replace(C=sensor.C).through(-_posed(sensor, law, -1))
    return from_realization(Realization(system, sensor, law, **more), kind)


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
