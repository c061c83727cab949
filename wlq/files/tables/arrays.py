"""NumPy's and MATLAB's binary files."""

from __future__ import annotations

import struct
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from wlq._display import listed
from wlq.errors import InputError
from wlq.files.tables.columns import keeps_time, requested
from wlq.files.tables.layout import HEAD
from wlq.models.allocation import require_memory
from wlq.numerics.linalg.dense import Array

_MAT_HEADER = 128
_MAT_COMPRESSED = 15
_NO_PICKLES = "it holds pickled Python objects, which wlq never loads. Save an array of floats."


def load_npy(path: Path) -> dict[str, Array]:
    """Return the one array. Mapping it checks that the file is as long as its header says."""
    try:
        return {"": np.array(np.load(path, mmap_mode="r", allow_pickle=False))}
    except ValueError as error:
        if "Python objects" in str(error):
            raise InputError(_NO_PICKLES) from None
        raise


def load_npz(path: Path) -> dict[str, Array]:
    """Return the arrays by name."""
    with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
        try:
            return {name: np.asarray(archive[name]) for name in archive.files}
        except ValueError as error:
            if "allow_pickle" in str(error):
                raise InputError(_NO_PICKLES) from None
            raise


def load_mat(path: Path) -> dict[str, Array]:
    """Return the variables by name, with a struct's fields in place of the struct."""
    import scipy.io

    try:
        with path.open("rb") as file:
            variables = scipy.io.loadmat(file)
    except NotImplementedError:
        raise InputError("it is a version 7.3 MAT-file. Save it with save(..., '-v7').") from None
    found: dict[str, Array] = {}
    for name, value in variables.items():
        if name.startswith("__"):
            continue
        if value.dtype.names and value.size == 1:
            found |= {field: np.asarray(value.flat[0][field]) for field in value.dtype.names}
        else:
            found[name] = np.asarray(value)
    # MATLAB has no flat arrays, so a vector may be a row.
    return {name: X.ravel() if X.ndim == 2 and 1 in X.shape else X for name, X in found.items()}


def unpacked_mat_size(path: Path) -> int:
    """Add up the sizes that a MAT-file's variables declare, without unpacking them."""
    with path.open("rb") as file:
        order = {b"IM": "<", b"MI": ">"}.get(file.read(_MAT_HEADER)[-2:])
        total = 0
        while order and len(tag := file.read(8)) == 8:
            element, size = struct.unpack(order + "II", tag)
            end = file.tell() + size
            if element == _MAT_COMPRESSED:
                tag = zlib.decompressobj().decompress(file.read(min(size, 4096)), 8)
                size = struct.unpack(order + "II", tag)[1]
            total += size
            file.seek(end)
    return total


def table_of(variables: dict[str, Array], columns: Any) -> tuple[Array, list[str | int]]:
    """Return the values and the names, from one matrix or from vectors of equal length."""
    require_memory(2 * sum(X.size for X in variables.values()), "its numbers")
    by_name = columns is not None and all(
        isinstance(key, str) and key in variables for key in columns
    )
    if by_name and len(columns) == 1 and variables[columns[0]].ndim > 1:
        variables, columns, by_name = {"": variables[columns[0]]}, None, False
    names, vectors = _vectors(variables, by_name=by_name)
    if columns is not None:
        chosen = requested(columns, names)
    else:
        chosen = [i for i, vector in enumerate(vectors) if not _is_stamp(names[i], vector)]
    if not chosen or not all(len(vectors[i]) for i in chosen):
        raise InputError("it holds no samples.")
    labels = [names[i] or i for i in chosen]
    if len({len(vectors[i]) for i in chosen}) > 1:
        raise InputError(f"{listed(labels)} differ in length. Name those to read with columns=.")
    for label, i in zip(labels, chosen, strict=True):
        if vectors[i].dtype.kind not in "biuf":
            raise InputError(f"expected real numbers in column {label}, got {vectors[i].dtype}.")
    values = np.column_stack([vectors[i] for i in chosen]).astype(float, copy=False)
    if not np.isfinite(values).all():
        row, i = np.argwhere(~np.isfinite(values))[0]
        raise InputError(
            f"row {row + 1}: expected a finite number in column {labels[i]}, got {values[row, i]}."
        )
    return values, labels


def _vectors(variables: dict[str, Array], *, by_name: bool) -> tuple[list[str], list[Array]]:
    """Return every column that could be meant, with its name if it has one."""
    if len(variables) > 1:  # Then scalars are settings, and text is labels or notes.
        texts = [X for X in variables.values() if X.dtype.kind in "USO"]
        variables = {
            name: X for name, X in variables.items() if X.size > 1 and X.dtype.kind not in "USO"
        }
    else:
        texts = []
    flat = {name: X for name, X in variables.items() if X.ndim == 1 and not X.dtype.names}
    tables = {name: X for name, X in variables.items() if name not in flat}
    if by_name or not tables:
        signals = [name for name, X in flat.items() if not _is_stamp(name, X)]
        # A lone vector's name is the variable's, such as "data", and need not be a signal's.
        lone = signals if len(signals) == 1 and not by_name else []
        return ["" if name in lone or name.startswith("arr_") else name for name in flat], [
            *flat.values()
        ]

    rivals = [*tables, *(name for name, X in flat.items() if not _is_stamp(name, X))]
    if len(rivals) > 1:
        raise InputError(
            f"it holds {listed(rivals)}, so it can be read two ways. Name one with columns=."
        )
    (X,) = tables.values()
    if X.dtype.names and X.ndim == 1 and all(X[name].ndim == 1 for name in X.dtype.names):
        return list(X.dtype.names), [X[name] for name in X.dtype.names]
    if X.ndim != 2:
        raise InputError(f"expected an array of shape (N, k), got {X.shape}.")
    labels = [text for text in texts if text.shape == X.shape[1:]]
    names = (
        [np.ravel(name).astype(str)[0].strip() for name in labels[0]] if len(labels) == 1 else None
    )
    return [str(name) for name in names or [""] * X.shape[1]], list(X.T)


def _is_stamp(name: str, vector: Array) -> bool:
    if vector.dtype.kind in "iuf":
        return bool(name) and keeps_time(name, vector[:HEAD].astype(float))
    return vector.dtype.kind in "mM"
