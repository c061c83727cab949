"""Read a table's rows of data, and say exactly where one is faulty."""

from __future__ import annotations

import array
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from wlq.errors import InputError
from wlq.files.tables.cells import Kind, LineError, Row, kind, marks, number, seconds, trimmed
from wlq.files.tables.columns import is_remark, keeps_time, requested
from wlq.files.tables.layout import INDEX, Layout
from wlq.numerics.linalg.dense import Array


class Body(NamedTuple):
    """A layout, and the positions of the columns to read."""

    layout: Layout
    chosen: list[int]
    stamps: list[int]
    """Dates, times and counters that are left out. They are still checked, to catch a total."""

    @classmethod
    def of(cls, layout: Layout, columns: Any) -> Body:
        """Choose the columns."""
        stamps = [i for i in range(len(layout.kinds)) if _is_stamp(layout, i)]
        if columns is not None:
            chosen = requested(columns, layout.names)
        else:
            chosen = [
                i for i in range(len(layout.kinds)) if i not in stamps and _is_data(layout, i)
            ]
        if not chosen:
            raise InputError(
                "it has only times or an index. Name the columns to read with columns=."
            )
        return cls(layout, chosen, [i for i in stamps if i not in chosen])

    @property
    def columns(self) -> list[str | int]:
        """The chosen columns' names, or their positions where they have none."""
        return [self.layout.names[i] or i for i in self.chosen]

    def evident_mark(self, rows: Iterable[Row]) -> str | None:
        """Return the decimal mark of the first number that can be read in only one way."""
        return next(
            (
                found
                for _, cell in self._cells(rows)
                if ("." in cell or "," in cell) and len(found := marks(cell)) == 1
            ),
            None,
        )

    def decimal_mark(self, rows: Callable[[], Iterable[Row]], usual: str) -> str:
        """Return the decimal mark, given the one that is usual with the file's delimiter."""
        if mark := self.evident_mark(rows()):
            return mark
        for mark in ",.":
            doubtful = next(
                ((line, c) for line, c in self._cells(rows()) if mark in c and marks(c)), None
            )
            if doubtful is None:
                continue
            whole = any(cell.lstrip("-").isdigit() for _, cell in self._cells(rows()))
            if mark == usual or (mark == "." and not whole):
                return mark
            raise _two_ways(*doubtful)
        return "."

    def read(self, rows: Iterable[Row], mark: str, *, told: bool) -> Array:
        """Return the values. Only a mark that the user has `told` makes 1,234 a thousand."""
        kinds, names = self.layout.kinds, self.layout.names
        width, other = len(kinds), "," if mark == "." else "."
        unused = [i for i in range(width) if kinds[i] is Kind.EMPTY and not names[i]]
        least = max(i for i in range(width) if _is_data(self.layout, i) or i in self.chosen) + 1
        values = array.array("d")
        for line, cells, _ in rows:
            if len(cells) != width and not (len(cells) >= least and len(trimmed(cells)) <= width):
                raise LineError(
                    line, f"expected {width} columns, got {len(cells)}: {_shown(cells)}."
                )
            for i in self.chosen:
                cell = cells[i]
                value = seconds(cell) if kinds[i] is Kind.TIME else number(cell, mark)
                if value is None:
                    raise self._faulty(line, i, cell)
                if other in cell and not told and marks(cell) == ".,":
                    raise _two_ways(line, cell)
                values.append(value)
            for i in self.stamps:
                if kind(cells[i]) not in (Kind.NUMBER, Kind.TIME):
                    raise LineError(
                        line,
                        f"expected a time or an index in column {i + 1}, got {cells[i][:40]!r}.",
                    )
            if any(cells[i] for i in unused if i < len(cells) and i not in self.chosen):
                raise LineError(line, f"a column that is empty above has a value: {_shown(cells)}.")
        return np.frombuffer(values).reshape(-1, len(self.chosen))

    def _cells(self, rows: Iterable[Row]) -> Iterable[tuple[int, str]]:
        return ((row.line, row.cells[i]) for row in rows for i in self.chosen if i < len(row.cells))

    def _faulty(self, line: int, i: int, cell: str) -> LineError:
        name, column_kind = self.layout.names[i], self.layout.kinds[i]
        where = f"column {i + 1}" + (f" ({name})" if name else "")
        if not cell:
            return LineError(
                line, f"the cell in {where} is missing. Fill it in, or delete the row."
            )
        if column_kind is Kind.TIME:
            remedy = "Only ISO dates and hh:mm:ss can be turned into seconds."
        elif column_kind is Kind.TEXT:
            remedy = "Name the columns to read with columns=."
        elif len(marks(cell)) == 1 and number(cell, marks(cell)) is not None:
            remedy = "The other numbers have another decimal mark."
        else:
            remedy = "Mend it, or delete the row. Put units in brackets."
        return LineError(line, f"expected a finite number in {where}, got {cell[:40]!r}. {remedy}")


def _is_data(layout: Layout, i: int) -> bool:
    """Tell whether a column should hold numbers: all do, but blank ones, labels and remarks."""
    name, column = layout.names[i], layout.kinds[i]
    if column is Kind.NUMBER:
        return True
    return not (name == INDEX or is_remark(name) or (column is Kind.EMPTY and not name))


def _is_stamp(layout: Layout, i: int) -> bool:
    if layout.kinds[i] is not Kind.NUMBER or not layout.names[i]:
        return layout.kinds[i] is Kind.TIME
    cells = [row.cells[i] for row in layout.rows if i < len(row.cells)]
    mark = "," if any(marks(cell) == "," for cell in cells) else "."
    values = [value for cell in cells if (value := number(cell, mark)) is not None]
    return keeps_time(layout.names[i], np.array(values))


def _two_ways(line: int, cell: str) -> LineError:
    return LineError(
        line,
        f"{cell!r} can be read two ways, with a decimal mark or with a thousands separator. "
        "Say which mark is the decimal one, with decimal='.' or decimal=','.",
    )


def _shown(cells: list[str]) -> str:
    return repr(" | ".join(cells[:20])[:80])
