"""What one cell of a table is: a number, a date or time, a unit, or a mark for a missing value."""

from __future__ import annotations

import datetime
import math
import re
from enum import Enum, auto
from typing import NamedTuple

from wlq.errors import InputError
from wlq.tables.stamps import is_stamp


class Row(NamedTuple):
    """One line of a table that is not empty, split into stripped cells."""

    line: int
    cells: list[str]
    comment: bool = False


class Kind(Enum):
    """What a cell, or most of a column, holds."""

    EMPTY = auto()
    NUMBER = auto()
    TIME = auto()
    TEXT = auto()


class LineError(InputError):
    """A fault at one line of a file. The caller adds the file's name."""

    def __init__(self, line: int, cause: str) -> None:
        super().__init__(f"line {line}: {cause}")


def _number_pattern(mark: str, other: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{other}'’\xa0\u202f]\d{{3}})+"
    mantissa = rf"(?:{grouped}|\d+)(?:[{mark}]\d*)?|[{mark}]\d+"
    return re.compile(rf"[-+−–]?(?:{mantissa})(?:[eEdD][-+−]?\d+)?", re.ASCII)


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_TO_PYTHON = {
    mark: str.maketrans(f"{mark}−–dD", ".--ee", f"{other}'’\xa0\u202f")
    for mark, other in (".,", ",.")
}

_MISSING = re.compile(
    r"[-+]?(?:nan|inf(?:inity)?)|n/?a|null|none|missing|error|#\S*|\?+|--+", re.IGNORECASE
)

_SYMBOL = (
    r"(?:[pnuµμmcdhkMG]?(?:m|g|s|A|K|N|Nm|Pa|J|W|Wh|V|VA|[vV][aA][rR]|Hz|T|Ω|[oO]hm|[lL]|rad|bar)"
    r"|(?i:deg(?:rees?)? ?[cft]?|yr|mo|dy|mn|hhmm(?:ss)?|nmi|p\.?u\.?|sec(?:onds?)?|min|hr?"
    r"|rpm|psi|lbf?|ft|in|mph|kph|kn|kts?"
    r"|knots?|db|ppm|volts?|amps?|newtons?|met(?:er|re)s?|watts?|radians?|counts?|units?|mw|kw|utc"
    r"|a\.?u\.?|[-ymd/.]{8,10}|[hms:]{5,8})|°[CF]?|[CF%‰-])(?:\^-?\d|[23²³])?"
)
_UNIT = re.compile(rf"\[.*\]|\(.*\)|(?:1/)?{_SYMBOL}(?:[-/*·. ]{_SYMBOL}){{0,4}}")


SWITCHES = {"on": 1.0, "off": 0.0, "true": 1.0, "false": 0.0}


def kind(cell: str) -> Kind:
    """Classify a cell."""
    if not cell:
        return Kind.EMPTY
    if marks(cell):
        return Kind.NUMBER
    return Kind.TIME if is_stamp(cell) else Kind.TEXT


def marks(cell: str) -> str:
    """Return the decimal marks under which a cell is a number: ".", ",", both or none."""
    return "".join(mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(cell))


def number(cell: str, mark: str) -> float | None:
    """Return a cell's finite value under one decimal mark, if it has one."""
    if not _NUMBER[mark].fullmatch(cell):
        return None
    value = float(cell.translate(_TO_PYTHON[mark]))
    return value if math.isfinite(value) else None


def seconds(cell: str) -> float | None:
    """Return an ISO date as seconds since 1970, in UTC if it has no zone, or a clock's seconds."""
    if clock := re.fullmatch(r"(\d{1,9}):(\d\d):(\d\d(?:\.\d+)?)", cell):
        return 3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3])
    try:
        moment = datetime.datetime.fromisoformat(cell)
    except ValueError:
        return None
    return moment.replace(tzinfo=moment.tzinfo or datetime.UTC).timestamp()


def is_missing(cell: str) -> bool:
    """Tell whether a cell says that a value is missing or not finite."""
    return bool(_MISSING.fullmatch(cell))


def is_unit(cell: str) -> bool:
    """Tell whether a cell is a unit: a common symbol, or anything in brackets."""
    return bool(_UNIT.fullmatch(cell))


def is_comment(text: str) -> bool:
    """Tell a comment from a row that begins with a spreadsheet's error, such as #N/A."""
    return text.startswith("#") and not re.match(r"#(?:N/A|NV|[A-Z/0]+[!?]|#+[,;\t]\s*[-\d])", text)


def trimmed(cells: list[str]) -> list[str]:
    """Drop the empty cells at the end of a row."""
    end = len(cells)
    while end and not cells[end - 1]:
        end -= 1
    return cells[:end]
