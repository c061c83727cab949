"""Cells that carry their unit, such as ``23.9 °C``."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import product

from wlq.tables.cells import Row, is_unit, marks

_QUANTITY = re.compile(
    r"([-+−]?[\d.,'’]{1,40}(?:[eE][-+]?\d{1,4})?)(\s?)((?:[^\W\d_]|[°%‰*])[^\s,;|04-9]{0,11})"
)
_PREFIXES = {"": 0, "n": -9, "u": -6, "µ": -6, "μ": -6, "m": -3, "k": 3, "K": 3, "M": 6, "G": 9}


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
    found, filled = defaultdict[int, Counter[str]](Counter), Counter[int]()
    for row in head:
        for i, cell in enumerate(row.cells):
            filled[i] += any(map(str.isdigit, cell))
            if parts := quantity(cell):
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
            if parts and (power := _power(parts[1], base)) is not None:
                digits, _, exponent = parts[0].lower().partition("e")
                row.cells[i] = f"{digits}e{int(exponent or 0) + power}" if power else parts[0]
                mixed |= {i: parts[1]} if power else {}
        yield row
