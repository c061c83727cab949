"""The table that `read_samples` returns, and how its columns are found by name."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from wlq.errors import UnknownColumnError, bad_argument
from wlq.numerics.linalg.dense import Array
from wlq.support import checks
from wlq.support.display import listed
from wlq.support.frozen import Frozen

_BRACKETS = str.maketrans("（）［］", "()[]")
_UNIT = re.compile(r"\s*(\([^()]*\)|\[[^\[\]]*[^\[\]\d][^\[\]]*\])$")
_LONGEST_NAME = 200
"""A longer name is not searched for a unit, as it is no column's name."""

_REMARK = re.compile(r"(?:remark|comment|note|label|description|event|flag|tag)s?|status|operator")


class Table(Frozen):
    """Samples with named columns, as `read_samples` returns them; the constructor is private.

    `np.asarray(table)` gives the (N, k) floats, `table[name]` one column, and `len(table)` N. Pass
    the table itself to a problem to have its columns matched to the disturbances by name.
    """

    _values: Array
    _columns: tuple[str | int, ...]
    _source: str
    _breaks: Array
    _step: float | None
    _in_seconds: bool | None
    _is_step_given: bool
    """None if that is only presumed."""

    def __init__(
        self,
        values: Array,
        columns: Sequence[str | int],
        source: str,
        breaks: Sequence[int] | Array = (),
        step: float | None = None,
        in_seconds: bool | None = False,
        *,
        is_step_given: bool = False,
    ) -> None:
        self._set(_is_step_given=is_step_given)
        self._set(_values=values, _columns=tuple(columns), _source=source)
        self._set(_breaks=np.asarray(breaks, int), _step=step, _in_seconds=in_seconds)

    @property
    def dt(self) -> float | None:
        """The time from one row to the next in seconds, or None if the file does not show it."""
        return None if self._in_seconds is False else self._step

    @property
    def breaks(self) -> list[int]:
        """The rows, counted from 0, that follow a hole or a gap in time."""
        return self._breaks.tolist()

    @property
    def columns(self) -> list[str | int]:
        """The columns' names or, if the file has no header, their positions in it."""
        return list(self._columns)

    @property
    def shape(self) -> tuple[int, ...]:
        """The numbers of samples and of columns."""
        return self._values.shape

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self._values, dtype) if copy else np.asarray(self._values, dtype)

    def __getitem__(self, name: str | int) -> Array:
        """Return one column, read-only, by its name in any letter case or by its place."""
        found = columns_named(name, self._columns) if isinstance(name, str) else []
        found = found or [
            i for i, key in enumerate(self._columns) if type(key) is int and key == name
        ]
        place = found[0] if len(found) == 1 else checks.position("table", name, self._columns)
        return self._values[:, place]

    def __iter__(self) -> Iterator[Array]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __repr__(self) -> str:
        step = f", every {self.dt:g} s" if self.dt else ""
        breaks = f", {len(self._breaks)} breaks" if len(self._breaks) else ""
        return f"<Table: {len(self)} samples of {listed(self._columns)}{step}{breaks}>"


class Facts(NamedTuple):
    """The arguments of a `Table` after its values and its names."""

    source: str
    breaks: Array
    step: float | None
    in_seconds: bool | None


def facts_of(table: Table) -> Facts:
    """Return where a table came from, and what is known of its time."""
    return Facts(table._source, table._breaks, table._step, table._in_seconds)


def has_clock_in_seconds(table: Table) -> bool:
    """Tell whether a table's own clock, and not the user, says that its step is in seconds."""
    return bool(table._in_seconds) and not table._is_step_given


def plain_name(name: str) -> str:
    """Return a column's name in lower case, without a unit such as "(kN)" or "[m/s]"."""
    name = " ".join(name.translate(_BRACKETS).split()).casefold()
    return name if len(name) > _LONGEST_NAME else _UNIT.sub("", name)


def columns_named(label: str, columns: Sequence[Any]) -> list[int]:
    """Find a name as it stands; or whatever its case and unit; or as the end of a dotted one."""
    key = label.strip().casefold()
    named = [(i, column) for i, column in enumerate(columns) if isinstance(column, str)]
    return (
        [i for i, name in named if name == label]
        or [i for i, name in named if key in (name.strip().casefold(), plain_name(name))]
        or [i for i, name in named if plain_name(name).endswith(f".{key}")]
    )


def is_remark(name: str) -> bool:
    """Tell whether a column's name says that it holds words, so that words there are no fault."""
    return bool(_REMARK.fullmatch(plain_name(name)))


def requested(columns: list[Any], names: Sequence[str]) -> list[int]:
    """Return the positions of the columns that the user asks for, by name or by position."""
    keys = list(columns)
    labels = [name or i for i, name in enumerate(names)]
    for i, key in enumerate(keys):
        if isinstance(key, str):
            found = columns_named(key, labels)
            if len(found) != 1:
                hint = "" if found else checks.suggestion(key, labels)
                raise bad_argument(
                    "columns",
                    f"expected one column named {key!r}, found {len(found)} among "
                    f"{listed(labels)}.{hint}",
                    UnknownColumnError,
                )
            keys[i] = found[0]
    return checks.positions("columns", keys, labels)
