"""Controllers with a state of their own: any linear one, and the PID."""

from __future__ import annotations

from typing import Any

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
from wlq.support.display import Sheet, Tabular, counted

_ILL_POSED = 1e-10
"""An algebraic loop this near a gain of 1 would leave under six digits in the control."""

_FORMULA = """\
At each step, for the set point r and the reading y, by backward differences:
  change = (y - f) * dt / (filter_time + dt);  f += change;  I += ki * dt * (r - f)
  u = kp * (setpoint_weight * r - f) + I - kd * change / dt
  I += (applied - u) * dt / tracking_time
To take over at the set point, set f = y and I = applied + kp * (1 - setpoint_weight) * y."""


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
        _posed(sensor, law, 1)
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


def from_realization(realization: Realization) -> DynamicController:
    """Wrap a law on y, as it runs."""
    controller = object.__new__(PID if realization.gains else DynamicController)
    controller._store(realization)
    return controller


def from_law(system: System, sensor: System, law: Law, **more: Any) -> DynamicController:
    """Wrap a law on Cx, as the game gives it."""
    law = law._replace(C=sensor.C).through(-_posed(sensor, law, -1))
    return from_realization(Realization(system, sensor, law, **more))


def _posed(system: System, law: Law, sign: int) -> Array:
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


class PID(DynamicController, Tabular):
    """The feedback kp (1 + 1/(ti s) + td s) / (1 + filter_time s), with a set-point weight.

    Get one from ``design(model, form="PID")``; the constructor is private. It prints its gains in
    the standard and the parallel form, and the formula by which it is sampled.

    Attributes
    ----------
    kp : float
        The proportional gain. It is negative if the output falls as the control rises.
    ti, td : float
        The integral and the derivative time, in the unit of `dt`. The set point is not
        differentiated.
    ki, kd : float
        The gains of the parallel form, kp / ti and kp td.
    filter_time : float
        The time constant of the filter on the measurement.
    setpoint_weight : float
        The fraction of the set point that the proportional term sees.
    tracking_time : float
        The time constant of the anti-windup, which is by back-calculation.

    References
    ----------
    Karl J. Åström and Tore Hägglund, "Advanced PID Control", ISA, 2006.
    """

    kp: float
    ti: float
    td: float
    ki: float
    kd: float
    filter_time: float
    setpoint_weight: float
    tracking_time: float

    def _store(self, realization: Realization) -> None:
        super()._store(realization)
        gains = realization.gains
        assert gains
        self._set(**gains._asdict(), ki=gains.kp / gains.ti, kd=gains.kp * gains.td)

    def __repr__(self) -> str:
        return f"<PID: {gains_text(self)}>"

    def _sheet(self) -> Sheet:
        system = self.system
        targets = self._stepper.targets
        time = "steps" if system.dt is True else "s"
        gain = f"{system.control_labels[0]} per {targets.names[targets.held[0]]}"
        rows = [
            ("kp", f"{self.kp:.6g}", f"{gain}, in both forms"),
            ("ti", f"{self.ti:.6g}", f"{time}, in the standard form"),
            ("td", f"{self.td:.6g}", f"{time}, in the standard form"),
            ("ki", f"{self.ki:.6g}", f"{gain}, over {time}, in the parallel form"),
            ("kd", f"{self.kd:.6g}", f"{gain}, times {time}, in the parallel form"),
            ("filter_time", f"{self.filter_time:.6g}", f"{time}, on the measurement"),
            ("setpoint_weight", f"{self.setpoint_weight:.6g}", "in the proportional term"),
            ("tracking_time", f"{self.tracking_time:.6g}", f"{time}, of the anti-windup"),
            ("dt", f"{system.dt:.6g}", time),
        ]
        return Sheet("PID" if self.td else "PI", rows, notes=_FORMULA.splitlines())


def gains_text(pid: PID) -> str:
    """Show a PID's gains in one line."""
    return f"kp={pid.kp:.4g}, ti={pid.ti:.4g}, td={pid.td:.4g}"
