"""The warnings that wlq gives, with a class for each cause."""

from __future__ import annotations

import inspect
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

from wlq.messages import Message, as_message


class WlqWarning(UserWarning):
    """Base class of every warning that wlq gives. Two are equal if their class and text are."""

    @property
    def message(self) -> Message:
        """What it says, as a string."""
        return as_message(self.args[0] if self.args else "")

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and str(other) == str(self)

    def __hash__(self) -> int:
        return hash((type(self), str(self)))


class LayoutWarning(WlqWarning):
    """A file's header, columns or units could have been read in another way."""


class ClockWarning(WlqWarning):
    """A log's times are uneven, out of order or garbled, or its step is not the plant's."""


class MissingValueWarning(WlqWarning):
    """A value that looks like a code for "missing" was kept as data."""


class CompressionWarning(WlqWarning):
    """A signal was stored with a historian's deadband, or as straight lines between points."""


class LateReadingWarning(WlqWarning):
    """A row's outputs seem to have been read after its controls were set."""


class OutlierWarning(WlqWarning):
    """Some readings, or some residuals, are far from all the rest."""


class StuckSensorWarning(WlqWarning):
    """An output stays at its highest or lowest value, as at its sensor's limit."""


class ExcitationWarning(WlqWarning):
    """The test leaves much of the plant unknown."""


class OversamplingWarning(WlqWarning):
    """A log's step is far shorter than its plant needs."""


class PoorFitWarning(WlqWarning):
    """A model's simulation misses much of its log."""


class VaryingGainWarning(WlqWarning):
    """The plant's gain differs between runs, or between levels."""


class SamplesWarning(WlqWarning):
    """The samples of the disturbance are absent, were centred, or do not explain their log."""


class ScaleWarning(WlqWarning):
    """One radius must serve disturbances of very different sizes."""


class DriftWarning(WlqWarning):
    """The cost does not see a mode on the unit circle, so some states may drift."""


class MarginWarning(WlqWarning):
    """A loop has less robustness than was asked for, or than is safe."""


class IntegralActionWarning(WlqWarning):
    """A controller has no integral action, so an offset may remain."""


class PeriodicWarning(WlqWarning):
    """A log holds a disturbance that repeats itself."""


class FeedforwardWarning(WlqWarning):
    """A controller makes less use of a measured disturbance than it might, or none."""


class OvershootWarning(WlqWarning):
    """A step in the set point overshoots by more than the default allows."""


class SetpointWarning(WlqWarning):
    """A form cannot slow its set point, so that must be ramped."""


class CascadeWarning(WlqWarning):
    """There are more outputs than controls, so only some are held."""


class StateFeedbackWarning(WlqWarning):
    """A plant file names its outputs, but the controller reads every state."""


class LimitWarning(WlqWarning):
    """Some limits leave too little slack for the disturbance."""


class SensorWarning(WlqWarning):
    """An exported controller would believe a wild reading, or a sensor's range is too narrow."""


class ExtrapolationWarning(WlqWarning):
    """A set point is well outside the log that the model came from."""


class PrecisionWarning(WlqWarning):
    """Rounding would spoil an exported controller."""


class ExportWarning(WlqWarning):
    """An exported controller may not fit its board."""


WARNINGS = {kind.__name__: kind for kind in WlqWarning.__subclasses__()}


class _Collector(NamedTuple):
    found: list[WlqWarning]
    silent: bool


_COLLECTORS: ContextVar[tuple[_Collector, ...]] = ContextVar("collectors", default=())


@contextmanager
def collected(*, silent: bool = False) -> Iterator[list[WlqWarning]]:
    """Yield a list that gains each warning given inside. If silent, they go no further."""
    collector = _Collector([], silent)
    token = _COLLECTORS.set((collector, *_COLLECTORS.get()))
    try:
        yield collector.found
    finally:
        _COLLECTORS.reset(token)


def warn(warning: WlqWarning) -> None:
    """Warn at the line of the user's program that called into wlq."""
    for collector in _COLLECTORS.get():
        if warning not in collector.found:
            collector.found.append(warning)
        if collector.silent:
            return
    package = os.path.dirname(__file__) + os.sep
    frame = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame = frame.f_back
        level += 1
    # A filter may raise it. That is done to a copy, so that the one kept has no traceback.
    warnings.warn(type(warning)(warning.message), stacklevel=level)
