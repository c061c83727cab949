"""The PID, and one PID for each of several loops: their gains, printed and ready to type in."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from wlq.controllers.dynamic import DynamicController, require_posed
from wlq.controllers.settings import Scales, settings_of
from wlq.controllers.stepping import Realization
from wlq.numerics.game.law import Law
from wlq.numerics.synthesis.laws import with_setpoint_filter
from wlq.numerics.synthesis.pid import Gains, pid_law
from wlq.plants.data import altered, details, origin_of, time_unit
from wlq.plants.system import System
from wlq.plants.targets import Targets
from wlq.support.display import Sheet, Tabular, listed
from wlq.support.frozen import FrozenMapping

_START = """\
At each step, for the set point r and the reading y, by backward differences:
  change = (y - f) * dt / (filter_time + dt);  f += change"""

_LAWS = {
    "measurement": """\
  I += ki * dt * (r - f)
  u = kp * (setpoint_weight * r - f) + I - kd * change / dt""",
    "derivative": """\
  I += ki * dt * (r - y)
  u = kp * (setpoint_weight * r - y) + I - kd * change / dt""",
    "series": """\
  v = f + td * change / dt;  I += ki * dt * (r - v)
  u = kp * (setpoint_weight * r - v) + I""",
}

_END = """\
  I += (applied - u) * dt / tracking_time
To take over with no bump, set f = y, and set I so that u is the control that is applied."""

_FILTERED = "First filter the set point: r += (setpoint - r) * (1 - exp(-dt / setpoint_time))."

OWN_FORM = """\
This is wlq's own form, and these gains will not do in another. For other equipment, design with
form "simple-pid", "arduino", "standard" or "series", or with a PIDForm."""


class PID(DynamicController, Tabular):
    """The feedback kp (1 + 1/(ti s) + td s), with the filter and the set-point weight of its form.

    Get one from ``design(model, form=...)``; the constructor is private. It prints its gains, the
    formula by which it is sampled, and its `settings`.

    Attributes
    ----------
    kp : float
        The proportional gain. It is negative if the output falls as the control rises.
    ti, td : float
        The integral and the derivative time, in the unit of `dt`. The set point is not
        differentiated. In the series form, the feedback is kp (1 + 1/(ti s)) (1 + td s).
    ki, kd : float
        kp / ti and kp td, which are the gains of the parallel form.
    filter_time : float
        The time constant of the filter, which is on the measurement in wlq's own form.
    setpoint_weight : float
        The fraction of the set point that the proportional term sees.
    setpoint_time : float
        The time constant of a filter on the set point, or 0 if there is none.
    tracking_time : float
        The time constant of the anti-windup, which is by back-calculation.
    feedforward : mapping
        Each measured disturbance that it acts on, mapped to a "gain", "lead", "lag" and
        "dead_time". That path is added to the control.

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
    setpoint_time: float
    tracking_time: float

    def _store(self, realization: Realization) -> None:
        super()._store(realization)
        (gains,) = realization.gains
        self._set(kp=gains.kp, ti=gains.ti, td=gains.td)
        self._set(ki=gains.kp / gains.ti, kd=gains.kp * gains.td, filter_time=gains.filter_time)
        self._set(setpoint_weight=gains.setpoint_weight, setpoint_time=gains.setpoint_time)
        self._set(tracking_time=gains.tracking_time)

    @property
    def feedforward(self) -> Mapping[str, Mapping[str, float]]:
        """The path from each measured disturbance that it acts on."""
        paths = {}
        for path in self._realization.gains[0].feedforward:
            numbers = path._asdict()
            paths[self.system.output_labels[numbers.pop("reading")]] = numbers
        return paths

    @property
    def loops(self) -> Mapping[str, PID]:
        """Its output's name, mapped to itself, as for a controller of several loops."""
        return FrozenMapping({_output_name(self.system, self._realization.gains[0]): self})

    def settings(
        self,
        *,
        output_span: tuple[float, float] | None = None,
        control_span: tuple[float, float] | None = None,
        time_unit: str | None = None,
    ) -> dict[str, Any]:
        """Return what to type into the equipment, under its form's own names and signs.

        Parameters
        ----------
        output_span, control_span : (low, high), optional
            The ranges that the equipment takes for 0 to 100%. With them, gains are in per cent for
            per cent, and the proportional band is added.
        time_unit : {"s", "min"}, optional
            The equipment's unit of time, if `dt` is in seconds. Minutes add the repeats per minute.

        Returns
        -------
        dict
            For "simple-pid", the keywords of its constructor.

        Examples
        --------
        >>> model = wlq.identify(wlq.examples.HEATER_LOG, controls="power", outputs="temperature")
        >>> pid = wlq.design(model, form="standard", seed=0).controller
        >>> pid.settings(output_span=(0, 100), control_span=(0, 100), time_unit="min")["action"]
        'reverse'
        """
        scales = Scales.checked(output_span, control_span, time_unit)
        return settings_of(self._realization, scales)

    def __repr__(self) -> str:
        return f"<PID: {gains_text(self)}>"

    def _sheet(self) -> Sheet:
        system = self.system
        (gains,) = self._realization.gains
        time = time_unit(system).strip()
        gain = f"{system.control_labels[0]} per {_output_name(system, gains)}"
        form = "series" if gains.structure == "series" else "standard"

        def row(name: str, *remarks: str) -> tuple[str, str, str]:
            return name, f"{getattr(self, name):.6g}", ", ".join(filter(None, remarks))

        filtered = "measurement" if gains.structure == "measurement" else "derivative"
        rows = [
            row("kp", gain),
            row("ti", time, f"in the {form} form"),
            row("td", time, f"in the {form} form"),
            row("ki", gain, f"over {time or 'time'}", "kp / ti"),
            row("kd", gain, f"times {time or 'time'}", "kp * td"),
            row("filter_time", time, f"on the {filtered}"),
            row("setpoint_weight", "in the proportional term"),
            row("tracking_time", time, "of the anti-windup"),
        ]
        notes = "\n".join([_START, _LAWS[gains.structure], _END]).splitlines()
        if self.setpoint_time:
            rows.append(row("setpoint_time", time, "of the set point's filter"))
            notes.append(_FILTERED)
        rows.append(("dt", f"{system.dt:.6g}", time or "the step"))
        rows += [(f"feedforward of {name}", "", text) for name, text in _paths(self).items()]
        if gains.form in ("PID", "PI"):
            notes += OWN_FORM.splitlines()
        else:
            notes.append(f"Settings: {settings_text(self)}.")
        return Sheet("PID" if self.td else "PI", rows, notes=notes)


class MultiloopPID(DynamicController, Tabular):
    """One PI or PID for each loop, tuned together.

    Get one from `design`, with a PID's form and several controls; the constructor is private.
    """

    @cached_property
    def loops(self) -> Mapping[str, PID]:
        """Each output's name, mapped to the `PID` that holds it, on that output and its control."""
        system = self.system
        loops = {}
        for gains in self._realization.gains:
            loops[_output_name(system, gains)] = _alone(system, gains)
        return FrozenMapping(loops)

    def __repr__(self) -> str:
        return f"<MultiloopPID: {listed(list(self.loops))}>"

    def _sheet(self) -> Sheet:
        names = "kp", "ti", "td", "filter_time", "setpoint_weight", "setpoint_time"
        rows = []
        for output, pid in self.loops.items():
            numbers = [f"{getattr(pid, name):.6g}" for name in names]
            rows.append((output, pid.system.control_labels[0], *numbers))
        note = "Print one of controller.loops for its formula and its settings."
        return Sheet("A PID for each loop", rows, ("Output", "Control", *names), [note])


def _output_name(system: System, gains: Gains) -> str:
    return system.output_labels[Targets(system).held[gains.output]]


def _alone(system: System, gains: Gains) -> PID:
    """Return one loop's PID, on the plant's response from its control to its output."""
    output = [Targets(system).held[gains.output]]
    control = [gains.control]
    more = details(system)
    columns = [*output, len(system.C) + gains.control]
    labels = {"u": (system.control_labels[gains.control],), "y": (_output_name(system, gains),)}
    plant = altered(
        system,
        B=system.B[:, control],
        C=system.C[output],
        delay=system.delay[control],
        labels=more.labels | labels,
        feedthrough=np.zeros((1, 1 + system.ndisturbances)),
        origin=None if more.origin is None else np.concatenate(origin_of(system))[columns],
        logged=None if more.logged is None else more.logged[:, columns],
        **dict.fromkeys(["flow", "held", "effort"]),
        measured=0,
    )
    gains = gains._replace(output=0, control=0)
    one = np.eye(1)
    law = pid_law([gains], float(system.dt), plant.C, one)
    if gains.setpoint_time:
        steady = np.vstack([one, Targets(plant).matrix[-1:]])
        law = with_setpoint_filter(law, one, steady, np.exp(-system.dt / gains.setpoint_time))
    pid = object.__new__(PID)
    pid._store(Realization(plant, plant, law, offset_free=gains.ti, gains=(gains,)))
    return pid


def _paths(pid: PID) -> dict[str, str]:
    """Describe each feedforward path."""
    unit = time_unit(pid.system)
    return {
        name: f"gain {path['gain']:.4g}, lead {path['lead']:.4g}{unit}, lag {path['lag']:.4g}{unit}"
        f", dead time {path['dead_time']:.4g}{unit}"
        for name, path in pid.feedforward.items()
    }


def gains_text(pid: PID) -> str:
    """Show a PID's gains in one line."""
    return f"kp={pid.kp:.4g}, ti={pid.ti:.4g}, td={pid.td:.4g}"


def settings_text(pid: Any, **scales: Any) -> str:
    """Show the settings of a PID, or of one with limits, in one line."""
    pairs = []
    for name, value in pid.settings(**scales).items():
        pairs.append(f"{name}={value:.5g}" if isinstance(value, float) else f"{name}={value}")
    return ", ".join(pairs)


def pid_rows(controller: DynamicController) -> list[tuple[str, str]]:
    """Return a solution's rows for the settings of each of its PIDs."""
    rows = []
    for output, pid in getattr(controller, "loops", {}).items():
        rows.append((f"settings for {output}", settings_text(pid)))
        rows += [(f"feedforward of {name}", text) for name, text in _paths(pid).items()]
    return rows


def from_realization(realization: Realization) -> DynamicController:
    """Wrap a law on y, as it runs."""
    kinds = {0: DynamicController, 1: PID}
    controller = object.__new__(kinds.get(len(realization.gains), MultiloopPID))
    controller._store(realization)
    return controller


def from_law(system: System, sensor: System, law: Law, **more: Any) -> DynamicController:
    """Wrap a law on Cx, as the game gives it."""
    law = law._replace(C=sensor.C).through(-require_posed(sensor, law, -1))
    return from_realization(Realization(system, sensor, law, **more))
