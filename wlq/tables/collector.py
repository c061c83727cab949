"""Build a `Table` from blocks of rows, in memory that is little more than its own."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from wlq.errors import InputError, warn
from wlq.numerics.linalg.dense import Array
from wlq.support.allocation import require_memory
from wlq.support.display import listed
from wlq.tables.clock import HEAD, Clock, rises_evenly
from wlq.tables.codes import Missing, find_codes, suggested
from wlq.tables.table import Table
from wlq.tables.timeline import Timeline, Timing

_FEWEST_STEPS = 4
"""Fewer rows may rise evenly by chance."""


class Collector:
    """Takes rows in the file's order, leaves out those with holes, and notes where they were."""

    def __init__(
        self, names: Sequence[str | int], clock: Clock | None, missing: Missing | None
    ) -> None:
        self._names, self._missing = list(names), missing
        self._timeline = None if clock is None else Timeline(clock)
        self._values, self._holes, self._rows = bytearray(), bytearray(), 0
        self._holes_by_column = np.zeros(len(names), int)

    def add(self, values: Array, ticks: Array | None) -> None:
        """Append rows, with their times if there is a clock."""
        if not len(values):
            return
        self._rows += len(values)
        if self._timeline is not None and ticks is not None:
            self._timeline.add(ticks)
        if self._missing is not None:
            holes = self._missing.holes(values)
            self._holes_by_column += holes.sum(axis=0)
            self._holes += (skipped := holes.any(axis=1)).tobytes()
            values = values[~skipped]
        require_memory(len(self._values) / 8 + values.size, "its numbers")
        self._values += values.tobytes()

    def table(self, source: str, *, chosen: bool, strict: bool = True) -> Table:
        """Return the table. Its columns were `chosen` by the user; `strict` refuses codes."""
        values = np.frombuffer(self._values).reshape(-1, len(self._names))
        if not len(values):
            worst = self._names[self._holes_by_column.argmax()]
            cause = (
                f"every row has a hole, most often in column {worst}. Choose others with columns="
            )
            raise InputError(f"{cause if self._rows else 'it holds no samples'}.")
        self._check_codes(values, source, strict)
        if not chosen:
            self._check_unnamed(values, source)
        step, tick, gaps, backwards = None, None, np.zeros(self._rows - 1, bool), False
        if self._timeline is not None and (timing := self._timing(self._timeline, source)):
            (step, gaps, backwards, _), tick = timing, self._timeline.clock.tick
            step = None if self._timeline.clock.counts else step
        order = np.s_[:: -1 if backwards else 1]
        starts = np.append(False, gaps)
        if self._holes:
            holes = np.frombuffer(self._holes, bool)[order]
            starts[1:] |= holes[:-1]
            starts = starts[~holes]
        breaks = np.flatnonzero(starts[1:]) + 1
        if step and tick:
            step = float(f"{step * tick:.12g}")
        return Table(values[order], self._names, source, breaks, step, tick is not None)

    @staticmethod
    def _timing(timeline: Timeline, source: str) -> Timing | None:
        timing = timeline.timing()
        if timeline.clock.counts:
            return None if timing.backwards or timing.uneven else timing
        if timing.backwards:
            warn(f"{source}: its time runs backwards, so its rows were put in order.")
        if timing.uneven:
            warn(
                f"{source}: its rows are not evenly spaced in time, though a plant takes one for "
                "each step. Sort them, or resample the log at the plant's dt."
            )
        return timing

    def _check_codes(self, values: Array, source: str, strict: bool) -> None:
        if (found := find_codes(values, self._names)) is None:
            return
        cause = f"it has {found.account}, which looks like a code for a missing value."
        remedy = f"Pass {suggested(self._missing, *found.codes)} to leave those rows out as holes"
        if found.blank:
            others = [name for name in self._names if name not in found.blank]
            remedy = (
                f"There is nothing else in {listed(found.blank)}, so choose others with columns="
            )
            remedy += f"{others[:1]}" * bool(others)
        if not strict:
            warn(f"{source}: {cause} Read the file with wlq.read_samples and missing=.")
        elif self._missing == ((), ()):
            warn(f"{source}: {cause} It was kept as data, as missing=[] names no code.")
        else:
            keep = ", or missing=[] if the values are true" * (self._missing is None)
            raise InputError(f"{cause} {remedy}{keep}.")

    def _check_unnamed(self, values: Array, source: str) -> None:
        unnamed = [(i, name) for i, name in enumerate(self._names) if not isinstance(name, str)]
        clocks = [name for i, name in unnamed if rises_evenly(values[:HEAD, i])]
        if clocks and len(values) >= _FEWEST_STEPS:
            others = [name for name in self._names if name not in clocks][:10]
            warn(
                f"{source}: column {listed(clocks)} has no name and rises in equal steps, as time "
                f"does, but was read as samples. Choose them with columns={others or clocks}."
            )
