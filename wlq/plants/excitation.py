"""Whether a log can show how the controls move the outputs, and what test to run if not."""

from __future__ import annotations

from typing import Any

import numpy as np

from wlq.errors import InputError, warn
from wlq.numerics.identification.regression import Regressions, longest_past, windows
from wlq.numerics.identification.selection import shifted
from wlq.numerics.linalg.dense import EPS, Array
from wlq.plants.records import Log
from wlq.support.display import listed

SHORTEST_RUN = 10

_ROWS_PER_SIGNAL = 20
_TOGETHER = 1e-3
"""Controls move as one if some mixture of them has a smaller share of their variance."""

_DETERMINED = 2e-3
"""A control is set by feedback alone if the outputs leave a smaller share of its own surprise."""

_MOVED, _HELD = 1e-4, 0.2
_CHANCE = 1e-3
_SURE = 1e-6
_ONE_SINE = 0.97
_STUCK = 0.03
_TEST = "Log a test in which each control is stepped up and down, at times of its own."


def require_movement(log: Log) -> None:
    """Refuse a log that is too short, or in which a signal never moves or two controls are one."""
    u, y = (np.vstack(X) for X in zip(*log.runs, strict=True))
    m, least = u.shape[1], _ROWS_PER_SIGNAL * len(log.names) + 10
    usable = sum(len(run.u) for run in log.runs if len(run.u) >= SHORTEST_RUN)
    if usable < least:
        raise InputError(
            f"log: it is too short to promise anything of {listed(log.names[m:])}. Expected at "
            f"least {least} rows, in stretches of {SHORTEST_RUN} or more, got {usable}. Run a "
            "longer test, of some hundred rows."
        )
    for i, (name, signal) in enumerate(zip(log.names, np.hstack([u, y]).T, strict=True)):
        parts = [run.u[:, i] for run in log.runs] if i < m else [signal]
        if all(np.ptp(part) <= 8 * EPS * abs(part).max() for part in parts):
            remedy = "Check its sensor, or leave it out."
            if i < m:
                remedy = f"If it was switched on as the log began, start the log earlier. {_TEST}"
            raise InputError(f"log: {name} never moves, so the log says nothing of it. {remedy}")
    for signals, names, remedy in [
        (u, log.names[:m], _TEST),
        (y, log.names[m:], "Leave one of them out."),
    ]:
        sizes, mixtures = np.linalg.eigh(np.atleast_2d(np.corrcoef(signals.T)))
        if sizes[0] < (_TOGETHER if signals is u else _SURE**2):
            tied = [
                name for name, part in zip(names, mixtures[:, 0], strict=True) if abs(part) > 0.1
            ]
            raise InputError(
                f"log: {listed(tied)} move together, so their effects cannot be told apart. "
                + remedy
            )


class Experiment:
    """Regressions among a log's rows [u; d; y], which are scaled to unit variance."""

    def __init__(self, log: list[Array], names: list[str], m: int, p: int) -> None:
        self._log, self._names, self._m, self._p = log, names, m, p
        self._width, self._past = log[0].shape[1], longest_past(log, 12)
        rows = windows(log, self._past)
        self._regressions = Regressions(rows.reshape(len(rows), -1))

    def _lags(self, signals: Any, first: int = 1) -> Array:
        return (
            self._width * np.arange(first, self._past + 1)[:, None] + np.array(signals, int)
        ).ravel()

    @property
    def _read(self) -> Array:
        return np.arange(self._m, self._width)

    def _follows_outputs(self, i: int) -> bool:
        """Tell whether a control is only a linear function of what was read."""
        own, fit = self._lags(range(self._m)), self._regressions.fit
        y = np.arange(self._width - self._p, self._width)
        outputs = self._lags(y, 0)
        alone, fed = (fit(on, np.array([i]))[1].item() for on in (own, np.append(own, outputs)))
        # A plant with no noise gives its control away too, but only by the rows that follow.
        noisy = np.linalg.eigvalsh(fit(np.append(own, outputs[self._p :]), y)[1])[-1] > 1e-9
        return alone > 1e-9 and fed < _DETERMINED * alone and noisy and not self._is_sine(i)

    def require_test_signal(self) -> None:
        """Refuse a control that feedback alone has set."""
        for i in filter(self._follows_outputs, range(self._m)):
            raise InputError(
                f"log: {self._names[i]} follows from the outputs by feedback, with no test "
                "signal, so the log shows the controller and not the plant. Add steps to the "
                "set point or to the control, and log again."
            )

    def controls_came_first(self) -> bool:
        """Tell whether the controls foretell their own row's outputs, other than by feedback."""
        u, y = np.arange(self._m), np.arange(self._width - self._p, self._width)
        chance, past = self._regressions.chance, self._lags(range(self._width))
        if chance(np.append(past, self._read[: -self._p]), u, y) > _SURE:
            return False
        # Pure feedback looks like a quiet plant that is read late, but it never holds its control.
        moved = np.vstack([np.diff(rows, axis=0) for rows in self._log])
        held = (moved[abs(moved[:, y]).max(axis=1) > _MOVED][:, u] == 0).mean(axis=0)
        if any(held[i] < _HELD and self._follows_outputs(i) for i in range(self._m)):
            return False
        return chance(self._lags(u), self._lags(y), u) > _CHANCE

    def require_effect(self, delays: Array) -> None:
        """Refuse an output that no control affects, now or after its dead time."""
        late = Experiment(
            shifted(self._log, delays.tolist(), int(delays.max())), self._names, self._m, self._p
        )
        for i in range(self._width - self._p, self._width):
            chances = [
                each._regressions.chance(
                    each._lags(on), each._lags(range(self._m))[: count * self._m], np.array([i])
                )
                for each in (self, late)
                for on in ([i], self._read)
                for count in (2, each._past)
            ]
            if min(chances) > _CHANCE / len(chances):
                raise InputError(
                    f"log: the controls have no effect on {self._names[i]} that stands out from "
                    "its noise. Check the names, or log a test with larger and longer steps. If it "
                    "is a disturbance, name it in measured=."
                )

    def _is_sine(self, i: int) -> bool:
        u = max(self._log, key=len)[:20_000, i]
        u, t = u - u.mean(), np.arange(len(u))
        spectrum = abs(np.fft.rfft(u, 16 * len(u)))
        near = (spectrum.argmax() + np.arange(-4, 5)) * 2 * np.pi / (16 * len(u))
        waves = (np.column_stack([np.sin(w * t), np.cos(w * t), np.ones(len(t))]) for w in near)
        left = min(np.sum((u - X @ np.linalg.lstsq(X, u)[0]) ** 2) for X in waves)
        return bool(left < (1 - _ONE_SINE) * (u @ u))

    def warn_of_sines(self) -> None:
        """Warn of a control that has only one frequency."""
        if sines := [self._names[i] for i in range(self._m) if self._is_sine(i)]:
            warn(
                f"{listed(sines)} is a single sine, which shows the plant at one frequency alone. "
                f"The model is a guess at the others, and the controller will be timid. {_TEST}"
            )


def warn_of_stuck_sensors(log: Log, p: int) -> None:
    """Warn of an output that stays at its highest or lowest value, once it has been elsewhere."""
    m = log.runs[0].u.shape[1]
    for i, name in enumerate(log.names[m : m + p]):
        moved = [run.y[np.argmax(run.y[:, i] != run.y[0, i]) :, i] for run in log.runs]
        values, counts = np.unique(np.concatenate(moved), return_counts=True)
        for end, inner in ((0, np.s_[1:4]), (-1, np.s_[-4:-1])) if len(values) > 4 else ():
            if counts[end] > max(_STUCK * counts.sum(), 10, 4 * counts[inner].max()):
                warn(
                    f"{name} is stuck at {values[end]:g} in {counts[end] / counts.sum():.0%} of "
                    "the rows, as at its sensor's limit. That spoils the model. Use smaller steps."
                )
