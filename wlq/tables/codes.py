"""Values such as −9999, by which instruments mark what they did not measure."""

from __future__ import annotations

import numbers
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from wlq.messages import Message, option
from wlq.numerics.linalg.dense import Array
from wlq.support import checks
from wlq.support.display import listed

_NINES = re.compile(r"99+(?:\.9+|\.25)?|9\.99+|[678]999+|8888+")
_INTEGER_LIMITS = (32767, 32768, 65535, 2**31 - 1, 2**31, 2**32 - 1)
"""The ends of 16-bit and 32-bit integers, which loggers write for a failed reading."""

_FILL = 1e20
"""Anything as large as this is a fill value, if it stands far from the rest."""

_MOST_CODES = 4
"""A logger has only a few codes, so a column with more such values holds data."""


class Missing(NamedTuple):
    """What the user says marks a hole, besides an empty cell and NaN."""

    values: tuple[float, ...]
    words: tuple[str, ...]

    def holes(self, values: Array) -> Array:
        """Mark the holes. A code still matches after a trip through single precision."""
        holes = np.isnan(values)
        with np.errstate(over="ignore"):
            for code in self.values:
                holes |= (values == code) | (values == float(np.float32(code)))
        return holes


def as_missing(missing: Any) -> Missing | None:
    """Check the argument `missing`."""
    if missing is None:
        return None
    values = []
    words = []
    for code in checks.one_or_several(missing):
        if isinstance(code, bool) or not isinstance(code, str | numbers.Real):
            codes = "such as [-9999] or ['MM'], or [] for only empty and NaN cells"
            raise checks.invalid("missing", f"a list of codes, {codes}", missing)
        try:
            values.append(float(code))
        except (ValueError, OverflowError):
            words.append(str(code).strip())
    return Missing(tuple(values), tuple(words))


def suggested(missing: Missing | None, *more: float | str) -> Message:
    """Spell `missing=` with more codes."""
    known = missing.values + missing.words if missing else ()
    codes = dict.fromkeys([*known, *more])
    return option("missing", [_as_typed(code) for code in codes])


def _as_typed(code: float | str) -> float | str:
    if isinstance(code, str):
        return code
    return float(code) if np.isfinite(code) else str(code)


class Finding(NamedTuple):
    """The values that look like codes."""

    codes: list[float]
    account: str
    blank: list[str | int]
    """The columns that hold nothing else."""


def find_codes(values: Array, names: Sequence[str | int]) -> Finding | None:
    """Look for values that are spelt like a code, and lie far from the rest of their column."""
    codes: dict[float, None] = {}
    accounts = []
    blank = []
    if max(np.nanmax(values), -np.nanmin(values)) < 9:
        return None
    for name, column in zip(names, values.T, strict=True):
        column = column[~np.isnan(column)] if np.isnan(column.sum()) else column
        counts = {code: np.count_nonzero(column == code) for code in _codes_in(column)}
        codes |= dict.fromkeys(counts)
        for code, count in counts.items():
            accounts.append(f"{code:.10g} in {count} of the {len(column)} rows of column {name}")
        if sum(counts.values()) == len(column):
            blank.append(name)
    return Finding(list(codes), listed(accounts), blank) if codes else None


def _codes_in(column: Array) -> list[float]:
    """Peel what is spelt like a code off both ends, and keep what is far from the remainder."""
    peeled: list[float] = []
    ends = [float(column.min()), float(column.max())]
    rest = np.True_
    while len(peeled) < _MOST_CODES and (found := [x for x in ends if _is_spelt_as_code(x)]):
        peeled.append(max(found, key=abs))
        rest = rest & (column != peeled[-1])
        if not rest.any():
            return peeled if len(peeled) == 1 and len(column) > 2 else []
        low = float(column.min(where=rest, initial=np.inf))
        ends = [low, float(column.max(where=rest, initial=-np.inf))]
    low, high = ends
    reach = (high - low) * (1 + 6 / np.count_nonzero(rest))  # Few rows show little of the range.
    return [code for code in peeled if max(low - code, code - high) > max(reach, abs(code) / 3)]


def _is_spelt_as_code(value: float) -> bool:
    size = abs(value)
    return size >= _FILL or size in _INTEGER_LIMITS or bool(_NINES.fullmatch(f"{size:.7g}"))
