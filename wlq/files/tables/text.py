"""Delimited text: its encoding, its delimiter, and a fast path for clean rows."""

from __future__ import annotations

import codecs
import csv
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured

from wlq.errors import InputError
from wlq.files.tables.body import Body
from wlq.files.tables.cells import Kind, LineError, Row, is_comment, kind, marks, trimmed
from wlq.files.tables.layout import HEAD, find_layout
from wlq.models.table import plain_name
from wlq.numerics.linalg.dense import Array

_BLANKS = " "
"""As a delimiter: any run of spaces and tabs."""

_NONE = "\x1f"
"""As a delimiter: none, for a single column."""

_DELIMITERS = (_NONE, "\t", ";", ",", "|", _BLANKS)
"""In order of preference, where they do equally well."""

_SNIFFED_CHARACTERS = 2**16
_MARKED_ENCODINGS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(data: bytes, columns: Any, decimal: str | None) -> tuple[Array, list[str | int]]:
    """Return the values and the names of the columns."""
    lines = _decoded(data).split("\n")
    if declared := re.fullmatch(r'"?sep=(.)"?', lines[0]):  # Excel's hint
        delimiter, lines[0] = declared[1], ""
    else:
        delimiter = _delimiter(lines, decimal)
    head = list(islice(_rows(lines, delimiter), HEAD))
    body = Body.of(find_layout(head, spaced=delimiter == _BLANKS), columns)
    first = body.layout.rows[0].line

    def rows() -> Iterator[Row]:
        return (row for row in _rows(lines, delimiter, first) if not row.comment)

    usual = "," if delimiter == ";" else "."
    mark = decimal or body.evident_mark(body.layout.rows)
    if mark or usual == ".":
        values = _read_clean(lines[first - 1 :], delimiter, mark or ".", body)
        if values is not None:
            return values, body.columns
    mark = mark or body.decimal_mark(rows, usual)
    return body.read(rows(), mark, told=bool(decimal)), body.columns


def _decoded(data: bytes) -> str:
    """Decode by the byte-order mark, or by trial, and make every line end in a line feed."""
    encodings = [name for mark, name in _MARKED_ENCODINGS if data.startswith(mark)][:1]
    even, odd = data[:200:2].count(0), data[1:200:2].count(0)
    if not encodings and max(even, odd) > len(data[:200]) / 4:
        encodings = ["utf-16-be" if even > odd else "utf-16-le"]
    for encoding in encodings or ["utf-8-sig", "cp1252"]:
        try:
            text = data.decode(encoding).rstrip("\x1a\0")
        except UnicodeDecodeError:
            continue
        if "\0" in text:
            raise LineError(
                text.count("\n", 0, text.index("\0")) + 1, "expected text, got binary data."
            )
        if "\r" in text:
            text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
        return text.lstrip("\ufeff")
    raise InputError("expected text in UTF-8, UTF-16 or Windows-1252, got something else.")


def _rows(lines: list[str], delimiter: str, first: int = 1) -> Iterator[Row]:
    """Split the lines from number `first` on, passing over those with nothing in them."""
    numbered = enumerate(islice(lines, first - 1, None), first)
    for line, text in numbered:
        if comment := is_comment(text.lstrip()):
            text = text.lstrip().lstrip("#")
        elif line < HEAD and text.count('"') % 2:
            text = _with_wrapped_name(text, lines[line : line + 1], numbered)
        cells = _split(text, delimiter, line)
        # A lone pair of quotes is how a missing value is written in a table of one column.
        if any(cells) or text.strip() == '""':
            yield Row(line, cells, comment)


def _with_wrapped_name(text: str, following: list[str], numbered: Iterator[tuple[int, str]]) -> str:
    """Join a header whose quoted names hold line breaks, as a spreadsheet's wrapped cells do."""
    if not (following and re.match(r'[^\d"][^"]*"', following[0])):
        return text
    for _, more in numbered:
        text += " " + more
        if text.count('"') % 2 == 0 or not more.count('"'):
            break
    return text


def _split(text: str, delimiter: str, line: int) -> list[str]:
    if delimiter == _BLANKS:
        text = text.replace("\t", " ").strip()
    if '"' not in text:
        cells = text.split(delimiter)
        cells = list(filter(None, cells)) if delimiter == _BLANKS else cells
    else:
        try:
            cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
        except csv.Error as error:
            raise LineError(line, f"its quotes cannot be read: {error}.") from None
    return [cell.strip().strip("'") for cell in cells]


def _delimiter(lines: list[str], decimal: str | None) -> str:
    """Return the delimiter that leaves the most digits in cells that are numbers or times."""
    sample, size = [], 0
    for text in lines:
        size += len(text) * any(map(str.isdigit, text))
        sample.append(text)
        if size > _SNIFFED_CHARACTERS:
            break
    scores = {delimiter: _score(sample, delimiter) for delimiter in _DELIMITERS}
    best = max(scores, key=scores.__getitem__)
    if best in (_NONE, ",") and scores[","][0] == scores[_NONE][0]:
        return "," if _comma_splits(sample, decimal) else _NONE
    return best


def _score(sample: list[str], delimiter: str) -> tuple[int, float]:
    """Return the digits that are read as values, and the share of rows of the usual width."""
    digits, widths = 0, Counter[int]()
    for row in _rows(sample, delimiter):
        values = [cell for cell in row.cells if kind(cell) in (Kind.NUMBER, Kind.TIME)]
        # Splitting at blanks would find the numbers in a title's prose too.
        prose = delimiter == _BLANKS and 2 * len(values) <= len(row.cells) and not widths
        if values and not row.comment and not prose:
            digits += sum(map(str.isdigit, "".join(values)))
            widths[len(trimmed(row.cells))] += 1
    return digits, max(widths.values(), default=0) / max(widths.total(), 1)


def _comma_splits(sample: list[str], decimal: str | None) -> bool:
    """Decide whether lines such as 1,5 are two whole numbers or one with a decimal comma."""
    rows = list(_rows(sample, ","))
    pairs = [
        row for row in rows if len(row.cells) > 1 and not row.comment and marks(",".join(row.cells))
    ]
    if not pairs:  # Then only a clock could have held the comma, as in 12:00:00,5.
        return any(len(row.cells) > 1 and kind(row.cells[0]) is Kind.TIME for row in rows)
    if decimal:
        return decimal == "."
    above = [row.cells for row in rows if row.line < pairs[0].line and not marks(row.cells[0])]
    if above and len(above[-1]) == len(pairs[0].cells):
        return True
    whole_numbers = not any(re.match(r"-0,|.*,0\d|.*[eE]", ",".join(row.cells)) for row in pairs)
    one_name = bool(above) and plain_name(above[-1][0]).count(" ") < 2
    if whole_numbers and not one_name:
        raise LineError(
            pairs[0].line,
            f"{','.join(pairs[0].cells)!r} can be read two ways, as two columns or with a decimal "
            "comma. Add a header, or pass decimal='.' or decimal=','.",
        )
    return False


def _read_clean(lines: list[str], delimiter: str, mark: str, body: Body) -> Array | None:
    """Read with NumPy, or return None at the least doubt, for the careful reader to decide."""
    kinds, width = body.layout.kinds, len(body.layout.rows[0].cells)
    numeric = [i for i in body.chosen + body.stamps if kinds[i] is Kind.NUMBER]
    if not set(body.chosen) <= set(numeric) or width < len(kinds) or mark == delimiter:
        return None
    if mark == ",":  # A point is made unreadable, as it would be a thousands separator.
        lines = [text.replace(".", "!").replace(",", ".") for text in lines]
    fields = [(str(i), "f8" if i in numeric else "U1") for i in range(width)]
    try:
        table = np.loadtxt(
            lines,
            np.dtype(fields),
            comments=None,
            delimiter=None if delimiter == _BLANKS else delimiter,
            quotechar='"',
            ndmin=1,
        )
    except ValueError:
        return None
    dates = [table[str(i)] for i in body.stamps if i not in numeric]
    unused = [table[str(i)] for i in range(width) if i >= len(kinds) or kinds[i] is Kind.EMPTY]
    if (
        len(table) != len(lines) - lines.count("")
        or any((column != "").any() for column in unused)
        or any(((column < "0") | (column > "9")).any() for column in dates)
        or (kinds[0] is Kind.TEXT and (table["0"] == "#").any())
    ):
        return None
    values = structured_to_unstructured(table[[str(i) for i in body.chosen]])
    return values if np.isfinite(values).all() else None
