"""The table that `read_samples` returns."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from wlq._display import listed
from wlq.models.frozen import Frozen
from wlq.numerics.linalg.dense import Array

_UNIT = re.compile(r"\s*(\([^()]*\)|\[[^\[\]]*[^\[\]\d][^\[\]]*\])$")
_LONGEST_NAME = 200


class Table(Frozen):
    """Samples with named columns, as `read_samples` returns them; the constructor is private.

    `np.asarray(table)` gives the (N, k) floats, and `len(table)` gives N. Pass the table itself
    to a problem to have its columns matched to the disturbances by name.
    """

    _values: Array
    _columns: tuple[str | int, ...]
    _source: str

    def __init__(self, values: Array, columns: Sequence[str | int], source: str) -> None:
        self._set(_values=values, _columns=tuple(columns), _source=source)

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

    def __len__(self) -> int:
        return len(self._values)

    def __repr__(self) -> str:
        return f"<Table: {len(self)} samples of {listed(self._columns)}>"


def plain_name(name: str) -> str:
    """Return a column's name in lower case, without a unit such as "(kN)" or "[m/s]"."""
    name = " ".join(name.split()).casefold()
    return name if len(name) > _LONGEST_NAME else _UNIT.sub("", name)


def columns_named(label: str, columns: Sequence[Any]) -> list[int]:
    """Find a name as it stands, or else whatever its letter case and a unit in brackets."""
    exact = [i for i, column in enumerate(columns) if column == label]
    key = label.strip().casefold()
    return exact or [
        i
        for i, column in enumerate(columns)
        if isinstance(column, str) and key in (column.strip().casefold(), plain_name(column))
    ]
