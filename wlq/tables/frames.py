"""The columns of a table from pandas, pyarrow or polars. None of them is imported."""

from __future__ import annotations

from typing import Any

import numpy as np

from wlq.errors import InputError
from wlq.numerics.linalg.dense import Array
from wlq.tables.columns import Vectors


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
    count, levels = len(pairs), frame.index.names if hasattr(frame, "iloc") else []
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
