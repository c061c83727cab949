"""Delimited text, block by block, with a fast path for blocks that are clean."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path

import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured

from wlq.tables import monitor
from wlq.tables.body import Body
from wlq.tables.cells import Kind, Row, kind
from wlq.tables.clock import HEAD
from wlq.tables.layout import Layout
from wlq.tables.lines import BLANKS, TextFile, find_delimiter, rows_of
from wlq.tables.options import Options
from wlq.tables.rows import Bare, read_rows
from wlq.tables.table import Table

_HEAD_CHARACTERS = 2**18
"""The layout of a wide table is found from fewer rows."""

_FEWEST_ROWS = 50
"""The layout is found from at least so many rows, however long they are."""


def read_text(path: Path, options: Options) -> Table:
    """Return the table."""
    file = TextFile(path)
    start = options.header or max((options.first or 1) - HEAD, 1)
    above = [text for _, lines in file.blocks(start, (options.first or 0) - 1) for text in lines]
    opening = above + _opening(file, options.first or start, options.last)
    names = monitor.labels_in(opening[len(above) :])
    if names:
        return _read_labelled(file, names, options)
    stamped = monitor.is_stamped(opening)
    declared = re.fullmatch(r'"?sep=(.)"?', "".join(opening[:1]))
    if declared:  # Excel's hint
        delimiter = declared[1]
        opening[0] = ""
    else:
        skipped = max(len(above) - 1, 0)
        bare = list(map(monitor.unstamped, opening)) if stamped else opening
        delimiter = find_delimiter(bare[skipped:], start + skipped, options.decimal)

    timed = _labview_clock(opening, delimiter, start)

    def split(lines: list[str], first: int) -> Iterator[Row]:
        if timed:
            return map(timed, rows_of(lines, delimiter, first))
        if not stamped:
            return rows_of(lines, delimiter, first)
        found = rows_of(list(map(monitor.unstamped, lines)), delimiter, first)
        return (_with_stamp(row, monitor.stamp_of(lines[row.line - first])) for row in found)

    def rows(line: int) -> Iterator[Row]:
        for first, lines in file.blocks(line, options.last):
            yield from (row for row in split(lines, first) if not row.comment)

    def fill(body: Body, bare: Bare) -> None:
        line = body.layout.rows[0].line
        usual = "," if delimiter == ";" else "."
        mark = options.decimal or body.evident_mark(body.layout.rows)
        for first, lines in file.blocks(line, options.last):
            if mark is None and usual == "," and re.search("[.,]", "".join(lines)):
                mark = body.decimal_mark(lambda: bare(rows(line)), usual)
            if not (stamped or timed) and _read_clean(lines, delimiter, mark or ".", body):
                mark = mark or ("." if body.has_fractions else None)
            else:
                mark = mark or body.decimal_mark(lambda: bare(rows(line)), usual)
                body.read(bare(row for row in split(lines, first) if not row.comment), mark)

    return read_rows(list(split(opening, start)), rows, options, fill, spaced=delimiter == BLANKS)


def _labview_clock(opening: list[str], delimiter: str, start: int) -> Callable[[Row], Row] | None:
    """Return what fills in the times that a LabVIEW file with X_Columns set to No leaves out."""
    text = "\n".join(opening)
    step = re.search(r"(?m)^Delta_X[\t,](\d+[.,]?\d*(?:E[-+]\d+)?)", text)
    names = next((i for i, line in enumerate(opening) if line.startswith("X_Value")), None)
    if not (re.search(r"(?m)^X_Columns[\t,]No", text) and step and names):
        return None
    written = step[1] if delimiter != "," else step[1].partition(",")[0]
    dt = float(written.replace(",", "."))
    mark = "," if "," in written else "."

    def timed(row: Row) -> Row:
        count = row.line - start - names - 1
        if count < 0:
            return row
        values = row.cells[1:] if not row.cells[0] else row.cells
        return row._replace(cells=[f"{count * dt:.12e}".replace(".", mark), *values])

    return timed


def _with_stamp(row: Row, stamp: str) -> Row:
    has_values = any(kind(cell) is not Kind.TEXT for cell in row.cells)
    return row._replace(cells=[stamp if has_values else "stamp time", *row.cells])


def _read_labelled(file: TextFile, names: list[str], options: Options) -> Table:
    def rows(_line: int = 0) -> Iterator[Row]:
        blocks = file.blocks(options.first or 1, options.last)
        numbered = (X for first, lines in blocks for X in enumerate(lines, first))
        return monitor.records(numbered, names)

    head = list(islice(rows(), HEAD))
    kinds = [Kind.TIME if name == "stamp time" else Kind.NUMBER for name in names]
    body = Body(Layout(names, [""] * len(names), kinds, head, head[0].line, spaced=False), options)
    body.read(rows(), ".")
    return body.table()


def _opening(file: TextFile, first: int, last: float) -> list[str]:
    """Return enough lines to find the layout from."""
    opening = []
    rows = 0
    size = 0
    for _, lines in file.blocks(first, last):
        for text in lines:
            opening.append(text)
            if text.strip():
                rows += 1
            size = size + len(text)
            if rows >= HEAD or (size > _HEAD_CHARACTERS and rows >= _FEWEST_ROWS):
                return opening
    return opening


def _read_clean(lines: list[str], delimiter: str, mark: str, body: Body) -> bool:
    """Read with NumPy, or give up at the least doubt, for the careful reader to decide."""
    kinds = body.layout.kinds
    clock = body.clock.columns if body.clock else []
    width = max(len(body.layout.rows[-1].cells), len(kinds))
    blank = lines.count("")
    if mark == delimiter or blank == len(lines) or any(kinds[i] is Kind.TIME for i in body.chosen):
        return False
    if mark == ",":  # A point is made unreadable, as it would be a thousands separator.
        lines = "\n".join(lines).replace(".", "!").replace(",", ".").split("\n")
    formats = dict.fromkeys(range(width), "U1") | dict.fromkeys(body.chosen + clock, "f8")
    formats |= {i: f"S{body.stamp_length(i)}" for i in clock if kinds[i] is Kind.TIME}
    table = _loaded(lines, delimiter, [*formats.values()])
    if table is None and body.options.holes is not None and delimiter != BLANKS:
        table = _loaded(_with_nan(lines, delimiter, body), delimiter, [*formats.values()])
    if table is None or len(table) != len(lines) - blank:
        return False
    text = {i: table[str(i)] for i in formats if formats[i] == "U1"}
    unused = [text[i] for i in text if i in body.unused or i >= len(kinds)]
    has_comment = 0 in text and (text[0] == "#").any()
    if has_comment or any(((X != "") & ~np.strings.isalpha(X)).any() for X in unused):
        return False
    times = [table[str(i)] for i in clock]
    if mark == ",":
        times = [np.strings.replace(X, b"!", b".") if X.dtype.kind == "S" else X for X in times]
    values = structured_to_unstructured(table[[str(i) for i in body.chosen]])
    return body.take(values, times)


def _loaded(lines: list[str], delimiter: str, formats: list[str]) -> np.ndarray | None:
    fields = np.dtype([(str(i), each) for i, each in enumerate(formats)])
    separator = None if delimiter == BLANKS else delimiter
    try:
        return np.loadtxt(lines, fields, comments=None, delimiter=separator, quotechar='"', ndmin=1)
    except ValueError:
        return None


def _with_nan(lines: list[str], delimiter: str, body: Body) -> list[str]:
    """Write NaN in the empty cells of rows that are not wholly empty."""
    if body.unused or any(not text.strip(delimiter) for text in lines if text):
        return lines
    text = "\n" + "\n".join(lines) + "\n"
    for before, after in [(delimiter, delimiter)] * 2 + [("\n", delimiter), (delimiter, "\n")]:
        text = text.replace(before + after, f"{before}nan{after}")
    return text.split("\n")
