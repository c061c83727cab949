"""Read a table's rows of data, and say exactly where one is faulty."""

from __future__ import annotations

import array
import math
import re
from collections.abc import Callable, Iterable

import numpy as np

from wlq.errors import InputError, PlaceError
from wlq.messages import option
from wlq.numerics.linalg.dense import Array, is_finite
from wlq.tables.cells import (
    SWITCHES,
    Kind,
    Row,
    is_missing,
    kind,
    line_error,
    marks,
    number,
    seconds,
)
from wlq.tables.clock import Column, find_clock
from wlq.tables.codes import suggested
from wlq.tables.collector import Collector
from wlq.tables.layout import INDEX, Layout
from wlq.tables.options import EITHER_MARK, NAME_THE_COLUMNS, Options
from wlq.tables.stamps import as_bytes
from wlq.tables.table import Table, is_remark, requested
from wlq.warnings import ClockWarning, warn


class Body:
    """Chooses the columns of a layout, and then takes its rows in order."""

    def __init__(self, layout: Layout, options: Options) -> None:
        self.layout = layout
        self.options = options
        names = layout.names
        kinds = layout.kinds
        times, self.clock = find_clock([column_of(layout, i) for i in range(len(kinds))])
        if options.columns is None:
            self.chosen = [i for i in range(len(kinds)) if i not in times and _is_data(layout, i)]
        else:
            self.chosen = requested(options.columns, names)
        if not self.chosen:
            raise InputError("it has only times or an index. " + NAME_THE_COLUMNS)
        blank = {i for i in range(len(kinds)) if kinds[i] is Kind.EMPTY and not names[i]}
        self.unused = blank - set(self.chosen)
        self.has_fractions = False
        self._collector = Collector([names[i] or i for i in self.chosen], self.clock, options)
        self._garbled = 0
        self._undated: PlaceError | None = None
        """The last row so far has no time, which makes it a total if it is the last of all."""

    def evident_mark(self, rows: Iterable[Row]) -> str | None:
        """Return the decimal mark of the first number that can be read in only one way."""
        found = (marks(cell) for _, cell in self._cells(rows) if "." in cell or "," in cell)
        return next((each for each in found if len(each) == 1), None)

    def decimal_mark(self, rows: Callable[[], Iterable[Row]], usual: str) -> str:
        """Return the decimal mark, given the one that is usual with the file's delimiter."""
        mark = self.evident_mark(rows())
        if mark:
            return mark
        for mark in ",.":
            cells = (
                (line, cell) for line, cell in self._cells(rows()) if mark in cell and marks(cell)
            )
            doubtful = next(cells, None)
            if doubtful is None:
                continue
            whole = any(cell.lstrip("-").isdigit() for _, cell in self._cells(rows()))
            if mark == usual or (mark == "." and not whole):
                return mark
            raise _two_ways(*doubtful)
        return "."

    def stamp_length(self, i: int) -> int:
        """Return a length that any stamp in a column like its first rows fits in."""
        cells = (row.cells[i] for row in self.layout.rows[:50] if i < len(row.cells))
        return 8 + max(map(len, cells), default=0)

    def take(self, values: Array, times: list[Array]) -> bool:
        """Take rows that have been parsed already, unless something in them needs explaining."""
        ticks = self.clock.read(times) if self.clock else None
        if ticks is not None and not np.isfinite(ticks).any(axis=0).all():
            return False
        if not is_finite(values) and (self.options.holes is None or np.isinf(values).any()):
            return False
        self.has_fractions = self.has_fractions or bool((values != values.round()).any())
        self._collector.add(values, ticks)
        self._undated = None
        return True

    def read(self, rows: Iterable[Row], mark: str) -> None:
        """Take rows cell by cell."""
        kinds = self.layout.kinds
        clock = self.clock.columns if self.clock else []
        needed = self.chosen + clock
        if self.options.columns is None or self.layout.spaced:
            needed += [i for i in range(len(kinds)) if _is_data(self.layout, i)]
            least = max(needed) + 1
        else:  # One more cell shows that the last one needed was not cut short.
            least = max(needed) + 2
        values = array.array("d")
        times = []
        for line, cells, _ in rows:
            self._require_width(line, cells, least)
            row = [self._value(line, i, cells[i], mark) for i in self.chosen]
            timed = all([self._is_time(line, i, cells[i]) for i in clock])
            self._undated = None if timed else self._undated
            values.extend(row)
            times.append([cells[i] for i in clock])
        if values:
            pairs = zip(clock, zip(*times, strict=True), strict=True)
            columns = [parsed(cells, kinds[i], mark) for i, cells in pairs]
            ticks = self.clock.read(columns) if self.clock else None
            self._collector.add(np.frombuffer(values).reshape(-1, len(self.chosen)), ticks)

    def table(self) -> Table:
        """Return all that was taken."""
        if self._undated is not None:
            raise self._undated
        if self._garbled:
            where = f"{self.options.source}, line {self._garbled}"
            cause = "its time makes no sense. The row was kept, and taken to be on time."
            warn(ClockWarning(f"{where}: {cause}"))
        return self._collector.table()

    def _require_width(self, line: int, cells: list[str], least: int) -> None:
        """Let words stand beside the table, as flags and settings do, but not bare numbers."""
        width = len(self.layout.kinds)
        beside = [cells[i] for i in self.unused if i < len(cells)] + cells[width:]
        stray = any(beside) and Kind.TEXT not in map(kind, beside)
        if len(cells) < min(least, width) or (stray and any(cells[width:])):
            cause = f"expected {width} columns, got {len(cells)}: {_shown(cells)}."
        elif stray and self.options.columns is None:
            cause = f"a column that is empty above has a value: {_shown(cells)}."
            cause += " Name those to read with " + option("columns") + "."
        else:
            return
        raise line_error(line, cause + self._bounds(line))

    def _value(self, line: int, i: int, cell: str, mark: str) -> float:
        value = seconds(cell) if self.layout.kinds[i] is Kind.TIME else number(cell, mark)
        if value is None and self.layout.kinds[i] is Kind.TEXT:
            value = SWITCHES.get(cell.lower())
        if value is None:
            if not self._is_hole(cell):
                raise self._faulty(line, i, cell)
            return math.nan
        # Only a mark that the user has given makes 1,234 a thousand.
        other = "," if mark == "." else "."
        if other in cell and not self.options.decimal and marks(cell) == ".,":
            raise _two_ways(line, cell)
        return value

    def _is_hole(self, cell: str) -> bool:
        missing = self.options.holes
        if missing is None:
            return False
        if _is_infinite(cell):
            return float(cell) in missing.values
        return not cell or cell in missing.words or is_missing(cell)

    def _is_time(self, line: int, i: int, cell: str) -> bool:
        """Check a row's time, to catch a total. A garbled one does not spoil its row."""
        if kind(cell) in (Kind.NUMBER, Kind.TIME) or is_missing(cell):
            return True
        cause = f"expected a time or an index in column {i + 1}, got {cell[:40]!r}."
        self._undated = line_error(line, cause + self._bounds(line))
        asked = self.options.columns is not None or self.options.missing is not None
        if not (any(map(str.isdigit, cell)) or (asked and not cell)):
            raise self._undated
        if cell and self.layout.kinds[i] is Kind.NUMBER:
            self._garbled = self._garbled or line
        return False

    def _cells(self, rows: Iterable[Row]) -> Iterable[tuple[int, str]]:
        return ((row.line, row.cells[i]) for row in rows for i in self.chosen if i < len(row.cells))

    def _faulty(self, line: int, i: int, cell: str) -> PlaceError:
        name = self.layout.names[i]
        column_kind = self.layout.kinds[i]
        missing = self.options.missing
        where = f"column {i + 1}" + (f" ({name})" if name else "")
        plain = not cell or (is_missing(cell) and not _is_infinite(cell))
        codes = [] if plain else [cell[:40]]
        remedy: str = "If it marks a hole, pass " + suggested(missing, *codes) + "."
        if column_kind is Kind.TIME:
            remedy = "Only ISO dates and hh:mm:ss can be turned into seconds."
        elif column_kind is not Kind.NUMBER:
            remedy = NAME_THE_COLUMNS
            if i == 0 and len(self.layout.kinds) > 2 * len(self.layout.rows):
                remedy = "If each row is a signal, save the table transposed."
        elif len(marks(cell)) == 1 and number(cell, marks(cell)) is not None:
            remedy = "The other numbers have another decimal mark."
        elif not plain:
            remedy += self._bounds(line)
        if not cell:
            return line_error(line, f"the cell in {where} is missing. " + remedy)
        return line_error(
            line, f"expected a finite number in {where}, got {cell[:40]!r}. " + remedy
        )

    def _bounds(self, line: int) -> str:
        """Say how to leave out a line that is no part of the table."""
        first = self.layout.first
        start = self.layout.rows[0].line
        if line >= first:
            ends = " If the table ends above this line, pass " + option("lines", (start, line - 1))
            return ends + "." if line > start else ""
        last = None if self.options.last == math.inf else self.options.last
        remedy = " If the table starts below this line, pass " + option("lines", (first, last))
        if self.layout.other_header == line:
            remedy += ", or " + option("header", line) + " if this line has its names"
        return remedy + "."


def _is_infinite(cell: str) -> bool:
    return re.fullmatch("[+-]?inf(inity)?", cell.lower()) is not None


def _is_data(layout: Layout, i: int) -> bool:
    """Tell whether a column should hold numbers: all do, but labels, remarks and settings."""
    name = layout.names[i]
    column = layout.kinds[i]
    filled = (i < len(row.cells) and bool(row.cells[i]) for row in layout.rows[1:])
    if len(layout.rows) > 3 and "".join(layout.rows[0].cells[i : i + 1]) and not any(filled):
        return False  # A setting, which is filled in only once.
    if column is Kind.NUMBER:
        return True
    return not (name == INDEX or is_remark(name) or (column is Kind.EMPTY and not name))


def column_of(layout: Layout, i: int) -> Column:
    """Return a column's first rows, as a clock would read them."""
    name = layout.names[i]
    column_kind = layout.kinds[i]
    if not (column_kind is Kind.TIME or (column_kind is Kind.NUMBER and name)):
        return Column(name, np.zeros(0, object))
    cells = [row.cells[i] if i < len(row.cells) else "" for row in layout.rows]
    mark = "," if any("," in cell and marks(cell) == "," for cell in cells) else "."
    return Column(name, parsed(cells, column_kind, mark), layout.units[i])


def parsed(cells: Iterable[str], column_kind: Kind, mark: str) -> Array:
    """Return a column of times as a clock reads it. The other decimal mark will do there."""
    if column_kind is Kind.TIME:
        return as_bytes(cells)
    other = "," if mark == "." else "."
    values = [number(cell, other if marks(cell) == other else mark) for cell in cells]
    return np.array(values, float)


def _two_ways(line: int, cell: str) -> PlaceError:
    return line_error(
        line,
        f"{cell!r} can be read two ways, with a decimal mark or with a thousands separator. "
        "Say which mark is the decimal one, with " + EITHER_MARK + ".",
    )


def _shown(cells: list[str]) -> str:
    return repr(" | ".join(cells[:20])[:80])
