"""Find a table's data among its first rows, and what each column holds."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

from wlq.errors import InputError, warn
from wlq.tables.cells import Kind, LineError, Row, is_missing, kind, trimmed
from wlq.tables.header import Layout, counts_up, with_header
from wlq.tables.options import Options


def find_layout(
    head: Sequence[Row], options: Options, *, spaced: bool = False, typed: bool = False
) -> Layout:
    """Find the header and the data. `spaced` text is split at blanks; a workbook is `typed`."""
    start = options.first or (options.header or 0) + 1
    head = [_with_nan(row, options.missing.words) for row in head] if options.missing else head
    below = [row for row in head if row.line >= start]
    if not below:
        cause = "the file is empty" if start == 1 else f"it has no rows from line {start} on"
        raise InputError(f"{cause}.")
    kinds = _column_kinds(below)
    plain = [row for row in below if not row.comment]
    first = next((row for row in plain if _is_data(row, kinds)), None)
    first = first or next((row for row in plain if Kind.NUMBER in map(kind, row.cells)), None)
    if first is None:
        raise InputError("it has times, but no numbers beside them. Check its delimiter.")
    rows = [row for row in plain if row.line >= (options.first or first.line)]
    above = [row for row in head if row.line < rows[0].line]
    layout = Layout([""] * len(kinds), [""] * len(kinds), kinds, rows, first.line, spaced)
    unsettled = not above and options.header is None and options.first is None
    if unsettled and _numbers_the_columns(first, rows[1:], typed):
        return layout._replace(rows=rows[1:], first=rows[1].line)
    return with_header(layout, above, options)


def _with_nan(row: Row, words: tuple[str, ...]) -> Row:
    """Spell the user's words for a hole as NaN, unless the row is one of names."""
    others = [cell for cell in row.cells if cell and cell not in words]
    if others and all(kind(cell) is Kind.TEXT for cell in others):
        return row
    return row._replace(cells=["nan" if cell in words else cell for cell in row.cells])


def _column_kinds(head: Sequence[Row]) -> list[Kind]:
    """Return what most rows of data hold in each column."""
    cells = [trimmed(row.cells) for row in head if not row.comment]
    rows = [[None if is_missing(cell) else kind(cell) for cell in row] for row in cells]
    rows = [row for row in rows if Kind.NUMBER in row or (Kind.TIME in row and None in row)]
    if not rows:
        line, (cell, *_), _ = head[min(1, len(head) - 1)]
        raise LineError(line, f"expected rows of numbers, found none. It has {cell[:40]!r}.")
    # Settings come first and have words in them, but so may the rows of data.
    start = next((i for i, row in enumerate(rows) if Kind.TEXT not in row), len(rows))
    wordless = [row for row in rows if Kind.TEXT not in row]
    rows = wordless if 10 * len(wordless) > len(rows) - start > 0 else rows[len(rows) // 2 :]
    width = Counter(map(len, rows)).most_common(1)[0][0]
    columns = zip(*(row for row in rows if len(row) == width), strict=True)
    return [_commonest(Counter(column)) for column in columns]


def _commonest(tally: Counter[Kind | None]) -> Kind:
    """Return a column's kind from those of its cells, where None is a missing value."""
    if tally[Kind.NUMBER] and tally[Kind.TIME]:  # A spreadsheet has turned numbers into dates.
        return Kind.NUMBER
    found = (each for each, _ in tally.most_common() if each and each is not Kind.EMPTY)
    return next(found, Kind.NUMBER if tally[None] else Kind.EMPTY)


def _is_data(row: Row, kinds: list[Kind]) -> bool:
    cells = trimmed(row.cells)
    fits = (X in (kind(cell), Kind.TEXT, Kind.EMPTY) for cell, X in zip(cells, kinds, strict=True))
    return len(cells) == len(kinds) and all(fits)


def _numbers_the_columns(first: Row, later: list[Row], typed: bool) -> bool:
    """Tell whether a first row of 0, 1, 2, ... is pandas' default header."""
    cells = trimmed(first.cells)
    if cells[0] != "0" or not counts_up(cells) or len(later) < 2:
        return False
    # In text, pandas gives every float its point. A workbook keeps no such sign.
    whole = [cell.lstrip("-").isdigit() for row in later for cell in row.cells]
    if 4 * sum(whole) > len(whole) * typed:
        return False
    warn(
        f"Line {first.line} was taken for a header that numbers the columns, as pandas writes it. "
        "If it is a sample, pass header=False."
    )
    return True
