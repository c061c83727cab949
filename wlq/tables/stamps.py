"""Dates and clock times: from text or from their parts, to seconds."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from functools import partial
from itertools import compress
from typing import Any

import numpy as np

from wlq.numerics.linalg.dense import Array

DAY = 86400.0
"""In seconds."""


_MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_MONTH = rf"(?:{_MONTHS})[a-z]*\.?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_DATE = (
    rf"{_WEEKDAY}(?:\d{{4}}([-/.])\d\d?\1\d\d?|\d\d?([-/.]) ?\d\d?\2 ?(?:\d\d){{1,2}}|\d{{4}}-\d\d"
    rf"|\d\d?[-. ]+{_MONTH}(?:[-, ]+\d{{2,4}})?|{_MONTH}[- ]+\d{{1,4}}(?:,? \d{{4}})?)"
)
_SPACED_DATE = r"(?:\d\d? \d\d? \d{4}|\d{4} \d\d? \d\d?)"
_ZONE = r"z|utc|gmt|mes?z|[a-z]{1,2}[sd]?t|(?:utc|gmt)?[-+]\d\d:?(?:\d\d)?"
_CLOCK = rf"\d+:\d\d(?::\d\d)?(?:[.,]\d+)?(?:\s?[ap]m)?(?: ?(?:{_ZONE}))?"
_MOMENT = rf"{_DATE}(?:(?:,? +|[t_]){_CLOCK})?|(?:\d+ days?,? |{_SPACED_DATE} +)?{_CLOCK}"
_TIME = re.compile(rf"{_MOMENT}|\d{{8}}t\d{{6}}z?|[ap]m", re.IGNORECASE)

_UNTIL = re.compile(r" [-?–] | to |(?<=:\d\d)[?–]|(?<=:\d\d)/|(?<=z)/|(?<=(?<![:t])\d\d:\d\d)-")
"""What ends the first stamp of an interval. A dash outside ASCII may have become a ?."""

_SUMMER = re.compile(r"\b(?:[a-z]{1,2}dt|[cew]est|mesz|[bi]st)\b")
"""The zones that are an hour ahead of the same place's in winter."""

_CLOCK_FIELDS = re.compile(r"(\d+):(\d\d)(?::(\d\d))?(?:[.,](\d+))?|(?<=\d{8}t)(\d\d)(\d\d)(\d\d)")
_OFFSET = re.compile(r" ?(?:[ap]m)? ?(?:utc|gmt)?([-+])(\d\d):?(\d\d)?")

ORDERS = ("mdy", "dmy", "ymd")
"""The ways to read a date such as 01/02/03."""


def is_stamp(cell: str) -> bool:
    """Tell whether a cell is a date, a clock time, both, or an interval between two such."""
    if _TIME.fullmatch(cell):
        return True
    ends = _UNTIL.split(cell.lower().partition(" (")[0]) if cell[:1].isdigit() else []
    return len(ends) == 2 and all(map(_TIME.fullmatch, ends))


def _start(stamp: str) -> str:
    """Return a stamp in lower case, without the end of any interval."""
    return _UNTIL.split(stamp.lower())[0]


def parts_shown(cell: str) -> set[str]:
    """Return which of "date", "clock" and "half" of the day a stamp shows."""
    rest = _CLOCK_FIELDS.split(_start(cell))
    shown = re.search(r"\d", rest[0]), rest[1:], re.search("[ap]m", rest[-1])
    return set(compress(("date", "clock", "half"), shown))


def in_doubt(cell: str) -> bool:
    """Tell whether a stamp's day and month could be either way round."""
    return bool(re.search(r"(?<![\d:])\d\d?[-/. ] ?\d\d?[-/. ] ?\d\d", _start(cell)))


def as_bytes(cells: Iterable[Any]) -> Array:
    """Return stamps in the form that `seconds_of` reads."""
    texts = (cell.decode("latin-1") if isinstance(cell, bytes) else str(cell) for cell in cells)
    return np.array([text[:60].encode("ascii", "replace") for text in texts])


def midnight(year: Any, month: Any, day: Any) -> Array:
    """Return the seconds from 1970 to the start of a day, or NaN where there is no such day."""
    year = np.where(year < 70, year + 2000, np.where(year < 100, year + 1900, year))
    valid = (month >= 1) & (month <= 12) & (day >= 1) & (year < 10_000)
    months = np.where(valid, (year - 1970) * 12 + month - 1, 0).astype(np.int64)
    low = months.min()  # A table of the few months in question is quicker than the calendar.
    starts = np.arange(low, months.max() + 1).astype("M8[M]").astype("M8[D]").astype(float)
    return np.where(valid, (starts[months - low] + day - 1) * DAY, np.nan)


def seconds_of(columns: Sequence[Array], orders: Sequence[str]) -> Array:
    """Read columns of bytes that together make a stamp, in each of the `orders`.

    Stamps that differ only in their digits have their fields in the same places, so each such
    shape is parsed once. What is no stamp gives NaN.
    """
    columns = [X.astype(f"S{X.itemsize + 1}") for X in columns]  # So that no fields run together.
    text = np.hstack([X[:, None].view(np.uint8) for X in columns])
    digits = text - np.uint8(48)
    shapes = np.where(digits < 10, text - digits, text).view(f"S{text.shape[1]}")[:, 0]
    seconds = np.full((len(orders), len(text)), np.nan)
    left = np.arange(len(text))
    while left.size:
        same = shapes == shapes[0]
        rows = left[same]
        left = left[~same]
        shapes = shapes[~same]
        if all(is_stamp(X[rows[0]].decode("latin-1").strip(" '")) for X in columns):
            cells = (_start(X[rows[0]].decode("latin-1")).ljust(X.itemsize) for X in columns)
            own = digits if len(rows) == len(text) else digits[rows]
            seconds[:, rows] = _parsed("".join(cells), own, orders)
    return seconds


def _field(digits: Array, span: tuple[int, int]) -> Array:
    """Return the number that each stamp has in some of its places."""
    value = np.zeros(len(digits))
    for place in range(*span):
        value *= 10
        value += digits[:, place]
    return value


def _time_of_day(example: str, digits: Array) -> tuple[Array, str]:
    """Return each stamp's seconds since midnight in UTC, and the example with its clock blanked."""
    field = partial(_field, digits)
    clock = _CLOCK_FIELDS.search(example)
    if not clock:
        return np.zeros(len(digits)), example
    groups = (1, 2, 3) if clock[1] else (5, 6, 7)
    hour, minute, second = (field(clock.span(group)) for group in groups)
    half = re.search(r"([ap])m\b", example[clock.end() :])
    if half:
        hour = hour % 12 + (12 if half[1] == "p" else 0)
    time = 3600 * hour + 60 * minute + second
    if clock[4]:  # With a fraction, 12:30.5 is minutes and seconds.
        time = time / (1 if clock[3] else 60) + field(clock.span(4)) / 10 ** len(clock[4])
    end = clock.end()
    zone = _OFFSET.match(example, end)
    if zone:
        time -= float(zone[1] + "60") * (60 * field(zone.span(2)) + field(zone.span(3)))
        end = zone.end()
    elif _SUMMER.search(example, end):
        time -= 3600
    return time, example[: clock.start()] + " " * (end - clock.start()) + example[end:]


def _parsed(example: str, digits: Array, orders: Sequence[str]) -> Array:
    """Return the times of stamps shaped like the example, for each order of a date's parts."""
    time, date = _time_of_day(example, digits)
    spans = [found.span() for found in re.finditer(r"\d+", date)]
    if spans and spans[0][1] - spans[0][0] == 8:
        spans = [(spans[0][0] + a, spans[0][0] + b) for a, b in ((0, 4), (4, 6), (6, 8))]
    numbers: list[Any] = [_field(digits, span) for span in spans]
    starts_with_year = bool(spans) and spans[0][1] - spans[0][0] == 4
    if "day" in date.split() or "days" in date:
        return time + DAY * numbers[0]
    month = re.search(_MONTHS, date)
    if month:
        day, year, *_ = [1] * starts_with_year + numbers + [2001]
        return time + midnight(year, _MONTHS.split("|").index(month[0]) + 1, day)
    if starts_with_year:
        return time + midnight(*[*numbers, 1][:3])
    if len(numbers) < 3:
        return time
    dates = [midnight(*(numbers[order.index(part)] for part in "ymd")) for order in orders]
    if "ymd" in orders and spans[2][1] - spans[2][0] == 4:
        dates[orders.index("ymd")][:] = np.nan
    return time + np.array(dates)
