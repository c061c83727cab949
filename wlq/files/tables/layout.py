"""Find a table's parts from its first rows: title, header, units, data, and what each column is."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from wlq.errors import InputError, warn
from wlq.files.tables.cells import Kind, LineError, Row, is_missing, is_unit, kind, trimmed
from wlq.files.tables.columns import is_remark

HEAD = 1000
"""The layout is found from this many rows. Every later row is then checked against it."""

INDEX = "Unnamed: 0"
"""pandas' own name for an index that it has read back."""

_DAMAGED_NUMBER = re.compile(r"[-+−]?(?:[\d.,]+(?:[eE][-+]?\d*)?|\d*[.,]\d.*)")
_RULE = re.compile(r"[-=_+:]{3,}")


class Layout(NamedTuple):
    """A table's columns, and its rows of data among those looked at."""

    names: list[str]
    """Empty where a column has no name. An index that the file marks as such is `INDEX`."""
    kinds: list[Kind]
    rows: list[Row]


def find_layout(head: Sequence[Row], *, spaced: bool = False) -> Layout:
    """Find the header and the data among the first rows. `spaced` text is split at blanks."""
    if not head:
        raise InputError("the file is empty.")
    kinds = _column_kinds(head)
    plain = [row for row in head if not row.comment]
    first = next((row for row in plain if _is_data(row, kinds)), None)
    if first is None:
        first = next(row for row in plain if Kind.NUMBER in map(kind, row.cells))
    later = [row for row in plain if row.line > first.line]
    above = [row for row in head if row.line < first.line]
    layout = Layout([""] * len(kinds), kinds, [first, *later])
    if not above and _numbers_the_columns(first, later):
        return layout._replace(rows=later)
    names, stray = _header(above, layout, spaced)
    names = names or layout.names
    # A stray row is handed on as data, so that reading it reports what is wrong with it.
    return Layout(names, kinds + [Kind.EMPTY] * (len(names) - len(kinds)), stray + layout.rows)


def _column_kinds(head: Sequence[Row]) -> list[Kind]:
    """Return what most rows of data hold in each column."""
    rows = [[kind(cell) for cell in trimmed(row.cells)] for row in head if not row.comment]
    rows = [row for row in rows if Kind.NUMBER in row]
    if not rows:
        row = head[min(1, len(head) - 1)]
        raise LineError(
            row.line, f"expected rows of numbers, found none. It has {row.cells[0][:40]!r}."
        )
    rows = [row for row in rows if Kind.TEXT not in row] or rows
    width = Counter(map(len, rows)).most_common(1)[0][0]
    columns = zip(*(row for row in rows if len(row) == width), strict=True)
    tallies = (Counter(cell for cell in column if cell is not Kind.EMPTY) for column in columns)
    return [_commonest(tally) for tally in tallies]


def _commonest(tally: Counter[Kind]) -> Kind:
    if tally[Kind.NUMBER] and tally[Kind.TIME]:  # A spreadsheet has turned numbers into dates.
        return Kind.NUMBER
    return tally.most_common(1)[0][0] if tally else Kind.EMPTY


def _is_data(row: Row, kinds: list[Kind]) -> bool:
    cells = trimmed(row.cells)
    return len(cells) == len(kinds) and all(
        wanted in (kind(cell), Kind.TEXT, Kind.EMPTY)
        for cell, wanted in zip(cells, kinds, strict=True)
    )


def _counts_up(cells: Sequence[str]) -> bool:
    return any(list(cells) == [str(i + start) for i in range(len(cells))] for start in (0, 1))


def _numbers_the_columns(first: Row, later: list[Row]) -> bool:
    """Tell whether a first row of 0, 1, 2, ... is pandas' default header."""
    cells = trimmed(first.cells)
    if len(cells) < 2 or cells[0] != "0" or not _counts_up(cells) or len(later) < 2:
        return False
    if any(cell.lstrip("-").isdigit() for row in later for cell in row.cells):
        return False
    warn(
        f"Line {first.line} was taken for a header that numbers the columns, as pandas writes it. "
        "If it is a sample, write its numbers with a decimal point."
    )
    return True


def _header(above: list[Row], layout: Layout, spaced: bool) -> tuple[list[str], list[Row]]:
    """Return the names, if any, and the rows above the data that look like faulty data."""
    above = [row for row in above if not all(map(_RULE.fullmatch, trimmed(row.cells) or [""]))]
    plain = [row for row in above if not row.comment]
    named = [(row, names) for row in above if (names := _as_names(row, layout, spaced))]
    if any(not row.comment and not _are_units(row) for row, _ in named):
        named = [(row, names) for row, names in named if not row.comment]
    if not named:
        stray = [row for row in plain if _has_values(row, len(layout.kinds))]
        if plain and not stray:
            _require_title(plain[-1], layout, spaced)
        return [], stray

    header, names = named[-1]
    if len(named) > 1 and (_are_units(header) or not _is_title(named[-2][0], header, spaced)):
        header, names = named[-2]
    below = [row for row in plain if row.line > header.line]
    if below and _are_units(below[0]):
        below = below[1:]
    # A setting such as "rate,100" may stand above the header, but not a row of numbers.
    return names, [row for row in plain if row.line < header.line and _has_values(row, 0)] + below


def _as_names(row: Row, layout: Layout, spaced: bool) -> list[str]:
    """Return a row as a name for each column, or nothing if it cannot be the header."""
    kinds, cells = layout.kinds, _aligned(row, layout, spaced)
    spare = cells[len(layout.rows[0].cells) :]  # Rows may leave off a remark, comma and all.
    if len(cells) < len(kinds) or not all(map(is_remark, spare)):
        return []
    after_index = not cells[0] or (kinds[0] is Kind.TIME and kind(cells[0]) is Kind.TEXT)
    if after_index and len(cells) > 1 and _counts_up(cells[1:]):
        return [cells[0] or INDEX] + [""] * (len(cells) - 1)
    numeric = [cell for cell, column in zip(cells, kinds, strict=False) if column is Kind.NUMBER]
    if any(_DAMAGED_NUMBER.fullmatch(cell) or is_missing(cell) for cell in numeric if cell != "#"):
        return []
    return [cells[0] or INDEX, *cells[1:]] if any(numeric) else []


def _aligned(row: Row, layout: Layout, spaced: bool) -> list[str]:
    """Return a row's cells, regrouped in the ways that a header may differ from its data."""
    cells, kinds = trimmed(row.cells), layout.kinds
    if row.comment and len(kinds) > 1 and (spaced or len(cells) == 1):
        text = " ".join(cells)  # numpy.savetxt leaves the header's delimiter to the user.
        if re.search("[,;\t]", text):
            cells = re.split(r"\s*[,;\t]\s*", text)
        elif not spaced:
            cells = text.split()
    if spaced and len(cells) > len(kinds):  # A unit in brackets belongs to the name before it.
        cells = re.sub(r"\0(?=[(\[])", " ", "\0".join(cells)).split("\0")
    short = len(kinds) - len(cells)
    # One name may stand over both a date and a time, and R gives its index none.
    over_time = spaced and all(column is Kind.TIME for column in kinds[: short + 1])
    over_index = (
        short == 1 and len(layout.rows) > 2 and _counts_up([r.cells[0] for r in layout.rows])
    )
    return [""] * short + cells if over_time or over_index else cells


def _are_units(row: Row) -> bool:
    cells = [cell for cell in row.cells if cell]
    # "1" may mean no unit, but "1,-" and "(0.5)" are a sample with a gap and a negative number.
    bare = [cell.strip("()[] ") for cell in cells]
    figures = [cell for cell in bare if kind(cell) is Kind.NUMBER and cell != "1"]
    if figures or any(map(is_missing, cells)) or set(cells) == {"1", "-"}:
        return False
    return 2 * sum(map(is_unit, cells)) >= max(len(cells), 1)


def _is_title(upper: Row, lower: Row, spaced: bool) -> bool:
    """Tell whether, of two rows that could both be the header, the upper is only a title."""
    apart = upper.comment or lower.line > upper.line + 1
    words = [re.sub(r"\s*[(\[].*", "", cell) for cell in upper.cells]
    return apart or (spaced and len(words) > 1) or any(" " in cell for cell in words)


def _has_values(row: Row, width: int) -> bool:
    """Tell whether a row begins with a value or, if it has the given width, holds any."""
    cells = trimmed(row.cells)
    values = [bool(_DAMAGED_NUMBER.fullmatch(cell)) or is_missing(cell) for cell in cells if cell]
    if len(cells) == width:
        return any(values)
    if len(cells) == 1:  # A title may begin with a figure or a date, but it is not all numbers.
        return all(kind(word) is Kind.NUMBER for word in re.findall(r'[^\s,;|"]+', cells[0]))
    if len(values) > 1 and kind(cells[0]) is Kind.TIME:
        values = values[1:]
    return not values or (values[0] and 2 * sum(values) >= len(values))


def _require_title(row: Row, layout: Layout, spaced: bool) -> None:
    """Refuse a line above the data that reads as a header with the wrong number of names."""
    cells, width = [cell for cell in row.cells if cell], len(layout.kinds)
    if len(cells) < 2 or row.line + 1 < layout.rows[0].line or any(c.count(" ") > 1 for c in cells):
        return
    mismatch = f"it has {len(cells)} names, but line {layout.rows[0].line} has {width} columns"
    if not spaced:
        raise LineError(
            row.line, f"{mismatch}. Mend the header or, if it is a title, begin it with #."
        )
    warn(f"Line {row.line} was taken for a title, as {mismatch}. Put names with spaces in quotes.")
