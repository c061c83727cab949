"""Controllers with a state of their own: any linear one."""

from __future__ import annotations

import control
import numpy as np
from numpy.typing import ArrayLike

from wlq.controllers import wiring
from wlq.controllers.base import LinearController
from wlq.controllers.stepping import Realization
from wlq.errors import ShapeError, bad_argument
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
"""An algebraic loop this near a gain of 1 would leave under six digits in the control."""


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
        q = statespace.nstates
        m = system.ncontrols
        p = len(system.C)
        if (statespace.ninputs, statespace.noutputs) != (p, m):
            raise bad_argument(
                "controller",
                f"expected {p} inputs and {m} outputs, got {statespace.ninputs} and "
                f"{statespace.noutputs}.",
                ShapeError,
            )
        if q or statespace.dt != 0:
            require_timebase(system.dt, statespace.dt)
        y = matched("controller", statespace.input_labels, system.output_labels)
        u = matched("controller", statespace.output_labels, system.control_labels)
        A = statespace.A
        B = statespace.B[:, y]
        C = statespace.C[u]
        D = statespace.D[u][:, y]
        offset = np.zeros(m) if offset is None else shaped("offset", offset, (m,))
        onward = np.zeros(q) if state_offset is None else shaped("state_offset", state_offset, (q,))
        linear = real_array("controller", np.block([[D, C], [B, A]]))
        Theta = np.column_stack([linear, np.append(offset, onward)])
        self._store(Realization(system, system, holding_last(Law(Theta, system.C))))

    def _store(self, realization: Realization) -> None:
        sensor = realization.sensor
        law = realization.law
        require_posed(sensor, law, 1)
        copies = (X.copy() if isinstance(X, np.ndarray) else X for X in law)
        law = Law._make(copies)._replace(C=sensor.C, V=None)
        y0, u0 = origin_of(sensor)
        Theta = law.visible().Theta
        constant = Theta[..., -1] - Theta[..., : len(y0)] @ y0
        offset = constant[..., : len(u0)] + u0
        state_offset = constant[..., len(u0) :]
        self._set(system=sensor, offset=offset, state_offset=state_offset)
        self._set(_realization=realization._replace(law=law))

    @property
    def statespace(self) -> control.StateSpace:
        """The linear part, from the plant's outputs to its controls."""
        wiring.require_static("controller", self._realization.horizon)
        system = self.system
        law = self._realization.law.visible()
        signals = system.output_labels, system.control_labels
        states = wiring.controller_states(law.order)
        return wiring.linear_system(law.Theta, signals, states, system.dt)

    def __repr__(self) -> str:
        return (
            f"<DynamicController: {counted(len(self.system.C), 'measurement')} to "
            f"{counted(self.system.ncontrols, 'control')}, order {self.state_offset.shape[-1]}>"
        )


def require_posed(system: System, law: Law, sign: int) -> Array:
    """Return the plant's D, unless the loop through it and the law's own gain has no solution."""
    p, m = system.D.shape
    if system.D.any():
        loop = identity(m) - sign * law.Theta[:m, :p] @ system.D
        if abs(np.linalg.eigvals(loop)).min() < _ILL_POSED:
            raise bad_argument(
                "controller",
                "its direct gain and the plant's D form a loop of gain 1, which leaves "
                "the control undetermined. Change that gain, or delay the measurement by a step.",
            )
    return system.D
