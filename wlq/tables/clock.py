"""Tell which columns of a table keep time, and how to read the best of them."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import chain
from typing import NamedTuple
from unicodedata import normalize

import numpy as np

from wlq.numerics.linalg.dense import Array
from wlq.tables import stamps
from wlq.tables.stamps import DAY
from wlq.tables.table import plain_name

HEAD = 1000
"""Columns are told apart by this many rows."""

_SECONDS = {
    "ns|nsecs?|nanos(?:econds?)?": 1e-9,
    "[uµμ]s|usecs?|micros(?:econds?)?": 1e-6,
    "ms|msecs?|millis(?:econds?)?": 1e-3,
    "s|secs?|seconds?": 1.0,
    "mins?|minutes?": 60.0,
    "h|hrs?|hours?": 3600.0,
    "d|days?": DAY,
}
_TIME_UNIT = f"(?:{'|'.join(_SECONDS)}|utc|local)"
_SURELY_TIME = re.compile(
    r"(?:(?:unix|elapsed|sim|simulation|log|utc|local)[ _]?)?"
    r"(?:date[ _/]?time|time[ _]?(?:stamp|step)?|date)"
    rf"(?:[ _/]*(?:in )?{_TIME_UNIT})?|tout|zeit|datum|temps|tiempo"
    r"|last[ _](?:changed|updated|reported)"
)
_PERHAPS_TIME = re.compile(
    rf"t(?:[ _/]+{_TIME_UNIT})?|ts|epoch|elapsed|seconds?|secs?|millis|micros|[mu]s"
)
_MENTIONS_TIME = re.compile(
    r"time|stamp|(?<![a-z])(?:date|epoch|elapsed|clock|utc|micros|nanosec|secs?|nsecs)"
    r"|^x[ _-]?(?:value|axis)$"
)
_INDEX = re.compile(r"index|level_0|unnamed: .*|__index_level_\d+__")
_COUNTER = re.compile(
    r"[#kni]|id|idx|no\.?|nr\.?|rn|hour|day|year|(?:row|step|sample|tick|frame|record|rec|scan|seq"
    r"|sequence|packet|point)(?:[ _]?(?:#|no\.?|nr\.?|num|number|id|index|count|counter))?|counter"
)
_PARTS = {
    "year": ("yy|yyyy|yr|year", 9999),
    "month": ("mm|mo|mon|month", 12),
    "day": ("dd|dy|day|doy|jday|(?:julian|year)[ _]?day|day[ _]of[ _]year", 366),
    "hour": ("hh|hr|hour", 24),
    "minute": ("mm|mn|mi|min|minute", 59),
    "second": ("ss|sec|second", 60),
}
_USUAL_STEPS = np.array(
    [1, 2, 5, 10, 15, 20, 30, 60, 120, 180, 300, 600, 900, 1200, 1800, 3600, 7200]
)
"""Loggers' steps in seconds, none of which is a round number of days."""

_LONG = 20
"""A signal does not rise for this many rows by chance."""


class Column(NamedTuple):
    """A column's name, and its first rows: floats, dates, durations, or stamps as bytes."""

    name: str
    head: Array
    unit: str = ""


class Clock(NamedTuple):
    """How to tell the time of each row."""

    columns: list[int]
    read: Callable[[list[Array]], Array]
    """From those columns to ticks, with a row for each way that they can be read."""
    tick: float | None = 1.0
    """The length of a tick in seconds, if it is known."""
    period: float = np.inf
    """A time of day starts again after this many ticks."""
    counts: bool = False
    """It counts rows, and so says nothing of which way time runs."""
    written: bool = False
    """It is text, in which a time that cannot be read was garbled, and not just left out."""
    presumed: bool = False
    """Nothing says that a tick is a second, but that is the usual step of a bare time."""
    doubt: str = ""
    """A warning of another way to read it."""


def names_time(name: str) -> bool:
    """Tell whether a name is one that a column of times would have."""
    plain = _last_word(name)
    return bool(_MENTIONS_TIME.search(plain) or _SURELY_TIME.fullmatch(plain) or plain == "t")


def find_clock(columns: Sequence[Column]) -> tuple[set[int], Clock | None]:
    """Return the columns that only keep time or count rows, and the finest clock among them."""
    clocks = [*_written(columns), *_spread(columns)]
    taken = _columns_of(clocks)
    taken |= {i for i, column in enumerate(columns) if column.head.dtype.kind == "S"}
    singles = (_single(i, column) for i, column in enumerate(columns) if i not in taken)
    clocks += filter(None, singles)

    def merit(clock: Clock) -> tuple[bool, bool, bool, bool]:
        steps = np.diff(clock.read([columns[i].head for i in clock.columns]))
        moving = np.count_nonzero(abs(steps) > 0, axis=1).max()
        return moving > 0, not clock.counts, moving > steps.shape[1] / 2, clock.tick is not None

    left_out = taken | _columns_of(clocks)
    return left_out, max(clocks, key=merit, default=None)


def rises_evenly(values: Array) -> bool:
    """Tell whether values rise, nearly all in equal steps."""
    steps = np.diff(values)
    return steps.size > 1 and bool((steps > 0).all()) and _even(steps)


def _even(steps: Array) -> bool:
    usual = np.sort(steps)[len(steps) // 2]
    return bool(usual and np.mean(abs(steps - usual) <= 0.05 * abs(usual)) >= 0.6)


def _restarts(steps: Array) -> bool:
    """Tell whether a count rises in like steps, but for falling far back now and then."""
    usual = np.median(steps)
    is_even = np.mean(abs(steps[steps >= 0] - usual) <= usual / 4) >= 0.8
    return bool(is_even and steps[steps < 0].max() < -usual)


def _last_word(name: str) -> str:
    """Return a name without its unit, a comment's mark, or the fields that it is nested in."""
    return re.sub(r"^[%#] ?(?=\w)|^.*\w\.(?=[a-z]{2})", "", plain_name(name)[-200:])


def _written(columns: Sequence[Column]) -> Iterator[Clock]:
    """Yield each clock in text. Its date and its time may stand in columns of their own."""
    parts = {}
    cells = {}
    for i, (_, head, _) in enumerate(columns):
        if head.dtype.kind == "S":
            texts = (cell.decode("latin-1") for cell in head)
            cells[i] = next(filter(stamps.is_stamp, texts), "")
            shown = stamps.parts_shown(cells[i])
            if shown:
                parts[i] = shown
    while parts:
        chosen = list[int]()
        shown = set[str]()
        for i in list(parts):
            if not parts[i] & shown:
                chosen = [*chosen, i]
                shown = shown | parts.pop(i)
        orders = stamps.ORDERS[: 3 if any(stamps.in_doubt(cells[i]) for i in chosen) else 1]
        read = partial(stamps.seconds_of, orders=orders)
        yield Clock(chosen, read, period=np.inf if "date" in shown else DAY, written=True)


def _spread(columns: Sequence[Column]) -> Iterator[Clock]:
    """Yield the clock of numbers such as a year, a month and a day, each in a column."""
    found: dict[str, int] = {}
    for i, (name, head, _) in enumerate(columns):
        for part, (pattern, most) in _PARTS.items() if head.dtype.kind == "f" else ():
            misplaced = part in found or (part == "month" and "hour" in found and name == "mm")
            if not misplaced and re.fullmatch(pattern, _last_word(name)):
                values = head[np.isfinite(head)]
                whole = part == "second" or (values == values.round()).all()
                if whole and ((values >= 0) & (values <= most)).all():
                    found[part] = i
                break
    for finer, coarser in (("minute", "hour"), ("second", "minute")):
        if coarser not in found:
            found.pop(finer, None)

    def read(values: list[Array]) -> Array:
        now = {"year": 2001, "month": 1, "day": 1} | dict(zip(found, values, strict=True))
        hour, minute, second = (now.get(part, 0) for part in ("hour", "minute", "second"))
        date = stamps.midnight(now["year"], now["month"], now["day"])
        return np.atleast_2d(date + 3600 * hour + 60 * minute + second)

    if len(found) > 1:
        period = np.inf if found.keys() & {"day", "month"} else DAY
        yield Clock(list(found.values()), read, period=period)


def _single(i: int, column: Column) -> Clock | None:
    """Return a column's own clock, if its name or its unit suggests one and its values agree."""
    name = normalize("NFKC", column.name)
    head = column.head
    unit = normalize("NFKC", column.unit)
    if head.dtype.kind in "mM":
        origin = head[~np.isnat(head)][:1].astype(head.dtype)
        second = np.timedelta64(1, "s")
        return Clock([i], lambda X: ((X[0] - origin) / second)[None]) if origin.size else None
    values = head[np.isfinite(head)] if head.dtype.kind == "f" else head[:0]
    if not (name and values.size):
        return None
    plain = _last_word(name)
    steps = np.diff(values)
    bracket = re.search(r"[(\[]([^()\[\]]*)[)\]]\s*$", name)
    unit = (bracket[1] if bracket else unit).strip("()[] ")
    forward = np.count_nonzero(steps > 0)
    backward = np.count_nonzero(steps < 0)
    whole = bool((values == values.round()).all())
    long = steps.size >= _LONG
    even = steps.size > 1 and _even(steps)
    restarts = 0 < 3 * backward <= forward and _restarts(steps)
    steady = (even and not (forward and backward)) or (long and forward > 0.9 * steps.size)

    if _INDEX.fullmatch(plain):
        counts = whole or not backward
    else:
        named = _COUNTER.fullmatch(plain) or (_COUNTER.fullmatch(unit.lower()) and len(unit) > 1)
        counts = bool(named) and whole and even and not backward
    if _SURELY_TIME.fullmatch(plain):
        shuffled = steps.size > 4 and np.ptp(np.diff(np.sort(values))) <= 1e-6 * np.ptp(values)
        one_way = not backward or (long and min(forward, backward) < steps.size / 50)
        keeps = one_way or even or shuffled or restarts
    elif _PERHAPS_TIME.fullmatch(plain):
        rising = forward and not backward
        may_be_temperature = name[0] == "T"
        keeps = (even and rising) if may_be_temperature else (steady or rising or restarts)
    else:
        suggests = _MENTIONS_TIME.search(plain) or _length(unit) or unit.startswith("hhmm")
        keeps = (steady or restarts) and suggests
    if keeps:
        return _numeric(i, plain, unit, values)
    return Clock([i], _as_ticks, None, counts=True) if counts else None


def _as_ticks(values: list[Array]) -> Array:
    return np.asarray(values[0], float)[None]


def _length(unit: str) -> float | None:
    """Return a unit of time in seconds. Capitals count in a symbol: S and H are other units."""
    unit = unit.lower() if len(unit) > 2 else unit
    return next((size for names, size in _SECONDS.items() if re.fullmatch(names, unit)), None)


def _numeric(i: int, name: str, unit: str, values: Array) -> Clock:
    """Find what a tick is: from the unit, from the name, or from the size of the numbers."""
    first = abs(values[0])
    whole = (values == values.round()).all()
    words = re.findall(r"[^\W\d_]+", unit.lower())[:2]
    words.append(re.split(r"[ _/]|time(?:stamp)?", name)[-1])
    tick = next(filter(None, map(_length, words)), None) if "hhmm" not in unit else None
    if tick:
        return Clock([i], _as_ticks, tick)
    if unit.startswith("hhmm"):
        factor = 10 ** (6 - len(unit))
        return Clock([i], lambda X: _packed(2001_01_01_000000 + X[0] * factor), period=DAY)
    for digits in (8, 10, 12, 14):  # As in 203105041000.
        scale = 10.0 ** (14 - digits)
        dated = whole and 1900 < first * scale / 1e10 < 2100
        if dated and np.isfinite(_packed(values * scale)).all():
            return Clock([i], lambda X: _packed(X[0] * scale))  # noqa: B023
    for tick in (1.0, 1e-3, 1e-6, 1e-9):  # Since 1970.
        if 5e8 < first * tick < 4e9:
            return Clock([i], _as_ticks, tick)
    moves = np.sort(abs(np.diff(values)))
    step = np.median(moves[moves > 0]) if moves.any() else 0.0
    serial = 2e4 < first < 7e4  # Excel's days. MATLAB's are ten times as many.
    is_usual = (abs(step * DAY / _USUAL_STEPS - 1) < 0.01).any()
    if 7e5 < first < 8e5 or (serial and (is_usual or "date" in name or name.startswith("last"))):
        return Clock([i], _as_ticks, None if whole else DAY)
    if serial and step in (0.125, 0.25, 0.5):
        doubt = "its time was taken for seconds. If it is Excel's serial dates, name it (days)."
        return Clock([i], _as_ticks, doubt=doubt)
    if whole and step == 1 and name == "time" and not unit:
        return Clock([i], _as_ticks, presumed=True)
    return Clock([i], _as_ticks, None if whole or unit.isalpha() else 1.0)


def _packed(digits: Array) -> Array:
    """Read numbers of the form yyyymmddhhmmss."""
    month, day, hour, minute = (digits // 10**place % 100 for place in (8, 6, 4, 2))
    time = np.where((day <= 31) & (hour <= 24) & (minute < 60), 3600 * hour + 60 * minute, np.nan)
    return (stamps.midnight(digits // 1e10, month, day) + time + digits % 100)[None]


def _columns_of(clocks: Iterable[Clock]) -> set[int]:
    return set(chain.from_iterable(clock.columns for clock in clocks))
