"""MATLAB's files, old and new, as arrays under dotted names."""

from __future__ import annotations

import struct
import zlib
from collections.abc import Iterator
from inspect import signature
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from wlq.errors import InputError
from wlq.numerics.linalg.dense import Array
from wlq.support.allocation import require_memory

UNREADABLE = np.zeros(2, "V1")
"""Stands for an object, such as a timeseries or a table, that only MATLAB can open."""

_HEADER = 128
"""The bytes of a MAT-file's header, from MathWorks' "MAT-File Format"."""

_COMPRESSED = 15
"""The type of a compressed element, from the same."""

_DEEPEST = 32
"""Real structs nest a few levels. One that nests more is damaged, or refers to itself."""

_MOST_VARIABLES = 100_000
"""A file with more is no log, and would take minutes to list."""


def is_mat(path: Path, start: bytes) -> bool:
    """Tell a MAT-file by its first bytes. Only the oldest kind needs its suffix."""
    return b"\0" in start and (start.startswith(b"MATLAB") or path.suffix.lower() == ".mat")


def is_hdf5(path: Path) -> bool:
    """Tell whether a MAT-file is of version 7.3."""
    with path.open("rb") as file:
        return file.read(516)[512:] == b"\x89HDF"


def unpacked_size(path: Path) -> int:
    """Add up the sizes that an older MAT-file's variables declare, without unpacking them."""
    with path.open("rb") as file:
        order = {b"IM": "<", b"MI": ">"}.get(file.read(_HEADER)[-2:])
        total = 0
        while order and len(tag := file.read(8)) == 8:
            element, size = struct.unpack(order + "II", tag)
            end = file.tell() + size
            if element == _COMPRESSED:
                tag = zlib.decompressobj().decompress(file.read(min(size, 4096)), 8)
                size = struct.unpack(order + "II", tag)[1]
            total += size
            file.seek(end)
    return total


def load_old(path: Path) -> dict[str, Array]:
    """Return the arrays of a file up to version 7."""
    import scipy.io

    sparse = {"spmatrix": False} if "spmatrix" in signature(scipy.io.loadmat).parameters else {}
    with path.open("rb") as file:
        variables = scipy.io.loadmat(file, **sparse)
    return flattened({name: _from_scipy(X) for name, X in variables.items() if name[:2] != "__"})


def load_new(path: Path, h5py: Any) -> dict[str, Array]:
    """Return the arrays of a file of version 7.3."""
    count = 0
    size = 0

    def members(group: Any) -> Iterator[tuple[str, Any]]:
        for name in group:  # A link could lead to another file.
            if name[0] != "#" and isinstance(group.get(name, getlink=True), h5py.HardLink):
                yield name, group[name]

    def value(node: Any, depth: int) -> Any:
        nonlocal count, size
        count = count + 1
        size = size + getattr(node, "size", 0)
        require_memory(2 * size, "its numbers")
        if depth > _DEEPEST or count > _MOST_VARIABLES:
            raise InputError("its variables are nested too deeply, or too many. Save fewer.")
        if "MATLAB_object_decode" in node.attrs or "MATLAB_sparse" in node.attrs:
            return UNREADABLE
        if isinstance(node, h5py.Group):
            fields = {name: value(child, depth + 1) for name, child in members(node)}
            untyped = not any("MATLAB_class" in child.attrs for _, child in members(node))
            if fields and untyped and all(isinstance(X, list) for X in fields.values()):
                structs = zip(*fields.values(), strict=True)  # An array of them, field by field.
                return tuple(dict(zip(fields, X, strict=True)) for X in structs)
            return fields
        if node.attrs.get("MATLAB_empty") or node.is_virtual or node.external:
            return np.zeros(0) if node.attrs.get("MATLAB_empty") else UNREADABLE
        X = np.transpose(node[()])
        if h5py.check_ref_dtype(node.dtype):
            return [value(node.file[reference], depth + 1) for reference in X.ravel("F")]
        if node.attrs.get("MATLAB_class") in (b"char", "char"):
            rows = np.moveaxis(np.atleast_2d(X), 1, -1)
            return np.array(["".join(map(chr, row)) for row in rows.reshape(-1, rows.shape[-1])])
        return X["real"] + 1j * X["imag"] if X.dtype.names == ("real", "imag") else X

    with h5py.File(path, "r") as file:
        return flattened({name: value(node, 0) for name, node in members(file)})


def _from_scipy(X: Any) -> Any:
    """Return a struct as a dict, an array of them as a tuple, and a cell array as a list."""
    if hasattr(X, "toarray"):
        require_memory(2 * X.shape[0] * X.shape[1], "its sparse matrix")
        return X.toarray()
    if type(X).__name__ in ("MatlabOpaque", "MatlabObject"):
        return UNREADABLE
    if X is None or type(X).__name__ == "MatlabFunction":
        return np.zeros(0)
    if X.dtype.names:
        fields = X.dtype.names
        return tuple({name: _from_scipy(item[name]) for name in fields} for item in X.ravel("F"))
    return [_from_scipy(item) for item in X.ravel("F")] if X.dtype == object else X


def flattened(variables: dict[str, Any]) -> dict[str, Array]:
    """Return the arrays inside structs and cells, under their dotted names."""
    return dict(chain.from_iterable(map(_leaves, variables, variables.values())))


def _leaves(name: str, X: Any) -> Iterator[tuple[str, Array]]:
    """Yield every array inside a variable, under the name that MATLAB would index it by."""
    if isinstance(X, dict):
        for field, item in X.items():
            yield from _leaves(f"{name}.{field}", item)
    elif isinstance(X, tuple):
        for i, item in enumerate(X, 1):
            yield from _leaves(f"{name}({i})" if len(X) > 1 else name, item)
    elif not isinstance(X, list):
        yield name, X
    elif X and all(isinstance(item, np.ndarray) and item.dtype.kind == "U" for item in X):
        yield name, np.array(["".join(item.ravel()) for item in X])
    elif X and all(
        isinstance(item, np.ndarray) and item.size == 1 and item.dtype.kind in "biuf" for item in X
    ):
        yield name, np.array([item.item() for item in X])
    else:
        for i, item in enumerate(X, 1):
            yield from _leaves(f"{name}{{{i}}}", item)
