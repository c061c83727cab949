"""Build a `Table` from blocks of rows, in memory that is little more than its own."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from wlq.errors import InputError
from wlq.messages import option
from wlq.numerics.linalg.dense import Array
from wlq.support.allocation import require_memory
from wlq.support.display import listed
from wlq.tables.clock import HEAD, Clock, rises_evenly
from wlq.tables.codes import find_codes, suggested
from wlq.tables.grid import regridded, resampled
from wlq.tables.options import CHOOSE_OTHERS, Options
from wlq.tables.table import Table
from wlq.tables.timeline import Timeline, Timing
from wlq.warnings import ClockWarning, LayoutWarning, MissingValueWarning, warn

_FEWEST_STEPS = 4
"""Fewer rows may rise evenly by chance."""

_WIDE = 3
"""A table with this many times as many columns as rows may have been saved sideways."""

_FEWEST_COLUMNS = 10
"""A table with more columns than either allows may have its signals in rows."""

_SPARSE = 1 / 3
"""With holes in more of the rows, the signals are taken to keep their own times."""


class Collector:
    """Takes rows in the file's order, leaves out those with holes, and notes where they were."""

    def __init__(
        self, names: Sequence[Any], clock: Clock | None, options: Options, own_times: bool = False
    ) -> None:
        self._own_times = own_times
        self._names = list(names)
        self._options = options
        self._missing = options.missing
        self._timeline = None if clock is None else Timeline(clock, options.dt is not None)
        self._values = bytearray()
        self._holes = bytearray()
        self._rows = 0
        self._holes_by_column = np.zeros(len(names), int)

    def add(self, values: Array, ticks: Array | None) -> None:
        """Append rows, with their times if there is a clock."""
        if not len(values):
            return
        self._rows += len(values)
        if self._timeline is not None and ticks is not None:
            self._timeline.add(ticks)
        missing = self._options.holes
        if missing is not None:
            holes = missing.holes(values)
            self._holes_by_column += holes.sum(axis=0)
            skipped = holes.any(axis=1)
            self._holes += skipped.tobytes()
            values = np.where(holes, np.nan, values) if self._options.dt else values[~skipped]
        require_memory(len(self._values) / 8 + values.size, "its numbers")
        self._values += values.tobytes()

    def table(self, *, strict: bool = True) -> Table:
        """Return the table. `strict` refuses what looks like a code."""
        source = self._options.source
        dt = self._options.dt
        held = self._options.held
        values = np.frombuffer(self._values).reshape(-1, len(self._names))
        if not len(values) or self._holes_by_column.max() == self._rows:
            raise self._empty()
        self._check_codes(values, source, strict)
        if self._options.columns is None:
            self._check_unnamed(values, source)
        timing, tick, in_seconds = self._timing()
        order = np.s_[:: -1 if timing.backwards else 1]
        values = values[order]
        holes = np.frombuffer(self._holes, bool)[order]
        step = timing.step and _rounded(timing.step * (tick or 1), tick)
        starts = np.append(False, timing.gaps)
        irregular = self._own_times or timing.uneven or timing.repeated
        if dt and tick and (irregular or holes.mean() > _SPARSE):
            times = np.append(0, np.nan_to_num(timing.steps).cumsum()) * tick
            rows, breaks = regridded(times, values, np.flatnonzero(timing.steps < 0) + 1, dt, held)
            return Table(rows, self._names, source, breaks, dt, in_seconds=True)
        if holes.any():
            starts[1:] |= holes[:-1]
            starts = starts[~holes]
            values = values[~holes] if dt else values
        if not len(values):
            raise self._empty()
        breaks = np.flatnonzero(starts[1:]) + 1
        table = Table(values, self._names, source, breaks, step, in_seconds)
        return resampled(table, dt, held) if dt else table

    def _empty(self) -> InputError:
        worst = self._names[self._holes_by_column.argmax()]
        if not self._rows:
            return InputError("it holds no samples.")
        return InputError(f"every row has a hole, most often in column {worst}. " + CHOOSE_OTHERS)

    def _timing(self) -> tuple[Timing, float | None, bool | None]:
        """Return the timing, the length of its tick, and whether that is known in seconds."""
        none = Timing(None, np.zeros(self._rows - 1, bool), np.zeros(0))
        if self._timeline is None:
            return none, None, False
        clock = self._timeline.clock
        timing = self._timeline.timing()
        if clock.counts:
            is_plain = not (timing.backwards or timing.uneven)
            return timing._replace(step=None) if is_plain else none, None, False
        gridded = self._options.dt and clock.tick
        faults = {
            "its time runs backwards, so its rows were put in order.": timing.backwards,
            "its rows are not evenly spaced in time, though a plant takes one for each step. Sort "
            "them, or pass " + option("dt") + " to put them on a grid.": timing.uneven
            and not gridded,
            f"{timing.repeated} of its stamps repeat the one before. Those rows were kept, each "
            "after a break.": timing.repeated and not gridded,
            f"{timing.garbled} of its stamps make no sense. Those rows were kept, and taken to be "
            "on time.": timing.garbled,
            clock.doubt: clock.doubt,
        }
        for text in filter(faults.__getitem__, faults):
            warn(ClockWarning(f"{self._options.source}: " + text))
        return timing, clock.tick, None if clock.presumed else clock.tick is not None

    def _check_codes(self, values: Array, source: str, strict: bool) -> None:
        found = find_codes(values, self._names)
        if found is None:
            return
        cause = f"it has {found.account}, which looks like a code for a missing value."
        remedy = (
            "Pass " + suggested(self._missing, *found.codes) + " to leave those rows out as holes"
        )
        if found.blank:
            others = [name for name in self._names if name not in found.blank]
            choice = option("columns", others[:1]) if others else option("columns")
            remedy = (
                f"There is nothing else in {listed(found.blank)}, so choose others with " + choice
            )
        if not strict:
            advice = "Read the file with wlq.read_samples and " + option("missing") + "."
            warn(MissingValueWarning(f"{source}: {cause} " + advice))
        elif self._missing == ((), ()):
            advice = "It was kept as data, as " + option("missing", []) + " names no code."
            warn(MissingValueWarning(f"{source}: {cause} " + advice))
        else:
            if self._missing is None:
                remedy += ", or " + option("missing", []) + " if the values are true"
            raise InputError(f"{cause} " + remedy + ".")

    def _check_unnamed(self, values: Array, source: str) -> None:
        unnamed = [(i, name) for i, name in enumerate(self._names) if not isinstance(name, str)]
        if len(self._names) == len(unnamed) > max(_WIDE * len(values), _FEWEST_COLUMNS):
            text = (
                f"{source}: it has {len(values)} rows of {len(self._names)} columns, and each row "
                "was read as a sample. If each is a signal, save it transposed."
            )
            warn(LayoutWarning(text))
            return
        clocks = [name for i, name in unnamed if rises_evenly(values[:HEAD, i])]
        if clocks and len(values) >= _FEWEST_STEPS:
            others = [name for name in self._names if name not in clocks][:10]
            text = (
                f"{source}: column {listed(clocks)} has no name and rises in equal steps, as time "
                "does, but was read as samples. Choose them with "
            )
            warn(LayoutWarning(text + option("columns", others or clocks) + "."))


def _rounded(step: float, tick: float | None) -> float:
    """Undo the rounding of a time that was written in hours or days."""
    if tick and tick > 1 and abs(step - round(step)) < 0.01 * round(step):
        return float(round(step))
    return float(f"{step:.12g}")
