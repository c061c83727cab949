"""Make a table of vectors in memory, or of a frame, without importing its library."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from wlq.errors import InputError, PlaceError
from wlq.numerics.linalg.dense import Array
from wlq.support.display import listed
from wlq.tables.cells import SWITCHES, number
from wlq.tables.clock import HEAD, Clock, Column, find_clock
from wlq.tables.codes import suggested
from wlq.tables.collector import Collector
from wlq.tables.long import Sensors, could_be_long, is_key, is_value, sensors_of
from wlq.tables.options import NAME_THE_COLUMNS, Options
from wlq.tables.stamps import as_bytes, is_stamp
from wlq.tables.table import Table, is_remark, requested

_BLOCK = 2**17
"""Columns are copied so many numbers at a time, which bounds the memory."""


class Vectors:
    """Columns of one length. A name is empty where there is none."""

    def __init__(self, names: Sequence[str], vectors: Sequence[Array]) -> None:
        self.names = list(names)
        self._vectors = list(map(_switched, vectors))
        self._columns = list(map(Column, names, map(_head, self._vectors)))
        self._times, self._clock = find_clock(self._columns)

    @property
    def signals(self) -> list[int]:
        """The positions of all the columns but times, counters and remarks."""
        return [
            i
            for i, (name, head, _) in enumerate(self._columns)
            if i not in self._times and (head.dtype.kind == "f" or not is_remark(name))
        ]

    def read(self, options: Options, *, strict: bool = True) -> Table:
        """Return the columns that were asked for, or else all the signals."""
        sensors = self.sensors()
        if sensors is not None:
            return sensors.table(options, strict=strict)
        keys = options.columns
        chosen = self.signals if keys is None else requested(keys, self.names)
        return self.table(chosen, options, strict=strict)

    def sensors(self) -> Sensors | None:
        """Return the sensors, if the rows are those of several."""
        clock = self._clock
        if clock is None or clock.counts:
            return None
        kinds = [column.head.dtype.kind for column in self._columns]
        words = [i for i, kind in enumerate(kinds) if kind == "O" and not is_value(self.names[i])]
        if not could_be_long(self.names, words, self._ticks(clock, slice(HEAD))):
            return None
        words += [i for i, name in enumerate(self.names) if is_key(name) and kinds[i] == "f"]
        labels = {self.names[i] or f"sensor {i}": _labels(self._vectors[i]) for i in words}
        numeric = (i for i in self.signals if i not in words)
        values = {self.names[i]: _readings(self._vectors[i]) for i in numeric}
        found = sensors_of(labels, values, clock, self._ticks(clock, slice(None)))
        return found if found and found.count > 1 else None

    def table(self, chosen: list[int], options: Options, *, strict: bool = True) -> Table:
        """Return the chosen columns. `strict` refuses what looks like a code."""
        if not chosen:
            raise InputError("it holds no samples.")
        labels = [self.names[i] or i for i in chosen]
        for label, i in zip(labels, chosen, strict=True):
            if self._columns[i].head.dtype.kind != "f":
                raise InputError(
                    f"expected real numbers in column {label}, got {self._vectors[i].dtype}. "
                    + NAME_THE_COLUMNS
                )
        collector = Collector(labels, self._clock, options)
        size = 1 + _BLOCK // len(chosen)
        missing = options.holes
        for start in range(0, len(self._vectors[chosen[0]]), size):
            rows = np.s_[start : start + size]
            values = np.column_stack([_floats(self._vectors[i][rows], labels) for i in chosen])
            faulty = ~np.isfinite(values)
            if missing and faulty.any():
                faulty &= ~missing.holes(values)
            if faulty.any():
                row, i = np.argwhere(faulty)[0]
                value = float(values[row, i])
                codes = suggested(missing, value) if np.isinf(value) else suggested(missing)
                remedy = "Pass" if strict else "Read its file with wlq.read_samples and"
                raise PlaceError(
                    f"row {start + row + 1}: expected a finite number in column {labels[i]}, got "
                    f"{value}. {remedy} " + codes + " to leave such rows out as holes."
                )
            collector.add(values, None if self._clock is None else self._ticks(self._clock, rows))
        return collector.table(strict=strict)

    def _ticks(self, clock: Clock, rows: slice) -> Array:
        convert = {"S": as_bytes, "f": lambda X: _floats(X, clock.columns)}
        pairs = ((self._columns[i].head.dtype.kind, self._vectors[i][rows]) for i in clock.columns)
        return clock.read([convert.get(kind, np.asarray)(X) for kind, X in pairs])


def _head(vector: Array) -> Array:
    """Return a vector's first rows as floats or as stamps, if they are either."""
    head = vector[:HEAD]
    if head.dtype.kind in "biuf" or (head.dtype.kind == "c" and not vector.imag.any()):
        return head.real.astype(float)
    if head.dtype.kind in "OUS" and len(head):
        text = as_bytes(head)
        if 2 * sum(is_stamp(cell.decode()) for cell in text[:20]) > len(text[:20]):
            return text
        if head.dtype.kind == "O" and all(x is None or hasattr(x, "__float__") for x in head):
            return _floats(head, [])
        return head.astype(object)
    return head


def _labels(vector: Array) -> Array:
    return np.array(
        [f"{x:.15g}" if isinstance(x, float) else str(x)[:200] for x in vector.tolist()]
    )


def _readings(vector: Array) -> Array:
    """Return a long table's values, among which there may be words."""
    if vector.dtype.kind in "biuf":
        return vector.astype(float)
    cells = (str(x) for x in vector)
    return np.array([SWITCHES.get(cell.lower(), number(cell, ".")) for cell in cells], float)


def _floats(vector: Array, labels: Sequence[Any]) -> Array:
    try:
        return vector.real.astype(float, copy=False)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"expected only real numbers in the columns {listed(labels)}.") from None


def _switched(vector: Array) -> Array:
    """Return a column of words such as on and off as ones and zeros, and any other as it is."""
    if vector.dtype.kind in "OU" and len(vector) and str(vector[0]).lower() in SWITCHES:
        values = [SWITCHES.get(str(word).strip().lower()) for word in vector]
        return vector if None in values else np.array(values)
    return vector


def is_frame(value: Any) -> bool:
    """Tell whether a value is a table with named columns, or a pandas series."""
    if type(value).__name__ == "LazyFrame":
        raise InputError("expected a table, got a polars LazyFrame. Call its collect() first.")
    return hasattr(value, "columns") or hasattr(value, "iloc")


def vectors_of(frame: Any) -> tuple[Vectors, int]:
    """Return a frame's columns, and their number. A pandas index follows them, to tell the time."""
    if hasattr(frame, "iloc"):
        pairs = [("", frame)] if frame.ndim == 1 else list(frame.items())
    elif hasattr(frame, "column_names"):
        pairs = list(zip(frame.column_names, frame.columns, strict=True))
    else:
        columns = frame.get_columns() if hasattr(frame, "get_columns") else np.asarray(frame).T
        pairs = list(zip(frame.columns, columns, strict=True))
    count = len(pairs)
    levels = frame.index.names if hasattr(frame, "iloc") else []
    for level, name in enumerate(levels):
        column = frame.index.get_level_values(level)
        unnamed = "index" if column.dtype.kind != "O" or len(levels) == 1 else "sensor"
        pairs.append((name if isinstance(name, str) else unnamed, column))
    names = [name if isinstance(name, str) else "" for name, _ in pairs]
    return Vectors(names, [_vector(column) for _, column in pairs]), count


def _vector(column: Any) -> Array:
    dtype = getattr(column, "dtype", None)
    if str(dtype).startswith("period["):
        return np.asarray(column.array.to_timestamp())
    if getattr(dtype, "tz", None) is not None:
        return column.to_numpy("datetime64[ns]")
    if hasattr(dtype, "na_value") and getattr(dtype, "kind", "O") in "biuf":
        return column.to_numpy(float, na_value=np.nan)
    return np.asarray(column)
