"""What the user asked of `read_samples`, checked."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from wlq.errors import bad_argument
from wlq.messages import Message, option
from wlq.support import checks
from wlq.tables.codes import Missing, as_missing


class Options(NamedTuple):
    """The arguments of `read_samples`. Lines are counted from 1."""

    source: str
    columns: list[Any] | None = None
    decimal: str | None = None
    header: int | None = None
    """None to find it, and 0 if there is none."""
    first: int | None = None
    last: float = np.inf
    missing: Missing | None = None
    dt: float | None = None
    """The step of a grid to put the signals on."""
    held: int = 0
    """How many of the first columns are held on that grid, and not interpolated."""

    @property
    def holes(self) -> Missing | None:
        """What may mark a hole. On a grid, a signal need not have a value in every row."""
        return self.missing or (None if self.dt is None else Missing((), ()))


def as_options(
    source: str,
    columns: Any = None,
    *,
    decimal: Any = None,
    header: Any = None,
    lines: Any = None,
    missing: Any = None,
    dt: Any = None,
    held: int = 0,
) -> Options:
    """Check the arguments."""
    if decimal is not None:
        checks.choice("decimal", decimal, (".", ","))
    if header is not None and header is not False and not _is_line(header):
        raise checks.invalid("header", "the line of the names, counted from 1, or False", header)
    first = None
    last = np.inf
    if lines is not None:
        pair = checks.one_or_several(lines)
        if not (len(pair) == 2 and _is_line(pair[0]) and (pair[1] is None or _is_line(pair[1]))):
            expected = "(first, last), counted from 1, where last may be None"
            raise checks.invalid("lines", expected, lines)
        first = int(pair[0])
        last = pair[1] or np.inf
        if not (header or 0) < first <= last:
            raise bad_argument(
                "lines", f"expected them in order, and below the header, got {lines}."
            )
    keys = None if columns is None else checks.one_or_several(columns)
    header = None if header is None else int(header)
    dt = None if dt is None else checks.positive("dt", dt)
    return Options(source, keys, decimal, header, first, last, as_missing(missing), dt, held)


def _is_line(value: Any) -> bool:
    return checks.is_integer(value) and bool(value > 0)


NAME_THE_COLUMNS = "Name the columns to read with " + option("columns") + "."
CHOOSE_OTHERS = "Choose others with " + option("columns") + "."
EITHER_MARK = option("decimal", ".") + " or " + option("decimal", ",")
NO_HEADER = Message("header=False", "--header none", frozenset(["header"]))
