"""Refuse a log that shows the controller and not the plant.

Where a control looks like a controller's output, the burden of proof is on the log: it must hold
a move that the outputs did not cause.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wlq.errors import InputError, bad_argument
from wlq.identification.innovations import Scaling
from wlq.identification.model import Model, direction
from wlq.identification.records import Run
from wlq.messages import Message, option
from wlq.numerics.identification.feedback import LEAST_EFFECT, ControlRecord
from wlq.numerics.linalg.dense import Array

_LEAST_SETPOINT_RANGE = 4.0
"""A set point has moved if its range is this many times the median size of the control error."""

_PLAIN_EFFECT = 0.9
"""A control that foretells this fraction of an output's innovations is plainly its cause."""

_ADVISED_STEP = 5.0
"""In deviations of the output. Steps this large gave sound designs in `benchmarks/bad_logs.py`."""

_ADVISED_MOVE = 3.0
"""The same for a step of the control, in its deviations."""


class Testimony(NamedTuple):
    """What is known of how a log was taken, besides its controls and readings."""

    open_loop: bool = False
    """The user says that the controls did not depend on the outputs."""
    moved_setpoints: int | None = None
    """How many set points moved, or None if none were named."""
    stored: list[Array] | None = None
    """Which readings of each run a historian really stored, or None if it stored them all."""

    @property
    def is_compressed(self) -> bool:
        """Whether a historian has compressed some output."""
        return self.stored is not None


def moved_setpoints(setpoints: Array, runs: Sequence[Run], p: int) -> int:
    """Count the set points that moved by much more than the loop's error usually is."""
    outputs = np.vstack([run.y[:, :p] for run in runs])
    ends = np.cumsum([len(run.y) for run in runs])[:-1]
    count = 0
    for setpoint in setpoints.T:
        errors = outputs - setpoint[:, None]
        usual = np.median(abs(errors - np.median(errors, axis=0)), axis=0)
        own = abs(errors).mean(axis=0).argmin()
        moved = max(np.ptp(part) for part in np.split(setpoint, ends))
        # In manual, a set point often tracks its output. That is no move of its own.
        tracks = np.mean(errors[:, own] == 0) > 0.5 and np.mean(np.diff(setpoint) != 0) > 0.5
        if moved > _LEAST_SETPOINT_RANGE * usual[own] and not tracks:
            count += 1
    return count


def could_be_read_late(rows: list[Array], scaling: Scaling) -> bool:
    """Tell whether a link between each row's controls and outputs could be other than feedback."""
    m = scaling.m
    p = scaling.p
    for i in range(m):
        record = ControlRecord(rows, i, m, p)
        if record.creeps and record.depends_on_outputs():
            # Its ordinary moves show the link. Then it must be noise, into a plant that lags.
            later = ControlRecord(read_earlier(rows, m), i, m, p)
            least_effect = _PLAIN_EFFECT if record.depends_on_outputs(first_lag=1) else LEAST_EFFECT
            if not (later.shows_lag(least_effect) and later.has_test_signal()):
                return False
    return True


def read_earlier(rows: list[Array], m: int) -> list[Array]:
    """Give each row the readings of the row before, for a log whose controls were set first."""
    return [np.hstack([X[1:, :m], X[:-1, m:]]) for X in rows]


def require_evidence(rows: list[Array], scaling: Scaling, testimony: Testimony) -> int:
    """Refuse a log in which feedback alone may have moved a control.

    For a single loop, return the sign of the controller's gain that the log shows, or else 0.
    """
    if testimony.open_loop:
        return 0
    m = scaling.m
    records = [ControlRecord(rows, i, m, scaling.p) for i in range(m)]
    is_held = (np.vstack([np.diff(X[:, -scaling.p :], axis=0) for X in rows]) == 0).mean() > 0.5
    hides_feedback = testimony.is_compressed or is_held
    suspects = [i for i in range(m) if _looks_fed_back(records[i], hides_feedback)]
    untested = [i for i in suspects if not _was_tested(records[i], hides_feedback)]
    if len(untested) > (testimony.moved_setpoints or 0):
        raise untested_log(untested[0], scaling, testimony)
    return records[0].controller_sign() if suspects and m == scaling.p == 1 else 0


def _looks_fed_back(record: ControlRecord, hides_feedback: bool) -> bool:
    if record.follows_a_formula:
        return False
    if record.depends_on_outputs():
        return True
    return record.creeps and (hides_feedback or record.shows_no_lag())


def _was_tested(record: ControlRecord, hides_feedback: bool) -> bool:
    if record.has_steps():
        return True
    # What a controller read, and the log left out, would pass for a test signal.
    if record.creeps and (hides_feedback or record.shows_no_lag()):
        return False
    return record.has_test_signal()


def require_negative_feedback(
    model: Model, controller_sign: int, scaling: Scaling, testimony: Testimony
) -> None:
    """Refuse a model that the log's own controller would not have held, as the real loop was."""
    if controller_sign * direction(model, 0, 0) > 0:
        detail = "and any test was too small to outweigh that"
        raise untested_log(0, scaling, testimony, detail)


def untested_log(
    control: int, scaling: Scaling, testimony: Testimony, detail: str = "with no test signal"
) -> InputError:
    """Return the error for a log with no test of a control, which says what test to run."""
    names = scaling.log.names
    # With several loops the pairing is unknown, so the outputs are taken in the controls' order.
    output = min(control, scaling.p - 1)
    step = _ADVISED_STEP * scaling.unit[output - scaling.p]
    move = _ADVISED_MOVE * scaling.unit[control]
    text = Message(
        f"{names[control]} follows from the outputs by feedback, {detail}, so the log shows the "
        "controller and not the plant. Add steps of about "
        f"{step:.2g} to the set point of {names[scaling.m + output]}, or of about {move:.2g} to "
        f"{names[control]} in manual, hold each until the output settles, and log again."
    )
    if testimony.moved_setpoints is None:
        text += " If the set point did move, name its column in " + option("setpoints") + "."
    if not testimony.open_loop:
        text += " If no controller was running, pass " + option("open_loop", value=True)
        text += ", and " + option("controls_first", value=True)
        text += " too if a row's outputs were read after its controls were set."
    return bad_argument("log", text)
