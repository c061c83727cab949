"""Whether a control looks like a controller's output, and whether it also moved of its own accord.

Under feedback at a fixed set point, the model that fits a log best is the controller's inverse
(Ljung, System Identification, section 13.4). Only a move that the outputs did not cause shows the
plant. The thresholds were chosen on the logs of `benchmarks/bad_logs.py`.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy.signal

from wlq.numerics.identification.regression import Regressions, longest_past, windows
from wlq.numerics.identification.selection import excerpt
from wlq.numerics.identification.tones import fraction_in_one_sine
from wlq.numerics.linalg.dense import TINY, Array

_REGRESSED_ROWS = 20_000
"""The regressions use about so many rows, for speed. Jumps are looked for in all of them."""

_PAST = 12
"""The regressions look back so many rows, which covers a PID and its filter."""

_CHANCE = 1e-4
"""A dependence is significant if chance would give it less often than this."""

_MATERIAL = 0.02
"""It must also explain this fraction, since a very long log makes any trifle significant."""

_SMOOTH = 1e-4
"""A control is smooth if its own past leaves less of its variance than this."""

_MATERIAL_IF_SMOOTH = 0.25
"""Of a smooth control's innovations, this fraction must be explained.

What is left of a smooth test signal is mostly rounding, which any other signal helps to average.
"""

_PREDICTABLE = 1e-8
"""A control whose own past leaves less of its variance than this follows a formula."""

_PURE_SINE = 0.999
"""A sine that holds more of a control's variance was programmed. A limit cycle is less regular."""

_STRAIGHT = 0.01
"""A ramp is straight while its slope changes by less than this fraction of the steepest."""

_MANY_MOVES = 20
"""With fewer moves than this, no move is the usual one, and each counts as a step."""

_OUTSTANDING = 6.0
"""A jump is this many times the upper quartile of the moves: 7 deviations, if they are Gaussian."""

_LEAST_JUMP = 0.25
"""In deviations of the control. A slack PI's kick at a set point's step can be as small as 0.35."""

_LEAST_DITHER = 0.25
"""The same for the moves of a test signal that is added to a controller's output in each row."""

_LEAST_STEP = 0.7
"""The same for the moves of one that is held between them. A binary signal's are 2."""

LEAST_EFFECT = 0.25
"""The fraction of some output's variance that a test must account for, among all controls."""

_LONGEST_EFFECT = 1000
"""Its effect is followed for at most so many rows, and for a fifth of the log."""

_LAGS_IN_A_RESPONSE = 6
"""The response to a control's jumps is fitted with so many lags."""

_NEARLY_ALL = 0.8
"""The fraction of a relay's motion that is in its switches, and of those that alternate."""

_FEWEST_SWITCHES = 4
"""Fewer moves can alternate by chance."""

_GROWTH = 1.2
"""A plant's step response reaches at least this multiple of its greatest change in one row."""

_SPANS = (1, 4, 12)
"""A PI law is fitted to changes over so many rows. The longer ones see through compression."""

_EXPLAINED = 0.6
"""The fraction of the control's changes that a PI law must explain, to be taken for real."""


class ControlRecord:
    """One control in a log. The runs' rows are [u; d; y], scaled to unit variance."""

    def __init__(self, log: list[Array], control: int, m: int, p: int) -> None:
        log = [rows - rows.mean(axis=0) for rows in log]  # Each run may have a level of its own.
        self._log = log
        self._control = control
        self._least_effect = LEAST_EFFECT / m
        self._width = log[0].shape[1]
        self._readings = np.arange(m, self._width)
        self._outputs = np.arange(self._width - p, self._width)
        self._changes = np.vstack([np.diff(rows, axis=0) for rows in log])
        self._moves = self._changes[:, control]
        self._excerpt = excerpt(log, _REGRESSED_ROWS)
        self._past = longest_past(self._excerpt, _PAST)
        lagged = windows(self._excerpt, self._past)
        self._lagged = lagged.reshape(len(lagged), -1)
        self._regressions = Regressions(self._lagged)

    def _lags(self, signals: Array, first: int, last: int) -> Array:
        """Return the regression's columns for some signals, from one lag to another."""
        return (self._width * np.arange(first, last + 1)[:, None] + signals).ravel()

    @property
    def is_busy(self) -> bool:
        """Whether most of its moves are followed by another, as a controller's are."""
        rows = np.flatnonzero(self._moves)
        return bool(len(rows) >= _MANY_MOVES and np.mean(np.diff(rows) == 1) > 0.5)

    @property
    def creeps(self) -> bool:
        """Whether it makes many small moves, as it still does if it is logged coarsely."""
        sizes = abs(self._moves[self._moves != 0])
        if self.is_busy or len(sizes) < _MANY_MOVES:
            return self.is_busy
        # Small moves do not count if large ones make up nearly all the motion.
        in_large_moves = (sizes[sizes > _LEAST_STEP] ** 2).sum() / (sizes**2).sum()
        return bool(np.median(sizes) < _LEAST_STEP and in_large_moves < _NEARLY_ALL)

    def _is_relay(self) -> bool:
        """Tell whether its large moves go up and down in turn, and are held, unlike chatter."""
        rows = np.flatnonzero(abs(self._moves) > _LEAST_STEP)
        if len(rows) < _FEWEST_SWITCHES:
            return False
        alternates = np.mean(np.diff(np.sign(self._moves[rows])) != 0) > _NEARLY_ALL
        return bool(alternates and np.quantile(np.diff(rows), 1 - _NEARLY_ALL) > 1)

    @property
    def follows_a_formula(self) -> bool:
        """Whether it is a sine, a few ramps, or anything that its own past predicts exactly."""
        u = max(self._log, key=len)[:, self._control]
        if fraction_in_one_sine(u) > _PURE_SINE:
            return True
        slopes = np.diff(u)
        corners = np.count_nonzero(abs(np.diff(slopes)) > _STRAIGHT * abs(slopes).max())
        if corners < _MANY_MOVES <= np.count_nonzero(slopes):
            return True
        return self.is_busy and self._innovation < _PREDICTABLE

    @cached_property
    def _innovation(self) -> float:
        """The fraction of its variance that its own past does not predict."""
        target = np.array([self._control])
        return self._regressions.fit(self._lags(target, 1, self._past), target)[1].item()

    def depends_on_outputs(self, first_lag: int = 0) -> bool:
        """Tell whether the outputs, from some lag on, help to predict it: Granger's test."""
        regressions = self._between_jumps
        target = np.array([self._control])
        own = self._lags(np.arange(self._outputs[0]), 1, self._past)
        alone = regressions.fit(own, target)[1].item()
        material = _MATERIAL_IF_SMOOTH if self._innovation < _SMOOTH else _MATERIAL
        for last_lag in 1, self._past:  # In a short log, only the test of few lags has any power.
            outputs = self._lags(self._outputs, first_lag, last_lag)
            left = regressions.fit(np.append(own, outputs), target)[1].item()
            is_significant = regressions.chance(own, outputs, target) < _CHANCE
            if is_significant and left < (1 - material) * alone:
                return True
        return False

    @cached_property
    def _between_jumps(self) -> Regressions:
        """The regressions on the rows that have no jump in their past, which would swamp them."""
        moves = np.diff(self._lagged[:, self._control :: self._width], axis=1)
        is_quiet = (abs(moves) <= _outstanding(self._moves)).all(axis=1)
        if self.is_busy and is_quiet.mean() > 0.5:
            return Regressions(self._lagged[is_quiet])
        return self._regressions

    def shows_no_lag(self) -> bool:
        """Tell whether the outputs that it foretells answer all at once, and then no further.

        That is how a controller's inverse looks, if the outputs are logged some rows behind.
        """
        lagging = self._lagging(LEAST_EFFECT)
        return bool(lagging) and not any(lagging) and self._innovation > _SMOOTH

    def shows_lag(self, least_effect: float) -> bool:
        """Tell whether it foretells so much of some output, which answers as a plant's does."""
        return any(self._lagging(least_effect))

    def _lagging(self, least_effect: float) -> list[bool]:
        """Tell, for each output that it foretells, whether the step response goes on growing."""
        controls = self._lags(np.array([self._control]), 1, self._past)
        verdicts = []
        for output in self._outputs[:, None]:
            own = self._lags(output, 1, self._past)
            alone = self._regressions.fit(own, output)[1].item()
            weights, left = self._regressions.fit(np.append(own, controls), output)
            if left.item() < (1 - least_effect) * alone:
                on_own, on_controls = np.split(weights[0], 2)
                pulse = np.eye(1, 3 * _PAST)[0]
                response = scipy.signal.lfilter(on_controls, np.append(1, -on_own), pulse)
                verdicts.append(abs(response.cumsum()).max() > _GROWTH * abs(response).max())
        return verdicts

    @cached_property
    def jumps(self) -> Array:
        """Whether each change of the control is a lasting jump that the readings do not explain."""
        moves = self._moves
        is_moved = moves != 0
        if is_moved.sum() < _MANY_MOVES:
            return abs(moves) > _LEAST_JUMP

        # The controller is fitted to the ordinary moves. The next row allows for a skewed clock.
        changes = self._changes[:, self._readings]
        causes = np.hstack([np.roll(changes, lag, axis=0) for lag in (-1, 0, 1, 2)])
        is_ordinary = is_moved & (abs(moves) <= _outstanding(moves))
        weights = np.linalg.lstsq(causes[is_ordinary], moves[is_ordinary])[0]
        unexplained = moves - causes @ weights
        least = max(_LEAST_JUMP, _outstanding(unexplained[is_moved]))
        is_jump = (abs(unexplained) > least) & (abs(moves) > least)

        # A spike is undone in the row before or after. Where rows are missing, outputs jump too.
        for neighbour in np.roll(moves, 1), np.roll(moves, -1):
            is_jump &= abs(moves + neighbour) > abs(moves) / 4
        for output in self._changes[:, self._outputs].T:
            is_jump &= abs(output) <= max(_outstanding(output), _LEAST_JUMP)
        return is_jump

    def has_steps(self) -> bool:
        """Tell whether it is binary or a relay's, or has jumps that matter."""
        if not self.creeps:
            levels = max(len(np.unique(rows[:, self._control])) for rows in self._log)
            return bool(self.jumps.any()) or levels == 2 or self._is_relay()
        if not self.jumps.any():
            return False
        steps = np.cumsum(self._moves * self.jumps)
        outputs = np.vstack([rows[1:, self._outputs] for rows in self._log])
        # Any response is near some mixture of lags, whose time constants span the log.
        responses = []
        for time_constant in np.geomspace(1, len(steps) / 4, _LAGS_IN_A_RESPONSE):
            pole = np.exp(-1 / time_constant)
            responses.append(scipy.signal.lfilter([0, 1 - pole], [1, -pole], steps))
        regressions = Regressions(np.column_stack([outputs, *responses]))
        p = len(self._outputs)
        left = regressions.fit(p + np.arange(len(responses)), np.arange(p))[1].diagonal()
        return bool((1 - left / outputs.var(axis=0)).max() > self._least_effect)

    def has_test_signal(self) -> bool:
        """Tell whether the part that nothing foretold is large, and moves the outputs much.

        That is a decomposition of their variance, in which each row's readings come first.
        """
        target = np.array([self._control])
        known = np.append(self._readings, self._lags(np.arange(self._width), 1, self._past))
        weights = self._regressions.fit(known, target)[0][0]
        innovations = self._lagged[:, self._control] - self._lagged[:, known] @ weights
        innovations -= innovations.mean()
        is_moved = self._lagged[:, self._control] != self._lagged[:, self._control + self._width]
        size = np.sqrt(np.mean(innovations[is_moved] ** 2)) if is_moved.any() else 0.0
        if size < (_LEAST_DITHER if self.is_busy else _LEAST_STEP):
            return False
        outputs = self._lagged[:, self._outputs].T
        return max(_variance_due_to(innovations, output) for output in outputs) > self._least_effect

    def controller_sign(self) -> int:
        """Return the sign of the gain from the last output to the control, or 0 if none shows.

        Between the jumps, a PI law gives Δu = kp Δy + ki Σy + a constant, over any span of rows.
        """
        rows = np.vstack(self._log)
        u = rows[:, self._control]
        y = rows[:, -1]
        ends = np.cumsum([len(run) for run in self._log])[:-1]
        is_break = np.insert(self.jumps, ends - np.arange(1, len(ends) + 1), True)
        breaks_so_far = np.append(0, np.cumsum(is_break))
        sums = np.cumsum(y)
        for span in _SPANS:
            columns = np.column_stack([X[span:] - X[:-span] for X in (u, y, sums)])
            is_whole = breaks_so_far[span:] == breaks_so_far[:-span]
            columns = columns[is_whole & (columns[:, 0] != 0)]
            if len(columns) < _MANY_MOVES * span:
                break
            weights, left = Regressions(columns).fit(np.array([1, 2]), np.array([0]))
            proportional, integral = weights[0] * columns[:, 1:].std(axis=0)
            # A plant's inverse has these two of opposite signs.
            is_pi = proportional * integral > 0 or abs(integral) < _MATERIAL * abs(proportional)
            if is_pi and left.item() < (1 - _EXPLAINED) * columns[:, 0].var():
                return int(np.sign(proportional))
        return 0


def _outstanding(changes: Array) -> float:
    """Return the size beyond which a change stands out from a signal's other changes."""
    sizes = abs(changes[changes != 0])
    return float(_OUTSTANDING * np.quantile(sizes, 0.75)) if len(sizes) else 0.0


def _variance_due_to(white: Array, output: Array) -> float:
    """Return the fraction of an output's variance that the past of a white signal explains."""
    rows = len(white)
    output = output - output.mean()
    products = scipy.signal.correlate(output, white)[rows:][: min(rows // 5, _LONGEST_EFFECT)]
    correlations = products / (np.linalg.norm(white) * np.linalg.norm(output) + TINY)
    # Chance adds 1/N at each lag. The greatest sum leaves out the lags that hold nothing else.
    return float(np.cumsum(correlations**2 - 2 / rows).max(initial=0.0))
