"""Find a table's layout: its data, and the titles, names and units above them."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from wlq.errors import InputError
from wlq.messages import option
from wlq.tables.cells import Kind, Row, is_missing, is_unit, kind, line_error, trimmed
from wlq.tables.clock import names_time
from wlq.tables.lines import cells_of
from wlq.tables.options import NO_HEADER, Options
from wlq.tables.table import columns_named, is_remark
from wlq.warnings import LayoutWarning, warn

INDEX = "Unnamed: 0"
"""pandas' own name for an index that it has read back."""

_DAMAGED_NUMBER = re.compile(r"[-+−]?(?:[\d.,]+(?:[eE][-+]?\d*)?|\d*[.,]\d.*)")
_RULE = re.compile(r"[-=_+:]{3,}")

_Named = tuple[Row, list[str]]


class Layout(NamedTuple):
    """A table's columns, and its rows of data among those looked at."""

    names: list[str]
    """Empty where a column has no name. An index that the file marks as such is `INDEX`."""
    units: list[str]
    kinds: list[Kind]
    rows: list[Row]
    first: int
    """The first line that is surely data. Any rows before it are only suspected to be."""
    spaced: bool
    other_header: int | None = None
    """One of those rows that could be the header instead."""


def counts_up(cells: Sequence[str]) -> bool:
    """Tell whether cells are 0, 1, 2, ... or 1, 2, 3, ..."""
    return any(list(cells) == list(map(str, range(start, start + len(cells)))) for start in (0, 1))


def with_header(layout: Layout, above: list[Row], options: Options) -> Layout:
    """Name a layout's columns from the rows above its data.

    A row there that looks like faulty data is handed on as data, so that reading it says why.
    """
    above = [row for row in above if not all(map(_RULE.fullmatch, trimmed(row.cells) or [""]))]
    plain = [row for row in above if not row.comment]
    width = len(layout.kinds)
    named = [] if options.header == 0 else _candidates(above, layout, options)
    if not named:
        stray = [row for row in plain if _has_values(row, width)]
        if plain and not stray and options.header is None:
            _require_title(plain[-1], layout)
        return layout._replace(rows=(stray if options.first is None else []) + layout.rows)

    header, names = _best(named, layout, options)
    below = [row for row in above if row.line > header.line]
    units = next((_aligned(row, layout) for row in below if _are_units(row, layout)), [])
    time = _time_column(names, layout)
    stray = [row for row in below if not row.comment]
    while stray and _describes(stray[0], layout, time, bool(units or options.header)):
        del stray[0]
    # A setting such as "rate,100" may stand above the header, but not a row of numbers.
    if time is None and not options.header:
        stray = [row for row in plain if row.line < header.line and _has_values(row, 0)] + stray
    # Whatever words stand past the last name are flags.
    flags = [
        each if i < len(names) or each is not Kind.TEXT else Kind.EMPTY
        for i, each in enumerate(layout.kinds)
    ]
    kinds = flags + [Kind.EMPTY] * (len(names) - width)
    return layout._replace(
        names=names + [""] * (width - len(names)),
        units=(units + [""] * len(kinds))[: len(kinds)],
        kinds=kinds,
        rows=(stray if options.first is None else []) + layout.rows,
        other_header=named[-1][0].line,
    )


def _candidates(above: list[Row], layout: Layout, options: Options) -> list[_Named]:
    """Return the rows that could be the header, each with the names that it would give."""
    if options.header:
        if not above or above[0].line != options.header:
            raise line_error(
                options.header, option("header") + " expects names here, but the line has none."
            )
        cells = _aligned(above[0], layout)[: len(layout.kinds)]
        return [(above[0], [cells[0] or INDEX, *cells[1:]])]
    pairs = zip(above, [*above, *layout.rows[:1]][1:], strict=True)
    candidates = ((row, _as_names(row, after, layout, options)) for row, after in pairs)
    named = [(row, names) for row, names in candidates if names]
    if any(not row.comment and not _are_units(row, layout) for row, _ in named):
        return [(row, names) for row, names in named if not row.comment]
    return named


def _best(named: list[_Named], layout: Layout, options: Options) -> _Named:
    """Take the row that names the time, or what was asked for; or else the one above the units."""
    rows = [row for row, _ in named]
    describe = [_are_units(row, layout) or _repeats(names, layout) for row, names in named]
    wordy = [each for each, describes in zip(named, describe, strict=True) if not describes]
    timed = [each for each in wordy if _time_column(each[1], layout) is not None]
    sure = [each for each in timed or wordy if _has_all(each[1], options)] or timed
    if sure:
        over_units = {row.line - 1 for row in rows if _are_units(row, layout)}
        return ([each for each in sure if each[0].line in over_units] or sure)[-1]
    if len(named) > 2 and describe[-2] and not describe[-3] and rows[-1].line == rows[-3].line + 2:
        return named[-3]
    if len(named) > 1 and (describe[-1] or not _is_title(rows[-2], rows[-1], layout.spaced)):
        return named[-2]
    return named[-1]


def _repeats(names: list[str], layout: Layout) -> bool:
    """Tell whether two columns of numbers share a name. Those of quality flags often do."""
    pairs = zip(names, layout.kinds, strict=False)
    numeric = [name for name, each in pairs if name and each is not Kind.TEXT]
    return len(set(numeric)) < len(numeric)


def _has_all(names: list[str], options: Options) -> bool:
    keys = options.columns or [None]
    return all(isinstance(key, str) and columns_named(key, names) for key in keys)


def _time_column(names: list[str], layout: Layout) -> int | None:
    """Return the column that is named as time and could hold it, if there is one."""
    kinds = enumerate(layout.kinds[: len(names)])
    timely = (i for i, each in kinds if each is Kind.TIME or (each is Kind.NUMBER and i == 0))
    return next((i for i in timely if names_time(names[i]) and names[i].count(" ") < 3), None)


def _describes(row: Row, layout: Layout, time: int | None, expected: bool) -> bool:
    """Tell whether a row between the names and the data is about the columns, and no sample."""
    cells = row.cells[: len(layout.kinds)]
    if _are_units(row, layout):
        return True
    if time is not None and time < len(cells) and re.fullmatch(r"\D+", cells[time]):
        return not is_missing(cells[time])
    values = (kind(cell) in (Kind.NUMBER, Kind.TIME) or is_missing(cell) for cell in cells)
    return (expected or time is not None) and not any(values)


def _as_names(row: Row, after: Row, layout: Layout, options: Options) -> list[str]:
    """Return a row as names for the columns, or nothing if it cannot be the header."""
    kinds = layout.kinds
    cells = _aligned(row, layout)
    width = len(kinds)
    filled = len(layout.rows[0].cells)
    asked = _has_all(cells[:width], options) and not layout.spaced
    # Rows may leave off a remark, comma and all. Settings may stand beside them, under names.
    if not all(map(is_remark, cells[filled:])) or len(cells) > width:
        beside = after.line < layout.first and len(trimmed(after.cells)) == len(cells)
        if beside and any(kind(cell) is Kind.NUMBER for cell in after.cells[width:]):
            first_only = after.line + 1 == layout.first and _is_sample(after, kinds)
            cells = cells if first_only else cells[:width]
        elif not all(map(is_remark, cells[filled:])):
            cells = cells[:width] if asked and len(cells) <= width else []
    # Numbers without names may be on either side, unless the time shows which.
    if Kind.NUMBER in kinds[len(cells) :] or Kind.TIME in kinds[len(cells) :]:
        pointed = any("." in cell for cell in layout.rows[0].cells)
        if not (asked and pointed and _time_column(cells, layout) is not None):
            return []
    if not cells:
        return []
    after_index = not cells[0] or (kinds[0] is Kind.TIME and kind(cells[0]) is Kind.TEXT)
    if after_index and len(cells) > 1 and counts_up(cells[1:]):
        return [cells[0] or INDEX] + [""] * (len(cells) - 1)
    numeric = [cell for cell, column in zip(cells, kinds, strict=False) if column is Kind.NUMBER]
    # "error" marks a hole among numbers, but among names it is one more.
    named = [cell for cell in numeric if cell != "#" and cell.lower() not in ("error", "missing")]
    has_values = any(_DAMAGED_NUMBER.fullmatch(cell) or is_missing(cell) for cell in named)
    if has_values or ("#" not in numeric and not any(named)):
        return []
    if any(kind(cell) is column is Kind.TIME for cell, column in zip(cells, kinds, strict=False)):
        return []
    return [cells[0] or INDEX, *cells[1:]] if any(numeric) else []


def _is_sample(row: Row, kinds: list[Kind]) -> bool:
    return all(kind(cell) is wanted for cell, wanted in zip(row.cells, kinds, strict=False))


def _aligned(row: Row, layout: Layout) -> list[str]:
    """Return a row's cells, regrouped in the ways that a header may differ from its data."""
    cells = trimmed(row.cells)
    kinds = layout.kinds
    spaced = layout.spaced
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
        short == 1 and len(layout.rows) > 2 and counts_up([r.cells[0] for r in layout.rows])
    )
    return [""] * short + cells if over_time or over_index else cells


def _are_units(row: Row, layout: Layout) -> bool:
    cells = [cell for cell in row.cells[: None if layout.spaced else len(layout.kinds)] if cell]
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


def _require_title(row: Row, layout: Layout) -> None:
    """Refuse a line above the data that reads as a header with the wrong number of names."""
    cells = [cell for cell in row.cells if cell]
    width = len(layout.kinds)
    if len(cells) < 2 or row.line + 1 < layout.rows[0].line or any(c.count(" ") > 1 for c in cells):
        return
    mismatch = f"it has {len(cells)} names, but line {layout.rows[0].line} has {width} columns"
    remedy = "Pass " + option("header", row.line) + " to give its names to the first columns"
    # Between blanks, the words of a title look like names, unless the first is the time's.
    if not layout.spaced or (len(cells) > width and names_time(cells[0])):
        raise line_error(
            row.line, f"{mismatch}. " + remedy + ", or " + NO_HEADER + " if it is a title."
        )
    warn(LayoutWarning(f"Line {row.line} was taken for a title, as {mismatch}. " + remedy + "."))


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
        raise line_error(line, f"expected rows of numbers, found none. It has {cell[:40]!r}.")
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
    return len(cells) == len(kinds) and all(
        wanted in (kind(cell), Kind.TEXT, Kind.EMPTY)
        for cell, wanted in zip(cells, kinds, strict=True)
    )


def _numbers_the_columns(first: Row, later: list[Row], typed: bool) -> bool:
    """Tell whether a first row of 0, 1, 2, ... is pandas' default header."""
    cells = trimmed(first.cells)
    if cells[0] != "0" or not counts_up(cells) or len(later) < 2:
        return False
    # In text, pandas gives every float its point. A workbook keeps no such sign.
    whole = [cell.lstrip("-").isdigit() for cell in cells_of(later)]
    if 4 * sum(whole) > len(whole) * typed:
        return False
    cause = (
        f"Line {first.line} was taken for a header that numbers the columns, as pandas writes it."
    )
    warn(LayoutWarning(f"{cause} If it is a sample, pass " + NO_HEADER + "."))
    return True
