"""What changed in a running loop, in the user's terms, and what to do about it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from wlq.identification.records import Run
from wlq.identification.residuals import delays_of, states_along
from wlq.numerics.identification.changes import WORTH_KNOWING, Change, Diagnosis
from wlq.numerics.linalg.dense import Array
from wlq.numerics.linalg.response import response
from wlq.numerics.statistics.moments import resolution
from wlq.plants.data import details, time_unit
from wlq.plants.system import System

FEWEST_ROWS = 150
"""A shorter log cannot show a change, as its residuals' autoregression would take up too much."""

_FROZEN_ROWS = 30
"""A reading is frozen if it stays for so many rows, and four times as long as it otherwise does."""

_WOULD_HAVE_MOVED = 3.0
"""A coarse sensor must also have missed so many of its steps, by the model's prediction."""

_PULSE_ROWS = 20_000
"""A predictor forgets a pulse within so many rows."""

_ADVICE = {
    "gain": "Its gain is {size:.3g} times what it was. Retune.",
    "delay": "Its dead time has changed by {size:+.3g}{unit}. Retune.",
    "dynamics": "It answers as if its lag had changed by {size:+.3g}{unit}. Retune.",
    "load": "A load of {size:+.3g} came in with it. That is no fault, if the loop rejected it.",
    "noise": "Its noise is {size:.2g} times what it was. Check the sensor and its wiring.",
    "oscillation": "It oscillates with a period of {size:.3g}{unit}, and not by this loop's doing. "
    "Look upstream.",
    "backlash": "It has backlash of about {size:.2g}. Mend the valve, since retuning cannot.",
    "stiction": "It sticks until it is asked to move by about {size:.2g}. Mend the valve, since "
    "retuning cannot.",
    "frozen": "Its reading has not changed for {size:.4g}{unit}. Mend the sensor.",
    "saturated": "It was at a limit in {size:.0%} of the settled rows, for which there is no "
    "guarantee. Ask less of it, or enlarge it.",
}
_OF_OUTPUTS = ("noise", "oscillation", "frozen")
_IN_STEPS = ("delay", "dynamics", "oscillation", "frozen")

RETUNABLE = ("gain", "delay", "dynamics")


class Finding(NamedTuple):
    """One change in a running loop.

    Attributes
    ----------
    kind : str
        "gain", "delay", "dynamics", "load", "noise", "oscillation", "backlash", "stiction",
        "frozen" or "saturated".
    signal : str
        The control or the output that it concerns.
    time : float
        When it began, from the start of the log, in the unit of `dt`.
    size : float
        A factor for a gain or for noise; a time for a delay, a lag, a period or a frozen reading; a
        width or a load in the control's units; or the fraction of the rows at a limit.
    advice : str
        What it is, and what to do.
    """

    kind: str
    signal: str
    time: float
    size: float
    advice: str


class Diagnosed(NamedTuple):
    """The changes in one run, whose rows are counted from that run's first."""

    changes: list[Change]
    can_tell: bool
    """Whether the run would have shown a change of gain that matters."""


def finding_of(change: Change, system: System, first_row: int) -> Finding:
    """Put a change in the user's terms, given where its run begins in the log."""
    dt = float(system.dt)
    names = system.output_labels if change.kind in _OF_OUTPUTS else system.control_labels
    size = change.size * dt if change.kind in _IN_STEPS else change.size
    advice = _ADVICE[change.kind].format(size=size, unit=time_unit(system))
    return Finding(change.kind, names[change.signal], (first_row + change.row) * dt, size, advice)


def diagnosed(
    plants: Sequence[System], weights: Array, run: Run, tick: Callable[[], object]
) -> Diagnosed:
    """Find the changes in a run, given its plant's models and each one's weight in each row."""
    system = plants[int(weights.sum(axis=0).argmax())]
    p = len(system.C) - details(system).measured
    skipped = max(int(delays_of(plant).max()) for plant in plants)
    residuals = np.zeros((len(run.u) - skipped, p))
    for plant, weight in zip(plants, weights.T, strict=True):
        if weight.any():
            errors = states_along(plant, run)[-len(residuals) :, :p]
            residuals += weight[skipped:, None] * errors
    deviations = np.linalg.norm(system.Xi[:p], axis=1)

    frozen = _frozen(run.y[skipped:, :p], residuals)
    rows = frozen[0].row if frozen else len(residuals)
    changes = []
    can_tell = False
    if rows >= FEWEST_ROWS - skipped > 0:
        pulses = _pulses(system, min(rows, _PULSE_ROWS))[:, :p] / deviations[:, None]
        diagnosis = Diagnosis(residuals[:rows] / deviations, run.u[skipped:][:rows], pulses)
        changes = diagnosis.changes(tick)
        can_tell = diagnosis.least_seen_gain_change() < WORTH_KNOWING
    # A load is no fault, so any other change comes first.
    changes = frozen + sorted(changes, key=lambda change: change.kind == "load")
    return Diagnosed([X._replace(row=X.row + skipped) for X in changes], can_tell and not frozen)


def _pulses(system: System, rows: int) -> Array:
    """Return the residuals that an unlogged pulse on each control leaves, by (row, reading, it)."""
    p = len(system.C)
    C = system.C[:, p:]
    F = system.A[p:, p:] - system.A[p:, :p] @ C
    pulses = []
    for B, delay in zip(system.B[p:].T, delays_of(system), strict=True):
        pulse = np.eye(rows, 1, -delay)
        pulses.append(response(F, B[:, None], C, np.zeros((p, 1)), np.zeros(len(F)), pulse))
    return np.stack(pulses, axis=2)


def _frozen(y: Array, residuals: Array) -> list[Change]:
    """Return a change for each reading that stays put for far too long, the earliest first."""
    changes = []
    for output, (signal, step) in enumerate(zip(y.T, resolution(y), strict=True)):
        edges = np.concatenate([[0], np.flatnonzero(np.diff(signal)) + 1, [len(signal)]])
        holds = np.diff(edges)
        longest = int(holds.argmax())
        start, end = edges[longest : longest + 2]
        others = np.delete(holds, longest).max(initial=0)
        missed = np.ptp(residuals[start:end, output])
        if holds[longest] > _FROZEN_ROWS + 4 * others and missed >= _WOULD_HAVE_MOVED * step:
            changes.append(Change("frozen", output, int(start), float(end - start), residuals))
    return sorted(changes, key=lambda change: change.row)
