"""When a running loop changed, and how, from the residuals of its old model.

Each kind of change leaves a signature in the residuals. The time at which a signature begins is
found by cumulative sums, and the kinds are then compared by their likelihood, each under an
autoregression of its own. The thresholds were chosen on the processes of `benchmarks/changes.py`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy.signal

from wlq.numerics.identification.regression import Regressions, windows
from wlq.numerics.linalg.dense import TINY, Array

SIGNIFICANT = 30.0
"""A change must lower twice the negative log likelihood by this. Trying each time adds 15."""

VALVE_FAULTS = ("backlash", "stiction")
"""The kinds of change that no linear model can follow."""

_TURNS = 3
"""The autoregression takes in part of a change, so the two are fitted in turn, so many times."""

_NOISE_ORDER = 30
"""Of the autoregression, which must take in a load that wanders under white noise."""

_FEWEST_ROWS = 40
"""A change is looked for only where so many rows follow it."""

_LEAST_GAIN_CHANGE = 1.15
"""A smaller factor on the gain is within a model's usual error, and costs little margin."""

_SLIGHT = 0.15
"""A step's change of timing counts only if it explains about this fraction of the variance."""

_NOISIER = 3.0
"""Noise has changed if its variance has grown by this factor."""

_DELAYS = (*range(-3, 0), *range(1, 13), 14, 16, 18, 20, 23, 26, 30, 35, 40, 50, 60)
"""The further delays that are tried, in steps."""

_LAGS = (1.0, 2.0, 4.0, 8.0, 16.0, 32.0)
"""The time constants, in steps, of a further lag that is tried, or of one that has gone."""

_TAPS = 8
"""A linear filter that may explain the log in a valve's place has so many delays either way."""

_ROUNDING = 1e-9
"""A smaller part of a pulse's response is rounding."""

_AKAIKE = 2.0
"""What each free weight must add to twice the log likelihood."""

_VALVE_ROWS = 2000
"""A valve is simulated row by row, so only over so many after the change."""

_WIDTHS = np.geomspace(0.03, 4, 50)
"""A valve's dead bands that are tried first, in deviations of its control."""

_MOST_CHANGES = 3
"""More than this in one log could not be told apart."""

_SPECTRAL_LINE = 30.0
"""An oscillation's power is this multiple of its neighbours' median."""

_DISCOUNTS = {"dynamics": 0.8}
"""A lag can mimic a delay, and is the rarer, so only this fraction of its likelihood counts."""

WORTH_KNOWING = 0.3
"""A log that would not show a change of gain by this fraction cannot tell whether margins hold."""


class Change(NamedTuple):
    """One change, and what explains the log once it is allowed for."""

    kind: str
    signal: int
    """The control at fault or, for noise and an oscillation, the output."""
    row: int
    size: float
    """A factor, a number of steps, a period, or a width or a load in the control's units."""
    residuals: Array
    gain: float = 0.0
    """In twice the log likelihood."""


def input_filter(change: Change) -> tuple[Array, Array]:
    """Return the filter on a control that stands for a change of gain, of lag, or of more delay."""
    if change.kind == "gain":
        return np.array([change.size]), np.ones(1)
    if change.kind == "delay":
        late = np.eye(1, abs(int(change.size)) + 1, abs(int(change.size)))[0]
        return (late, np.ones(1)) if change.size > 0 else (np.ones(1), late)
    pole = np.exp(-1 / abs(change.size))
    lag = np.array([1 - pole]), np.array([1, -pole])
    return lag if change.size > 0 else lag[::-1]


def _late(u: Array, steps: int) -> Array:
    """Delay a signal, or advance it, and hold its ends."""
    return u[(np.arange(len(u)) - steps).clip(0, len(u) - 1)]


def _filtered(u: Array, change: Change) -> Array:
    if change.kind == "delay":
        return _late(u, int(change.size))
    return u[0] + scipy.signal.lfilter(*input_filter(change), u - u[0])


def undone(u: Array, change: Change) -> Array:
    """Return the control that would move the changed plant as this one moved the old."""
    inverse = 1 / change.size if change.kind == "gain" else -change.size
    return _filtered(u, change._replace(size=inverse))


def _valve(u: Array, widths: Array, starts: Array, *, sticks: bool) -> Array:
    """Return, by (row, case), how far a valve is from its control, if it is faulty from a start."""
    position = np.full(len(widths), u[0])
    errors = np.empty((len(u), len(widths)))
    for row, asked in enumerate(u):
        if sticks:
            position = np.where((abs(asked - position) > widths) | (row < starts), asked, position)
        else:
            half = np.where(row < starts, 0.0, widths / 2)
            position = np.clip(position, asked - half, asked + half)
        errors[row] = position - asked
    return errors


def _is_models_error(change: Change, rows: int) -> bool:
    """Tell whether a change is a slight one of timing, such as any model may have had all along."""
    is_slight = change.kind in ("delay", "dynamics") and abs(change.size) <= 1
    return is_slight and change.gain < _SLIGHT * (rows - change.row)


class _Whitening:
    """An autoregression of each column of some residuals."""

    def __init__(self, residuals: Array) -> None:
        self.order = min(_NOISE_ORDER, len(residuals) // 15)
        self._filters = []
        for column in residuals.T:
            lagged = windows([column[:, None]], self.order)[..., 0]
            weights = Regressions(lagged).fit(np.arange(1, self.order + 1), np.array([0]))[0]
            self._filters.append(np.append(1, -weights))
        self._scales = np.ones(residuals.shape[1])
        white = self(residuals)
        self._scales = white[self.order :].std(axis=0) + TINY
        self.white = (white - white[self.order :].mean(axis=0)) / self._scales
        self.white[: self.order] = 0.0
        self.variances = self._scales**2
        self.loss = float(len(residuals) * np.log(self.variances).sum())

    def __call__(self, signals: Array) -> Array:
        """Whiten signals by (row, output, any more), and leave out the first rows."""
        columns = [
            scipy.signal.lfilter(b, 1, signals[:, i], 0) for i, b in enumerate(self._filters)
        ]
        white = np.stack([X / scale for X, scale in zip(columns, self._scales, strict=True)], 1)
        white[: self.order] = 0.0
        return white


def _from_each_row(values: Array) -> Array:
    """Return the sum from each row to the last, for the rows that have enough after them."""
    return np.cumsum(values[::-1], axis=0)[::-1][:-_FEWEST_ROWS]


def _best_onset(white: Array, signatures: Array) -> tuple[int, int]:
    """Return the row, and the one of some signatures, that explain the most from that row on."""
    gains = _from_each_row((2 * white[..., None] * signatures - signatures**2).sum(axis=1))
    row, column = np.unravel_index(gains.argmax(), gains.shape)
    return int(row), int(column)


class Diagnosis:
    """Explains a model's residuals, in units of their old deviations, by changes in its plant."""

    def __init__(self, residuals: Array, u: Array, pulses: Array) -> None:
        """Take also the controls, and the residuals that a pulse on each would leave.

        Those are by (row, output, control).
        """
        self._residuals = residuals
        self._u = u
        self._pulses = pulses
        self._whitening = _Whitening(residuals)

    def changes(self, tick: Callable[[], object]) -> list[Change]:
        """Return the changes, the likeliest first. Each is looked for in what the others leave."""
        found: list[Change] = []
        for _ in range(_MOST_CHANGES):
            tick()
            known = {(change.kind, change.signal) for change in found if change.kind != "load"}
            judged = [self._judged(X) for X in self._candidates() if X[:2] not in known]
            judged = [X for X in judged if not _is_models_error(X, len(self._u))]
            judged = [X for X in judged if not self._could_be_linear(X)]
            best = max(judged, key=lambda X: X.gain * _DISCOUNTS.get(X.kind, 1.0), default=None)
            if best is None or best.gain < SIGNIFICANT:
                break
            found.append(best)
            if best.kind in ("noise", *VALVE_FAULTS):  # What these leave is not white.
                return found
            self._residuals = best.residuals
            self._whitening = _Whitening(best.residuals)
        variances = self._whitening.variances
        if variances.max() > _NOISIER and all(change.kind == "load" for change in found):
            noise = float(np.sqrt(variances.max()))
            found.append(Change("noise", int(variances.argmax()), 0, noise, self._residuals))
        return found

    def least_seen_gain_change(self) -> float:
        """Return the least change of a gain, as a fraction, that the second half would show."""
        energies = []
        for control, u in enumerate(self._u.T):
            signature = self._whitening(self._effect(u - u[0], control))[len(u) // 2 :]
            energies.append(((signature - signature.mean(axis=0)) ** 2).sum())
        return float(np.sqrt(SIGNIFICANT / (min(energies) + TINY)))

    def _judged(self, change: Change) -> Change:
        if change.kind == "noise":
            return change
        return change._replace(gain=self._whitening.loss - _Whitening(change.residuals).loss)

    def _could_be_linear(self, change: Change) -> bool:
        """Tell whether some linear filter on the control explains as much as a faulty valve.

        A model that has a lag in place of part of its dead time fits no one linear change, and a
        dead band would otherwise be blamed for it.
        """
        if change.kind not in VALVE_FAULTS or change.gain < SIGNIFICANT:
            return False
        u = self._u[:, change.signal]
        # Under feedback, a control that is brought forward past its dead time would
        # explain the noise, which it only answers.
        pulse = abs(self._pulses[..., change.signal]).max(axis=1)
        dead_time = int((pulse > _ROUNDING * pulse.max()).argmax()) - 1
        delays = range(-min(dead_time, _TAPS), _TAPS + 1)
        filters = [change._replace(kind="delay", size=steps) for steps in delays]
        filters += [change._replace(kind="dynamics", size=lag) for lag in _LAGS]
        moves = np.column_stack([_filtered(u, each) - u[change.row] for each in filters])
        moves[: change.row] = 0.0
        effects = self._effect(moves, change.signal)
        weights = self._fitted(effects, with_level=False)
        linear = self._judged(change._replace(residuals=self._residuals - effects @ weights))
        return linear.gain - _AKAIKE * len(filters) > change.gain

    def _fitted(self, effects: Array, *, with_level: bool, first: Array | None = None) -> Array:
        """Regress the residuals on some effects, by generalized least squares.

        `with_level` allows for their mean too. `first` holds the first turn's weights, if known.
        """
        count = effects.shape[-1]
        level = np.ones((*self._residuals.shape, 1))
        regressors = np.concatenate([effects, level], axis=2) if with_level else effects
        weights = np.zeros(count) if first is None else first
        for _ in range(_TURNS if first is None else _TURNS - 1):
            whitening = _Whitening(self._residuals - effects @ weights)
            X = whitening(regressors).reshape(-1, regressors.shape[-1])
            weights = np.linalg.lstsq(X, whitening(self._residuals).ravel())[0][:count]
        return weights

    def _effect(self, moves: Array, control: int) -> Array:
        """Return the residuals, by (row, output, any more), that unlogged moves would leave."""
        pulses = self._pulses[: len(moves), :, control]
        pulses = pulses.reshape(*pulses.shape, *[1] * (moves.ndim - 1))
        return scipy.signal.oaconvolve(pulses, moves[:, None], axes=0)[: len(moves)]

    def _candidates(self) -> Iterator[Change]:
        for control in range(self._u.shape[1]):
            yield from self._gain(control)
            yield self._load(control)
            yield self._slower(control, "delay", _DELAYS)
            yield self._slower(control, "dynamics", [*_LAGS, *np.negative(_LAGS)])
            for kind in VALVE_FAULTS:
                yield self._faulty_valve(control, kind)
        for output in range(self._residuals.shape[1]):
            yield from self._noise(output)
            yield from self._oscillation(output)

    def _changed(self, kind: str, control: int, row: int, size: float, moves: Array) -> Change:
        """Return a change that adds some moves to a control, from a row on."""
        effect = self._effect(np.where(np.arange(len(moves)) >= row, moves, 0.0), control)
        return Change(kind, control, row, float(size), self._residuals - effect)

    def _gain(self, control: int) -> Iterator[Change]:
        u = self._u[:, control]
        white = self._whitening.white
        signature = self._whitening(self._effect(u - u[0], control))
        # A gain acts on the whole control, whose zero is unknown. So a load may come with it.
        load = self._whitening(self._effect(np.ones(len(u)), control))[-1]
        s_s, s_e, s_l, l_e = (
            _from_each_row((X * Y).sum(axis=1))
            for X, Y in (
                (signature, signature),
                (signature, white),
                (signature, load),
                (white, load),
            )
        )
        l_l = (load @ load) * np.arange(len(u), _FEWEST_ROWS, -1) + TINY
        energy = s_s - s_l**2 / l_l + TINY
        match = s_e - s_l * l_e / l_l
        row = int((match**2 / energy).argmax())

        columns = np.column_stack([u - u[0], np.ones(len(u))])
        columns[:row] = 0.0
        effects = self._effect(columns, control)
        weights = self._fitted(effects, with_level=True)
        factor = float(1 + weights[0])
        if factor < 1 and self.least_seen_gain_change() > WORTH_KNOWING:
            return  # Under small moves alone, a valve's dead band looks like a loss of gain.
        if not 1 / _LEAST_GAIN_CHANGE < factor < _LEAST_GAIN_CHANGE:
            yield Change("gain", control, row, factor, self._residuals - effects @ weights)

    def _load(self, control: int) -> Change:
        rows = len(self._u)
        padding = self._whitening.order
        step = np.pad(self._effect(np.ones(rows), control), ((padding, 0), (0, 0)))
        signature = self._whitening(step)[padding:]
        white = self._whitening.white
        match = scipy.signal.oaconvolve(white, signature[::-1], axes=0)[rows - 1 :].sum(axis=1)
        energy = np.cumsum((signature**2).sum(axis=1))[::-1] + TINY
        row = int((match**2 / energy)[:-_FEWEST_ROWS].argmax())

        effect = self._effect(np.where(np.arange(rows) >= row, 1.0, 0.0), control)
        first = np.array([match[row] / energy[row]])
        (size,) = self._fitted(effect[..., None], with_level=True, first=first)
        return Change("load", control, row, float(size), self._residuals - size * effect)

    def _slower(self, control: int, kind: str, sizes: Any) -> Change:
        u = self._u[:, control]
        trials = [Change(kind, control, 0, size, u) for size in sizes]
        moves = np.column_stack([_filtered(u, trial) - u for trial in trials])
        effects = self._effect(moves, control)
        change = Change(kind, control, 0, 0.0, self._residuals)
        for _ in range(_TURNS):
            whitening = _Whitening(change.residuals)
            white = whitening.white + whitening(self._residuals - change.residuals)
            row, best = _best_onset(white, whitening(effects))
            change = self._changed(kind, control, row, sizes[best], moves[:, best])
        return change

    def _faulty_valve(self, control: int, kind: str) -> Change:
        u = self._u[:, control]
        sticks = kind == "stiction"
        first = 0
        if len(u) > _VALVE_ROWS:  # Look about the row from which the residuals are larger.
            onset = self._louder((self._whitening.white**2).mean(axis=1))[0]
            first = int(np.clip(onset - _VALVE_ROWS // 4, 0, len(u) - _VALVE_ROWS))
        part = u[first : first + _VALVE_ROWS]
        widths = _WIDTHS * part.std()
        white = self._whitening.white[first : first + len(part)]
        errors = _valve(part, widths, 0 * widths, sticks=sticks)
        row, best = _best_onset(white, self._whitening(self._effect(errors, control)))

        # A valve's position depends on all its past, so the width and the start are refined as one.
        grid = np.meshgrid(
            widths[best] * np.geomspace(0.7, 1.6, 28), row - np.array([0, 3, 10, 30])
        )
        widths, starts = (X.ravel() for X in grid)
        errors = _valve(part, widths, starts, sticks=sticks)
        effects = self._whitening(self._effect(errors, control))
        best = int(((white[..., None] - effects) ** 2).sum(axis=(0, 1)).argmin())
        row = max(first + int(starts[best]), 0)
        moves = np.pad(errors[:, best], (first, len(u) - first - len(part)))
        if first + len(part) < len(u):
            moves = _valve(u, widths[[best]], np.array([row]), sticks=sticks)[:, 0]
        return self._changed(kind, control, row, widths[best], moves)

    def _louder(self, squares: Array) -> tuple[int, float, float]:
        """Return the row from which some squares are larger, their ratio, and what that gains."""
        rows = len(squares)
        before = np.arange(_FEWEST_ROWS + self._whitening.order, rows - _FEWEST_ROWS)
        if not before.size:
            return 0, 1.0, 0.0
        sums = np.cumsum(squares)
        counted = before - self._whitening.order
        early = sums[before - 1] / counted + TINY
        late = (sums[-1] - sums[before - 1]) / (rows - before) + TINY
        gains = np.where(late > early, -counted * np.log(early) - (rows - before) * np.log(late), 0)
        best = gains.argmax()
        return int(before[best]), float(late[best] / early[best]), float(gains[best])

    def _noise(self, output: int) -> Iterator[Change]:
        squares = self._whitening.white[:, output] ** 2
        row, ratio, gain = self._louder(squares)
        # A coarse reading can be still for a while, so it must be louder than the model's log too.
        over_models = squares[row:].mean() * self._whitening.variances[output]
        if min(ratio, over_models) > _NOISIER:
            yield Change("noise", output, row, float(np.sqrt(ratio)), self._residuals, gain)

    def _oscillation(self, output: int) -> Iterator[Change]:
        e = self._residuals[:, output] - self._residuals[:, output].mean()
        rows = len(e)
        power = abs(np.fft.rfft(e)) ** 2
        prominence = power / (scipy.ndimage.median_filter(power, 31, mode="mirror") + TINY)
        peak = int(prominence[3:].argmax()) + 3
        if prominence[peak] < _SPECTRAL_LINE:
            return
        best = 0.0, 0, 0.0
        for cycles in peak + np.linspace(-1, 1, 41):
            turned = _from_each_row(e * np.exp(-2j * np.pi * cycles * np.arange(rows) / rows))
            explained = abs(turned) ** 2 / np.arange(rows, _FEWEST_ROWS, -1)
            best = max(best, (float(explained.max()), int(explained.argmax()), float(cycles)))
        _, row, cycles = best
        phases = 2 * np.pi * cycles * np.arange(row, rows) / rows
        waves = np.column_stack([np.sin(phases), np.cos(phases), np.ones(len(phases))])
        residuals = self._residuals.copy()
        residuals[row:] -= waves[:, :2] @ np.linalg.lstsq(waves, residuals[row:])[0][:2]
        yield Change("oscillation", output, row, rows / cycles, residuals)
