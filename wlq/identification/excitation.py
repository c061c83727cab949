"""Whether a log can show how the controls move the outputs, and what test to run if not."""

from __future__ import annotations

from itertools import product
from typing import Any

import numpy as np

from wlq.errors import bad_argument
from wlq.identification.records import Log
from wlq.messages import option
from wlq.numerics.identification.regression import Regressions, longest_past, windows
from wlq.numerics.identification.selection import shifted
from wlq.numerics.identification.tones import fraction_in_one_sine
from wlq.numerics.linalg.dense import EPS, TINY, Array
from wlq.support.display import listed
from wlq.warnings import ExcitationWarning, StuckSensorWarning, warn

SHORTEST_RUN = 10
"""A shorter run is spent on finding its own first state, and is left out."""


_SHORT_SEGMENT = 16
"""If every run is shorter than this, the likely cause is a clock that wraps."""

_ROWS_PER_SIGNAL = 20
"""Ten rows for each of the two coefficients that a first-order model gives a signal."""

_TOGETHER = 1e-3
"""Controls move as one if some mixture of them has a smaller fraction of their variance."""

_DETERMINED = 2e-3
"""A control is set by feedback alone if the outputs leave less of its innovations."""

_ROUNDED = 2.0
"""Or if they leave less than this multiple of what rounding in the log would."""

_KICK = 0.1
"""A move of this fraction of a control's range is a kick, and no part of steady regulation."""

_MOVED = 1e-4
"""In deviations. An output that changes by less has not moved, but for the fit's dither."""

_HELD = 0.2
"""A control that stays put in this fraction of the rows, while an output moves, is no PID's."""

_CHANCE = 1e-3
"""An effect is significant if chance would give it less often than this."""

_SURE = 1e-6
"""The same where a mistake would shift or refuse a good log."""

_ONE_SINE = 0.97
"""A control with this fraction of its variance at one frequency shows little of the others."""


_STUCK = 0.03
"""A noisy reading is at its extreme in a row or two. In this fraction of them, it is stuck."""

_TEST = "Log a test in which each control is stepped up and down, at times of its own."


def least_rows(log: Log) -> int:
    """Return the fewest rows from which a log's signals can be identified."""
    return _ROWS_PER_SIGNAL * len(log.names) + SHORTEST_RUN


def require_movement(log: Log) -> None:
    """Refuse a log that is too short, or in which a signal never moves or two controls are one."""
    u, y = (np.vstack(X) for X in zip(*log.runs, strict=True))
    m = u.shape[1]
    least = least_rows(log)
    usable = sum(len(run.u) for run in log.runs if len(run.u) >= SHORTEST_RUN)
    if len(log.runs) > 3 and max(len(run.u) for run in log.runs) < _SHORT_SEGMENT:
        raise bad_argument(
            "log",
            f"it is cut into {len(log.runs)} segments, none of {_SHORT_SEGMENT} rows. If "
            "its clock wraps while the logging goes on, leave that column out and pass "
            + option("dt")
            + ".",
        )
    if usable < least:
        raise bad_argument(
            "log",
            f"it is too short to identify {listed(log.names[m:])}. Expected at "
            f"least {least} rows, in segments of {SHORTEST_RUN} or more, got {usable}. Run a "
            "longer test, of some hundred rows.",
        )
    for i, (name, signal) in enumerate(zip(log.names, np.hstack([u, y]).T, strict=True)):
        parts = [run.u[:, i] for run in log.runs] if i < m else [signal]
        if all(np.ptp(part) <= 8 * EPS * abs(part).max() for part in parts):
            remedy = "Check its sensor, or leave it out."
            if i < m:
                remedy = (
                    "If it was switched as the log began, pass "
                    + option("controls_before")
                    + f". {_TEST}"
                )
            raise bad_argument(
                "log", f"{name} never moves, so the log says nothing of it. " + remedy
            )
    ties = (
        (u, log.names[:m], _TOGETHER, _TEST),
        (y, log.names[m:], _SURE**2, "Leave one of them out."),
    )
    for signals, names, fraction, remedy in ties:
        sizes, mixtures = np.linalg.eigh(np.atleast_2d(np.corrcoef(signals.T)))
        if sizes[0] < fraction:
            tied = listed([names[i] for i in np.flatnonzero(abs(mixtures[:, 0]) > 0.1)])
            raise bad_argument(
                "log", f"{tied} move together, so their effects cannot be told apart. {remedy}"
            )


class Excitation:
    """Regressions among a log's rows [u; d; y], which are scaled to unit variance."""

    def __init__(self, log: list[Array], names: list[str], m: int, p: int, steps: Array) -> None:
        self._resolution = steps
        self._is_coarse = steps[-p:].max() > 0.5
        self._log = log
        self._names = names
        self._m = m
        self._p = p
        self._width = len(names)
        self._past = longest_past(log, 12)
        self._u = np.arange(m)
        self._read = np.arange(m, len(names))
        self._y = np.arange(len(names))[-p:]
        self._regressions = Regressions(
            windows(log, self._past).reshape(-1, (self._past + 1) * len(names))
        )

    def _lags(self, signals: Any, first: int = 1) -> Array:
        lags = np.arange(first, self._past + 1)[:, None]
        return (self._width * lags + np.array(signals, int)).ravel()

    def _follows_outputs(self, i: int, surely: bool = False) -> bool:
        """Tell whether a control, while it is free, is only a linear function of what was read.

        A quiet plant that is read late looks the same. It is `surely` feedback if that plant would
        have no steady-state gain, or no dynamics.
        """
        own = self._lags(self._u)
        y = self._y
        outputs = self._lags(y, 0)
        rows = windows(self._log, self._past)
        u = rows[:, :, i]
        moves = abs(rows[:, 0, i] - rows[:, 1, i])
        kicked = moves > max(_KICK * np.ptp(u), 10 * np.median(moves))  # By a set point, say.
        free = ~((u == u.max()) | (u == u.min())).any(axis=1) | kicked
        saturates = 0.3 < free.mean() < 1 and np.mean(moves[free] > 0) > 0.5
        regressions = self._regressions
        both = np.append(own, outputs)
        target = np.array([i])
        if saturates and free.sum() > 8 * len(own):
            regressions = Regressions(rows[free].reshape(free.sum(), -1))
        alone = regressions.fit(own, target)[1].item()
        weights, fed = regressions.fit(both, target)
        steps = np.tile(self._resolution, self._past + 1)
        rounding = (steps[i] ** 2 + weights[0] ** 2 @ steps[both] ** 2) / 12
        busy = np.mean(moves > 0) > _HELD / 4 and self._resolution[i] < np.ptp(u) / 3
        rounded = busy and fed.item() < _ROUNDED * rounding
        rounded = rounded and regressions.chance(own, outputs, target) < _SURE
        # A plant with no noise gives its control away too, but only by the rows that follow.
        surprise = regressions.fit(np.append(own, outputs[self._p :]), y)[1]
        determined = alone > 1e-9 and (fed.item() < _DETERMINED * alone or rounded)
        if surely:
            gain = (1 - weights[0, : len(own)].sum()) / (weights[0, len(own) :].sum() + TINY)
            static = regressions.fit(y, target)[1].item() < 2 * fed.item() + _DETERMINED**2
            is_no_plant = abs(gain) < 0.3 or static or self._is_coarse
            determined = (rounded or fed.item() < _SURE * alone) and is_no_plant
        return bool(determined and np.linalg.eigvalsh(surprise)[-1] > 1e-9 and not self._is_sine(i))

    def set_by_feedback(self, *, surely: bool = False) -> int | None:
        """Return any control that feedback alone has set."""
        return next((i for i in range(self._m) if self._follows_outputs(i, surely)), None)

    def controls_came_first(self, *, open_loop: bool) -> bool:
        """Tell whether the controls foretell their own row's outputs, other than by feedback."""
        u = self._u
        y = self._y
        chance = self._regressions.chance
        past = self._lags(range(self._width))
        if chance(np.append(past, self._read[: -self._p]), u, y) > _SURE:
            return False
        if open_loop:
            return True
        # Pure feedback looks like a quiet plant that is read late, but it never holds its control.
        moved = np.vstack([np.diff(rows, axis=0) for rows in self._log])
        held = (moved[abs(moved[:, y]).max(axis=1) > _MOVED][:, u] == 0).mean(axis=0)
        if any(
            (held[i] < _HELD or self._is_coarse) and self._follows_outputs(i) for i in range(len(u))
        ):
            return False
        # Past outputs say a little of a test whose level changes, but far less than of feedback.
        loss = self._regressions.loss
        fed = loss(self._lags(u), u) - loss(np.append(self._lags(u), self._lags(y)), u)
        at_once = loss(past, y) - loss(np.append(past, u), y)
        return chance(self._lags(u), self._lags(y), u) > _CHANCE or fed < at_once / 10

    def unaffected(self, delays: Array) -> int | None:
        """Return the column of any output that no control affects, now or after its dead time."""
        log = shifted(self._log, delays.tolist(), int(delays.max()))
        late = Excitation(log, self._names, self._m, self._p, self._resolution)
        for i in self._y:
            chances = []
            # The effect may be early or late, and sharp or spread, and other readings may mask it.
            for timing, known in product((self, late), ([i], self._read)):
                for lags in 2, timing._past:
                    controls = timing._lags(self._u)[: lags * self._m]
                    chances.append(
                        timing._regressions.chance(timing._lags(known), controls, np.array([i]))
                    )
            if min(chances) > _CHANCE / len(chances):
                return int(i)
        return None

    def _is_sine(self, i: int) -> bool:
        return fraction_in_one_sine(max(self._log, key=len)[:, i]) > _ONE_SINE

    def warn_of_sines(self) -> None:
        """Warn of a control that has only one frequency."""
        sines = [self._names[i] for i in range(self._m) if self._is_sine(i)]
        if sines:
            text = (
                f"{listed(sines)} is a single sine, which shows the plant at one frequency alone. "
                f"The model is a guess at the others, and the controller will be timid. {_TEST}"
            )
            warn(ExcitationWarning(text))


def warn_of_stuck_sensors(log: Log, p: int) -> None:
    """Warn of an output that stays at its highest or lowest value, once it has been elsewhere."""
    m = log.runs[0].u.shape[1]
    for i, name in enumerate(log.names[m : m + p]):
        moved = [run.y[np.argmax(run.y[:, i] != run.y[0, i]) :, i] for run in log.runs]
        values, counts = np.unique(np.concatenate(moved), return_counts=True)
        for end, inner in ((0, np.s_[1:4]), (-1, np.s_[-4:-1])) if len(values) > 4 else ():
            if counts[end] > max(_STUCK * counts.sum(), 10, 4 * counts[inner].max()):
                text = (
                    f"{name} is stuck at {values[end]:g} in {counts[end] / counts.sum():.0%} of "
                    "the rows, as at its sensor's limit. That spoils the model. Use smaller steps."
                )
                warn(StuckSensorWarning(text))
