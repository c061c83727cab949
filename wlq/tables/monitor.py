"""The lines of a serial monitor, such as ``16:42:07.384 -> T:18.6,H:48``."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain

from wlq.tables.cells import Row

_STAMP = re.compile(
    r"\s*\[?((?:\d{4}-\d\d-\d\d[ T])?\d\d?:\d\d?:\d\d?(?:[.,]\d+)?)(?:\]|\s*-?>)\s*"
)
_PAIR = re.compile(
    r"""(?<![\w.])([^\W\d][\w ()/%°.-]{0,40}?)["']?\s{0,9}[:=]\s{0,9}"""
    r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|nan|inf|ovf)(?![\d:.])"
    r"(?:[^\s\d,;|}]{1,6}| [^\s\d,;|:=]{1,6}(?=$|[,;|\t]| [\w ]{1,40}[:=]))?",
    re.IGNORECASE,
)
_LONGEST = 5000
"""No serial monitor prints a longer line, so one that is longer is not searched for labels."""


def _parts(text: str) -> tuple[str, dict[str, str]]:
    """Return a line's stamp and its labelled values, if it has no other numbers."""
    stamp = _STAMP.match(text)
    rest = text[stamp.end() :] if stamp else text
    is_labelled = len(rest) <= _LONGEST and (":" in rest or "=" in rest)
    if not is_labelled or re.search(r"\d", _PAIR.sub("", rest)):
        return "", {}
    return stamp_of(text), {name.strip(): value for name, value in _PAIR.findall(rest)}


def labels_in(opening: list[str]) -> list[str]:
    """Return the labels that most lines give their values, after any "time"; or nothing."""
    lines = [text for text in opening if any(map(str.isdigit, text)) and not text.startswith("#")]
    if not any(_parts(text)[1] for text in lines[-3:]):
        return []
    found = [parts for parts in map(_parts, lines) if parts[1]]
    counts = Counter(chain.from_iterable(values for _, values in found))
    most = max(counts.values())
    if most < 2 or 2 * len(found) <= len(lines):
        return []
    fullest_first = sorted((values for _, values in found), key=len, reverse=True)
    order = dict.fromkeys(chain.from_iterable(fullest_first))
    names = [name for name in order if counts[name] > max(1, most / 20)]
    has_stamp = found[-1][0]
    return ["stamp time", *names] if has_stamp else names


def records(lines: Iterable[tuple[int, str]], names: list[str]) -> Iterator[Row]:
    """Yield a row whenever a label comes again. Messages between the values are passed over."""
    record: dict[str, str] = {}
    first = 0
    started = False
    for line, text in lines:
        stamp, values = _parts(text)
        values = {name: values[name] for name in values if name in names}
        if not values:
            if record and any(f"{name}:" in text or f"{name}=" in text for name in names):
                values = dict.fromkeys([*record][-1:], "")  # A garbled line is a hole.
            else:
                continue
        if record.keys() & values.keys():
            if started or len(record) == len(names):  # The first may have been cut short.
                started = True
                yield Row(first, [record.get(name, "") for name in names])
            record = {}
        if not record:
            first = line
            record = {"stamp time": stamp} if names[0] == "stamp time" else {}
        record |= values
    if record:
        yield Row(first, [record.get(name, "") for name in names])


def is_stamped(opening: list[str]) -> bool:
    """Tell whether a monitor has put its stamp before most lines."""
    return 2 * sum(bool(_STAMP.match(text)) for text in opening) > sum(map(bool, opening))


def unstamped(text: str) -> str:
    """Return a line as the board sent it."""
    stamp = _STAMP.match(text)
    return text[stamp.end() :] if stamp else text


def stamp_of(text: str) -> str:
    """Return a line's stamp with its leading zeros, or nothing."""
    stamp = _STAMP.match(text)
    return re.sub(r":(\d)(?!\d)", r":0\1", stamp[1]) if stamp else ""
