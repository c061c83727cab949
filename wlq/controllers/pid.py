"""A controller that other equipment can run too."""

from __future__ import annotations

from wlq.controllers.dynamic import DynamicController
from wlq.controllers.stepping import Realization
from wlq.support.display import Sheet, Tabular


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
        The share of the set point that the proportional term sees.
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
        return f"<PID: kp={self.kp:.4g}, ti={self.ti:.4g}, td={self.td:.4g}>"

    def _sheet(self) -> Sheet:
        system, targets = self.system, self._stepper.targets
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
        formula = [
            "At each step, for the set point r and the reading y, by backward differences:",
            "  change = (y - f) * dt / (filter_time + dt);  f += change;  I += ki * dt * (r - f)",
            "  u = kp * (setpoint_weight * r - f) + I - kd * change / dt",
            "  I += (applied - u) * dt / tracking_time",
            "To take over at the set point, set f = y and I = applied + kp * (1 - "
            "setpoint_weight) * y.",
        ]
        return Sheet("PID" if self.td else "PI", rows, notes=formula)
