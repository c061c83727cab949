"""What one cell of a table is: a number, perhaps with its unit, a time, or a missing value."""

from __future__ import annotations

import datetime
import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from enum import Enum, auto
from itertools import product
from typing import NamedTuple

from wlq.errors import PlaceError
from wlq.tables.stamps import is_stamp

_QUANTITY = re.compile(
    r"([-+−]?[\d.,'’]{1,40}(?:[eE][-+]?\d{1,4})?)(\s?)((?:[^\W\d_]|[°%‰*])[^\s,;|04-9]{0,11})"
)
_PREFIXES = {"": 0, "n": -9, "u": -6, "µ": -6, "μ": -6, "m": -3, "k": 3, "K": 3, "M": 6, "G": 9}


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


def line_error(line: int, cause: str) -> PlaceError:
    """Return the error for a fault at one line of a file. The caller adds the file's name."""
    return PlaceError(f"line {line}: " + cause)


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
    clock = re.fullmatch(r"(\d{1,9}):(\d\d):(\d\d(?:\.\d+)?)", cell)
    if clock:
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


def quantity(cell: str) -> tuple[str, str] | None:
    """Return a cell's number and its unit, if it has both."""
    found = None if cell[-1:].isdigit() else _QUANTITY.fullmatch(cell)
    if found and marks(found[1]) and (found[2] or is_unit(found[3]) or found[3][0] in "°%"):
        return found[1], found[3]
    return None


def _power(unit: str, base: str) -> int | None:
    """Return the power of ten that takes a unit to another that differs only in its prefix."""
    if unit == base:
        return 0
    for (ours, up), (theirs, down) in product(_PREFIXES.items(), repeat=2):
        stem = unit.removeprefix(ours)
        if (unit, base) == (ours + stem, theirs + stem) and re.fullmatch("[^²³23]+", stem):
            return up - down
    return None


def units_in(head: Sequence[Row]) -> dict[int, str]:
    """Return the unit of each column in which most cells have one. Of W and kW it is W."""
    found = defaultdict[int, Counter[str]](Counter)
    filled = Counter[int]()
    for row in head:
        for i, cell in enumerate(row.cells):
            filled[i] += any(map(str.isdigit, cell))
            parts = quantity(cell)
            if parts:
                found[i][parts[1]] += 1
    units = {}
    for i, counts in found.items():
        usual = counts.most_common(1)[0][0]
        kin = [unit for unit in counts if _power(unit, usual) is not None]
        if sum(counts[unit] for unit in kin) > max(filled[i] / 2, 1):
            units[i] = min(kin, key=len)
    return units


def without_units(
    rows: Iterable[Row], units: dict[int, str], mixed: dict[int, str]
) -> Iterator[Row]:
    """Strip those units, and note in `mixed` any other prefix that was converted."""
    for row in rows:
        for i, base in units.items():
            parts = quantity(row.cells[i]) if i < len(row.cells) else None
            power = _power(parts[1], base) if parts else None
            if parts and power is not None:
                digits, _, exponent = parts[0].lower().partition("e")
                row.cells[i] = f"{digits}e{int(exponent or 0) + power}" if power else parts[0]
                mixed |= {i: parts[1]} if power else {}
        yield row
