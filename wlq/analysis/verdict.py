"""Whether a design still holds on a new log, and how that is put to the user."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from wlq.analysis.findings import FEWEST_ROWS, RETUNABLE, Finding, finding_of
from wlq.analysis.loop_logs import LogCosts, LoopLog, plants_of
from wlq.controllers.base import BaseController, realization_of
from wlq.controllers.scheduled import ScheduledController
from wlq.identification.model import Model
from wlq.numerics.identification.changes import VALVE_FAULTS, Change, input_filter
from wlq.numerics.linalg.dense import Array
from wlq.pipeline.alternatives import OpenLoop
from wlq.pipeline.evaluation import is_broken
from wlq.plants.data import time_unit, with_past
from wlq.support.display import Sheet

_HIGHEST_PEAK = 2.0
"""The highest Ms that textbooks allow. A loop above it has lost its margins."""

_PEAK_RISE = 1.25
"""Unless it is within this factor of the design's own."""

_TELLING_STEP = 15.0
"""In deviations of the residuals. A few such steps showed every change in the simulated trials."""


class Verdict:
    """The judgement on a design, from a log's costs and from what has changed."""

    def __init__(self, subject: Any, loop: LoopLog | None, costs: LogCosts | None) -> None:
        self._system = plants_of(subject)[0]
        self._loop = loop
        self._costs = costs
        self._guarantee = getattr(subject, "guaranteed_cost", None)
        self.cost = float(costs.stages.mean()) if costs else None
        self.findings: tuple[Finding, ...] = ()
        self.sensitivity: float | None = None
        self._has_margins = True
        if loop:
            changes = loop.diagnosis.changes
            self.findings = tuple(finding_of(X, self._system, loop.first_row) for X in changes)
            self._judge_margins(subject, loop)
        kinds = {finding.kind for finding in self.findings}
        self._is_broken = bool(costs and is_broken(self.cost, self._guarantee))
        faults = kinds & {"frozen"} if costs else kinds - {"load"}
        self.holds = self._has_margins and not (self._is_broken or faults)

    def _judge_margins(self, subject: Any, loop: LoopLog) -> None:
        changes, can_tell = loop.diagnosis
        kinds = {change.kind for change in changes}
        is_linear = not kinds & {*VALVE_FAULTS, "frozen"}
        if isinstance(subject, Model) or not (is_linear and (can_tell or kinds & {*RETUNABLE})):
            return
        if isinstance(subject, ScheduledController):
            by = self._system.output_labels.index(subject.by)
            usual = np.median(loop.runs[loop.longest].y[:, by])
            controller = subject.controllers[abs(subject.at - usual).argmin()]
        else:
            controller = subject.controller
        self.sensitivity = changed_peak(controller, changes)
        allowed = max(_HIGHEST_PEAK, _PEAK_RISE * changed_peak(controller, []))
        self._has_margins = self.sensitivity <= allowed

    def sheet(self, costs: Array, bounds: Array) -> Sheet:
        """Return the table, given the windows' costs and their tracked bounds, with the next."""
        system = self._system
        rows = []
        notes: list[str] = []
        if self._costs:
            rows.append(("logged cost" if self._loop else "realized cost", f"{self.cost:.6g}"))
            rows.append(("guaranteed", f"{self._guarantee:.6g}"))
            held = f"it held in {np.sum(costs <= bounds[:-1])} of {len(costs)} windows"
            rows.append(("tracked bound", f"{bounds[-1]:.6g} for the next window; {held}"))
            notes += self._costs.notes
        if self.sensitivity is not None:
            peak = f"{self.sensitivity:.3g}" if self.sensitivity < np.inf else "unstable"
            rows.append(("peak sensitivity", f"{peak}, on the plant as it now is"))
        for kind, signal, time, _, advice in self.findings:
            when = "" if kind == "saturated" else f", from {time:.4g}{time_unit(system)}"
            notes.append(f"{kind.capitalize()} of {signal}{when}. {advice}")
        if self._loop and not self._loop.diagnosis.can_tell and not self.findings:
            step = _TELLING_STEP * np.linalg.norm(system.Xi[0])
            notes.append(
                "This log cannot tell whether the gain or the delay has changed. A few steps of "
                f"about {step:.2g} in the set point of {system.output_labels[0]}, in "
                f"{FEWEST_ROWS} rows or more, would settle it."
            )
        title = (
            f"Cost per stage over {self._costs.counted}" if self._costs else "Check of the plant"
        )
        return Sheet(title, rows, notes=[*notes, self._conclusion()])

    def _conclusion(self) -> str:
        if not self._costs:
            return "The model still holds." if self.holds else "The model no longer holds."
        if not self._is_broken:
            if self.holds:
                return "The guarantee held."
            cause = "a sensor is frozen" if self._has_margins else "the margins are lost"
            return f"The cost is within the guarantee, but {cause}."
        if not self._costs.is_covered:
            return "The logged cost is above the guarantee."
        if any(finding.kind != "load" for finding in self.findings):
            return "The guarantee was broken."
        return "The guarantee was broken. Design again, on a log that has these conditions in it."


def changed_peak(controller: BaseController, changes: Sequence[Change]) -> float:
    """Return a controller's Ms on its plant, after some changes of gain, delay or lag."""
    own = realization_of(controller)
    filters = [(X.signal, *input_filter(X)) for X in changes if X.kind in RETUNABLE]
    return OpenLoop(own.feedback, with_past(own.plant)).peak_behind(filters)
