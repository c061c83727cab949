"""Excel workbooks."""

from __future__ import annotations

import datetime
import math
import re
import warnings
from collections.abc import Iterator
from contextlib import closing
from itertools import chain
from pathlib import Path
from typing import Any

from wlq.errors import InputError, PlaceError
from wlq.messages import option
from wlq.support.display import listed
from wlq.tables.body import Body
from wlq.tables.cells import Kind, Row, is_comment, kind
from wlq.tables.clock import HEAD
from wlq.tables.lines import cells_of
from wlq.tables.options import Options
from wlq.tables.rows import Bare, read_rows
from wlq.tables.table import Table, columns_named


def read_workbook(path: Path, options: Options) -> Table:
    """Return the table on the one sheet that holds numbers."""
    sheets = _sheets(path, values=False)
    columns = options.columns
    if any(cell.startswith("=") for cell in cells_of(chain.from_iterable(sheets.values()))):
        # A formula that was never calculated keeps its text, so that its row is not lost.
        for name, rows in _sheets(path, values=True).items():
            results = {row.line: row.cells for row in rows}
            for line, cells, _ in sheets[name]:
                for i, result in enumerate(results.get(line, [])):
                    cells[i] = result or cells[i]

    tables = {name: rows for name, rows in sheets.items() if _holds_numbers(rows)} or sheets
    if len(tables) > 1 and columns is not None:
        tables = {name: rows for name, rows in tables.items() if _names(rows, columns)} or tables
    if len(tables) > 1 and any(map(_holds_numbers, tables.values())):
        raise InputError(
            f"the sheets {listed(list(tables))} all hold numbers, so it can be read two ways. Keep "
            "one, or name columns that only one has with " + option("columns") + "."
        )
    name, rows = next(iter(tables.items()), ("", []))
    try:
        rows = [row for row in rows if (options.header or 0) <= row.line <= options.last]
        count = HEAD + sum(row.line < (options.first or 0) for row in rows)

        def data(line: int) -> list[Row]:
            return [row for row in rows if row.line >= line and not row.comment]

        def fill(body: Body, bare: Bare) -> None:
            cells = list(bare(data(body.layout.rows[0].line)))
            body.read(cells, options.decimal or body.decimal_mark(lambda: cells, "."))

        head = [row._replace(cells=list(row.cells)) for row in rows[:count]]
        return read_rows(head, data, options, fill, typed=True)
    except InputError as error:
        raise PlaceError(f"sheet {name!r}, " + error.message) from None


def _sheets(path: Path, *, values: bool) -> dict[str, list[Row]]:
    """Return each visible sheet's rows as text, with formulas or with their stored values."""
    import openpyxl

    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # They are about styles.
        with closing(openpyxl.load_workbook(file, read_only=True, data_only=values)) as book:
            return {s.title: list(_rows(s)) for s in book.worksheets if s.sheet_state == "visible"}


def _rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # Some programs record a wrong size, which would cut the table short.
    width = 0
    for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
        cells = [_text(value) for value in values]
        if any(cells):
            width = max(width, len(cells))
            comment = is_comment(cells[0])
            if comment:
                cells[0] = cells[0].lstrip("# ")
            yield Row(line, cells + [""] * (width - len(cells)), comment)


def _text(value: object) -> str:
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    if isinstance(value, float) and math.isfinite(value):
        # With no decimal mark, a true number fits whichever mark the sheet's text cells use.
        mantissa, exponent = f"{value:.16e}".split("e")
        return f"{mantissa.replace('.', '')}e{int(exponent) - 16}"
    if type(value).__name__.endswith("Formula"):  # One that fills several cells.
        return "=formula"
    return "" if value is None else re.sub(r"[ \t\r\n]+", " ", str(value)).strip()


def _holds_numbers(rows: list[Row]) -> bool:
    return any(kind(cell) is Kind.NUMBER for cell in cells_of(rows[:HEAD]))


def _names(rows: list[Row], columns: list[Any]) -> bool:
    return any(all(columns_named(str(key), row.cells) for key in columns) for row in rows[:HEAD])
