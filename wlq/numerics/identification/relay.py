"""A relay test that learns a plant's noise, signs and speed as it goes.

Each control in turn is raised until some output answers, and is then switched whenever that output
crosses a random level. Random levels matter, since one steady cycle shows only one frequency. The
relay is asymmetric, and needs no steady state, as in Berner and Soltesz, "Short and Robust
Experiments in Relay Autotuners" (2017).

Controls run from 0 to 1 over their ranges, and outputs from −1 to 1. `files/c/experiment.c` is the
same, line for line, and takes its constants from here. They were chosen on the processes of
`benchmarks/autotuning.py`.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple


class Phase(IntEnum):
    """What a test is doing or, from `ENOUGH` on, why it has ended."""

    LISTENING = 0
    PROBING = 1
    SWITCHING = 2
    ENOUGH = 3
    OUT_OF_ROWS = 4
    MISSING = 5
    FROZEN = 6
    OUT_OF_RANGE = 7
    NO_EFFECT = 8
    TOO_NOISY = 9


class Rules(NamedTuple):
    """The numbers that steer a test. Outputs are in half ranges, and times in rows."""

    quiet_rows: int = 20
    """These give the noise's deviation to about 20%."""
    narrowest: float = 7.0
    """In deviations of the noise. A narrower half range leaves the relay no space."""
    first_probe: float = 0.004
    """Of the control's range. It suits even a plant that 1% of that takes out of its own."""
    probe_growth: float = 1.35
    probe_hold: int = 3
    """The probe grows by that factor in so many rows, which is 2.7 times in ten."""
    clear_deviations: float = 5.0
    least_answer: float = 0.12
    """An output has answered once it has moved by so many deviations, and by at least that."""
    smoothing: float = 0.5
    """The pole of the filter through which an answer is judged."""
    hysteresis: float = 3.0
    """In deviations. The relay switches no nearer to the middle, so noise cannot switch it."""
    lowest_level: float = 0.08
    highest_level: float = 0.45
    """It switches at a random level between these."""
    entry_level: float = 0.8
    """An output is in range inside this. One that comes from outside switches the relay there."""
    wanted_peak: float = 0.87
    least_factor: float = 0.3
    most_factor: float = 1.5
    """After each peak, that side's amplitude is scaled towards the wanted one, within these."""
    foresight: float = 1.5
    """A peak counts for so many times its growth more, as the next two are already under way."""
    stall_growth: float = 1.5
    """It grows by this if the output has not reached its level in twice the first answer's time."""
    switches: int = 11
    fewest_rows: int = 120
    information: float = 12_000.0
    """A control is tested for so many switches and rows, and until Σy²/σ² is so high."""
    most_switches: int = 60
    """A noisy plant gets no more than this."""
    missing_rows: int = 5
    """The controls are held through so many missing readings."""
    frozen_rows: int = 30
    """A reading is frozen if it stays for this, and for four times as long as it ever did."""
    far_out: float = 2.5
    """An output that was in range, and passes this, ends the test at once."""
    patience: int = 1000
    """The longest wait for an answer, or for a level, with the control at its limit."""


RULES = Rules()


@dataclass
class Output:
    """What is known of one output."""

    last: float = 0.0
    smooth: float = 0.0
    baseline: float = 0.0
    squares: float = 0.0
    """The sum of its squared changes, while all was quiet."""
    noise: float = 0.0
    unchanged: int = 0
    longest_unchanged: int = 0
    outside: int = 0
    """For how many rows it has been out of range."""
    has_entered: bool = False
    is_paired: bool = False


def _lowest_level(output: Output) -> float:
    return max(RULES.hysteresis * output.noise, RULES.lowest_level)


@dataclass
class RelayTest:
    """The state of a test. `advance` takes it through one row."""

    start: Sequence[float]
    outputs: list[Output]
    most_rows: int
    random: int
    controls: list[float]
    phase: Phase = Phase.LISTENING
    row: int = 0
    control: int = 0
    """The one that is being tested."""
    output: int = 0
    """The one that it is switched on or, after a failure, the one at fault."""
    timer: int = 0
    """The rows since the phase began, or since the last switch."""
    wait: int = RULES.quiet_rows
    missing: int = 0
    rise: int = 0
    """The rows that the first answer took."""
    stalled: int = 0
    sign: int = 1
    """Of the control's effect on that output."""
    side: int = 1
    """Which way the output is being pushed."""
    bias: float = 0.0
    up: float = 0.0
    down: float = 0.0
    """The amplitudes that push the output up and down, about the bias."""
    level: float = 0.0
    last_level: float = 0.0
    peak: float = 0.0
    """How far the outputs have gone, since the last switch, on the side that was left."""
    last_peak: float = 0.0
    switches: int = 0
    switched_rows: int = 0
    information: float = 0.0
    cycle_sum: float = 0.0
    cycle_rows: int = 0

    @property
    def has_ended(self) -> bool:
        """Whether the controls are back at their start for good."""
        return self.phase >= Phase.ENOUGH

    def advance(self, readings: Sequence[float] | None) -> None:
        """Take in one row's readings, or None if any is missing, and set the controls."""
        if self.has_ended:
            return
        self.row += 1
        if readings is None:
            self.missing += 1
            if self.missing > RULES.missing_rows:
                self.phase = Phase.MISSING
        else:
            self._take_in(readings)
            self.missing = 0
            self.timer += 1
            if self.phase == Phase.LISTENING:
                self._listen()
            elif self.phase == Phase.PROBING:
                self._probe()
            elif self.phase == Phase.SWITCHING:
                self._switch()
        if self.row >= self.most_rows and not self.has_ended:
            self.phase = Phase.OUT_OF_ROWS
        if self.has_ended:
            self.controls = list(self.start)

    def _fail(self, phase: Phase, output: int) -> None:
        self.phase = phase
        self.output = output

    def _set(self, value: float) -> None:
        self.controls[self.control] = min(max(value, 0.0), 1.0)

    def _take_in(self, readings: Sequence[float]) -> None:
        """Follow each output, and end the test if one is frozen or stays out of range."""
        is_first = self.control == self.timer == 0 and self.phase == Phase.LISTENING
        for i, (output, y) in enumerate(zip(self.outputs, readings, strict=True)):
            if is_first:
                output.last = output.smooth = y
            if self.control == 0 and self.phase == Phase.LISTENING:
                output.squares += (y - output.last) * (y - output.last)
            if y == output.last:
                output.unchanged += 1
            else:
                output.longest_unchanged = max(output.longest_unchanged, output.unchanged)
                output.unchanged = 0
            if self.phase == Phase.LISTENING:  # A coarse sensor may flicker once, and then rest.
                output.longest_unchanged = max(output.longest_unchanged, output.unchanged)
            output.last = y
            output.smooth += (1 - RULES.smoothing) * (y - output.smooth)
            output.has_entered = output.has_entered or abs(y) < RULES.entry_level
            output.outside = output.outside + 1 if output.has_entered and abs(y) > 1 else 0

            # A quiet output may well stay put, until a control is known to move it.
            is_watched = output.noise > 0 or (self.phase == Phase.SWITCHING and i == self.output)
            if is_watched and output.unchanged > RULES.frozen_rows + 4 * output.longest_unchanged:
                self._fail(Phase.FROZEN, i)
            is_far = output.outside > 2 and abs(output.smooth) > RULES.far_out
            if is_far or output.outside > RULES.frozen_rows + 3 * self.rise:
                self._fail(Phase.OUT_OF_RANGE, i)

    def _listen(self) -> None:
        """Hold the controls, to learn the noise and each output's level."""
        for output in self.outputs:
            output.baseline += (output.last - output.baseline) / min(self.timer, 8)
        if self.timer < self.wait:
            return
        for i, output in enumerate(self.outputs):
            output.noise = math.sqrt(output.squares / (2 * (RULES.quiet_rows - 1)))
            if RULES.narrowest * output.noise > 1:
                self._fail(Phase.TOO_NOISY, i)
                return
        self.phase = Phase.PROBING
        self.timer = self.stalled = 0
        self.bias = self.controls[self.control]
        self.side = 1 if self.bias <= 0.5 else -1
        self.up = RULES.first_probe
        self._set(self.bias + self.side * self.up)

    def _answer(self, output: Output) -> float:
        """Return how far an output has moved, over the least move that is sure to be no noise."""
        least = max(RULES.clear_deviations * output.noise, RULES.least_answer)
        return abs(output.smooth - output.baseline) / least

    def _probe(self) -> None:
        """Move the control further and further, until an output answers."""
        answers = [self._answer(output) for output in self.outputs]
        if max(answers) < 1:
            reach = 1 - self.bias if self.side > 0 else self.bias
            if self.timer % RULES.probe_hold == 0:
                self.up = min(self.up * RULES.probe_growth, reach)
            self._set(self.bias + self.side * self.up)
            self.stalled = self.stalled + 1 if self.up == reach else 0
            if self.stalled > RULES.patience:
                self.phase = Phase.NO_EFFECT
            return

        # An output that has no control yet is preferred, if it is clearly answering too.
        for i, output in enumerate(self.outputs):
            if not output.is_paired and answers[i] > 0.5:
                answers[i] *= 4
        self.output = answers.index(max(answers))
        output = self.outputs[self.output]
        output.is_paired = True
        moved = 1 if output.smooth > output.baseline else -1
        self.sign = moved * self.side
        self.side = moved if output.last * moved < 0 else -moved
        self.phase = Phase.SWITCHING
        self.rise = self.timer
        self.timer = self.stalled = self.switches = self.switched_rows = self.cycle_rows = 0
        self.information = self.cycle_sum = self.peak = 0.0
        # What the dead time hides was done by a smaller probe than the last.
        self.up = self.down = self.up / RULES.probe_growth
        self.level = self._next_level(output)
        self._push()

    def _next_level(self, output: Output) -> float:
        """Return how far past the middle the next switch is, by a congruential generator."""
        self.random = (1664525 * self.random + 1013904223) % 2**32
        if not output.has_entered:
            return -RULES.entry_level
        lowest = _lowest_level(output)
        spread = max(RULES.highest_level - lowest, lowest / 2)
        return lowest + spread * (self.random >> 16) / 65536

    def _push(self) -> None:
        amplitude = self.up if self.side > 0 else self.down
        self._set(self.bias + self.sign * self.side * amplitude)

    def _scale(self, side: int, factor: float) -> None:
        """Scale one side's amplitude, as far as the control's range lets it matter."""
        reach = 1 - self.bias if self.sign * side > 0 else self.bias
        amplitude = self.up if side > 0 else self.down
        amplitude = max(min(factor * min(amplitude, reach), reach), RULES.first_probe / 10)
        if side > 0:
            self.up = amplitude
        else:
            self.down = amplitude

    def _switch(self) -> None:
        """Run the relay, and steer its amplitudes so that the outputs fill their ranges."""
        output = self.outputs[self.output]
        self.switched_rows += 1
        self.cycle_rows += 1
        self.cycle_sum += self.controls[self.control]
        if output.has_entered:
            self.information += output.smooth * output.smooth
        self.peak = max(self.peak, -self.side * output.last - output.noise)
        is_crowded = False
        for other in self.outputs:
            if other is not output and other.has_entered:
                moved = abs(other.smooth - other.baseline)
                if moved > RULES.least_answer:
                    self.peak = max(self.peak, abs(other.smooth))
                    is_crowded = is_crowded or abs(other.smooth) > RULES.entry_level

        if self.side * output.last > self.level or (is_crowded and self.timer > self.rise):
            self._turn(output)
        elif self.timer % (2 * self.rise if self.switches else self.rise) == 0:
            self._scale(self.side, RULES.stall_growth)
        if self.phase == Phase.SWITCHING:
            self._push()
            self._watch_for_stall(output)

    def _watch_for_stall(self, output: Output) -> None:
        """With the control at its limit, give up a level that is out of reach, or else the test."""
        is_limited = self.controls[self.control] in (0.0, 1.0)
        self.stalled = self.stalled + 1 if is_limited else 0
        if output.has_entered and self.stalled > 6 * self.rise:
            self._turn(output)
        elif self.stalled > RULES.patience:
            self._fail(Phase.OUT_OF_RANGE, self.output)

    def _turn(self, output: Output) -> None:
        """Switch the relay, or end this control's test if the log is enough."""
        self.switches += 1
        overshoot = 0.0
        if self.switches > 1:  # The first has no peak behind it.
            # A relay pumps a resonance, whose peaks then grow by themselves.
            growth = max(self.peak - self.last_peak, 0.0) if self.switches > 2 else 0.0
            coming = self.peak + RULES.foresight * growth
            factor = RULES.wanted_peak / max(coming, RULES.lowest_level)
            factor = min(max(factor, RULES.least_factor), RULES.most_factor)
            self._scale(-self.side, factor)
            overshoot = factor * (self.peak - self.last_level)
        if self.switches % 2 == 1:
            if self.switches > 1:
                self._recentre(self.cycle_sum / self.cycle_rows)
            self.cycle_sum = 0.0
            self.cycle_rows = 0
        self.side = -self.side
        # A plant that integrates overshoots any level alike, so the level must allow for that.
        highest = max(1 - overshoot, _lowest_level(output))
        self.last_level = self.level
        self.level = min(self._next_level(output), highest)
        self.timer = self.stalled = 0
        self.last_peak = self.peak
        self.peak = 0.0

        is_long = self.switches >= RULES.switches and self.switched_rows >= RULES.fewest_rows
        is_clear = self.information >= RULES.information * output.noise * output.noise
        if is_long and (is_clear or self.switches >= RULES.most_switches):
            self._set(self.bias)
            self.control += 1
            self.phase = Phase.LISTENING if self.control < len(self.controls) else Phase.ENOUGH
            self.wait = RULES.quiet_rows + 4 * self.switched_rows // self.switches

    def _recentre(self, mean: float) -> None:
        """Move the bias towards a cycle's mean control, and leave the relay's two values alone."""
        shift = (mean - self.bias) / 2
        self.bias += shift
        self.up = max(self.up - self.sign * shift, self.up / 4)
        self.down = max(self.down + self.sign * shift, self.down / 4)
