"""Split a text file into lines, and those into cells, whatever its encoding and its delimiter."""

from __future__ import annotations

import codecs
import csv
import re
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path

from wlq.errors import InputError
from wlq.tables.cells import Kind, Row, is_comment, kind, line_error, marks, quantity, trimmed
from wlq.tables.clock import HEAD
from wlq.tables.options import EITHER_MARK
from wlq.tables.table import plain_name

_BLOCK = 2**18
"""A file is decoded so many bytes at a time, which bounds the memory."""

_LONGEST_LINE = 2**24
"""A longer line is no row of a table, and would be held whole."""

_MARKED_ENCODINGS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
BLANKS = " "
"""As a delimiter: any run of spaces and tabs."""

_NONE = "\x1f"
"""As a delimiter: none, for a single column."""

_DELIMITERS = (_NONE, "\t", ";", ",", "|", BLANKS)
"""In order of preference, where they do equally well."""

_SNIFFED_CHARACTERS = 2**16
"""The separator is found from about so many, which is hundreds of usual rows."""


class TextFile:
    """Reads the file afresh for each pass, so that it is never in memory whole."""

    def __init__(self, path: Path) -> None:
        self._path = path
        with path.open("rb") as file:
            start = file.read(200)
        marked = [name for mark, name in _MARKED_ENCODINGS if start.startswith(mark)][:1]
        even = start[::2].count(0)
        odd = start[1::2].count(0)
        if not marked and max(even, odd) > len(start) / 4:
            marked = ["utf-16-be" if even > odd else "utf-16-le"]
        encoding = next(filter(self._decodes, marked or ["utf-8", "cp1252"]), None)
        if encoding is None:
            raise InputError("expected text in UTF-8, UTF-16 or Windows-1252, got something else.")
        self._encoding = encoding

    def _chunks(self, encoding: str) -> Iterator[str]:
        with self._path.open("rb") as file:
            yield from codecs.iterdecode(iter(partial(file.read, _BLOCK), b""), encoding)

    def _decodes(self, encoding: str) -> bool:
        try:
            deque(self._chunks(encoding), maxlen=0)
        except UnicodeError:
            return False
        return True

    def blocks(self, first: int = 1, last: float = float("inf")) -> Iterator[tuple[int, list[str]]]:
        """Yield the lines from `first` to `last`, each block with the number of its first."""
        line = 1
        for text in self._texts():
            if "\0" in text:
                line += text.count("\n", 0, text.index("\0"))
                raise line_error(line, "expected text, got binary data.")
            lines = (text.lstrip("\ufeff") if line == 1 else text).split("\n")
            start = max(first - line, 0)
            stop = int(min(last - line + 1, len(lines)))
            if start < stop:
                yield line + start, lines if stop - start == len(lines) else lines[start:stop]
            line = line + len(lines)
            if line > last:
                return

    def _texts(self) -> Iterator[str]:
        """Yield whole lines, joined by line feeds."""
        rest = ""
        for chunk in self._chunks(self._encoding):
            text = rest + chunk
            held = ""
            if "\r" in text:  # One at the very end may be half of a pair.
                held = "\r" * min(len(text) - len(text.rstrip("\r")), 2)
                text = text[: len(text) - len(held)].replace("\r\n", "\n")
                if "\r" in text:
                    text = text.replace("\r\n", "\n").replace("\r", "\n")
            whole, ending, rest = text.rpartition("\n")
            rest += held
            if ending:
                yield whole
            elif len(rest) > _LONGEST_LINE:
                raise InputError("it has a line of over 16 million characters. Write a row a line.")
        rest = rest.rstrip("\x1a\0\r")
        if rest:
            yield rest


def rows_of(lines: list[str], delimiter: str, first: int = 1) -> Iterator[Row]:
    """Split lines, numbered from `first`, passing over those with nothing in them."""
    numbered = enumerate(lines, first)
    for line, text in numbered:
        comment = is_comment(text.lstrip())
        if comment:
            text = text.lstrip().lstrip("#")
        elif line < HEAD and text.count('"') % 2:
            text = _with_wrapped_name(text, lines[line - first + 1 :][:1], numbered)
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
    if delimiter == BLANKS:
        text = text.replace("\t", " ").strip()
    if '"' not in text:
        cells = text.split(delimiter)
        cells = list(filter(None, cells)) if delimiter == BLANKS else cells
    else:
        try:
            cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
        except csv.Error as error:
            raise line_error(line, f"its quotes cannot be read: {error}.") from None
    return [cell.strip().strip("'") for cell in cells]


def find_delimiter(lines: list[str], first: int, decimal: str | None) -> str:
    """Return the delimiter that leaves the most digits in cells that are numbers or times."""
    sample = []
    size = 0
    for text in lines:
        size += len(text) * any(map(str.isdigit, text))
        sample.append(text)
        if size > _SNIFFED_CHARACTERS:
            break
    scores = {delimiter: _score(sample, delimiter) for delimiter in _DELIMITERS}
    best = max(scores, key=scores.__getitem__)
    if best in (_NONE, ",") and scores[","][0] == scores[_NONE][0]:
        return "," if _comma_splits(sample, first, decimal) else _NONE
    return best


def _score(sample: list[str], delimiter: str) -> tuple[int, float]:
    """Return the digits that are read as values, and the fraction of rows of the usual width."""
    digits = 0
    widths = Counter[int]()
    for row in rows_of(sample, delimiter):
        values = [
            cell for cell in row.cells if kind(cell) in (Kind.NUMBER, Kind.TIME) or quantity(cell)
        ]
        # Splitting at blanks would find the numbers in a title's prose too.
        prose = delimiter == BLANKS and 2 * len(values) <= len(row.cells) and not widths
        if values and not row.comment and not prose:
            digits += sum(map(str.isdigit, "".join(values)))
            widths[len(trimmed(row.cells))] += 1
    return digits, max(widths.values(), default=0) / max(widths.total(), 1)


def _comma_splits(sample: list[str], first: int, decimal: str | None) -> bool:
    """Decide whether lines such as 1,5 are two whole numbers or one with a decimal comma."""
    rows = list(rows_of(sample, ",", first))
    pairs = [
        row for row in rows if len(row.cells) > 1 and not row.comment and marks(",".join(row.cells))
    ]
    if not pairs and any(map(quantity, cells_of(rows))):
        return not any(quantity(",".join(row.cells)) for row in rows)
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
        raise line_error(
            pairs[0].line,
            f"{','.join(pairs[0].cells)!r} can be read two ways, as two columns or with a decimal "
            "comma. Add a header, or pass " + EITHER_MARK + ".",
        )
    return False


def cells_of(rows: Iterable[Row]) -> Iterator[str]:
    """Yield every cell of some rows."""
    for row in rows:
        yield from row.cells
