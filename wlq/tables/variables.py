"""Choose a table among saved variables, and pass over nothing that could be one."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import numpy as np

from wlq.errors import InputError, bad_argument
from wlq.messages import option
from wlq.numerics.linalg.dense import Array
from wlq.support import checks
from wlq.support.allocation import require_memory
from wlq.support.display import listed
from wlq.tables.columns import Vectors
from wlq.tables.matlab import UNREADABLE
from wlq.tables.options import Options
from wlq.tables.table import Table, columns_named, requested

_NO_PICKLES = "it holds pickled Python objects, which wlq never loads. Save an array of floats."
_SIMULINK = re.compile(r"(.*)\.signals(?:\(\d+\))?\.values")

_Variables = dict[str, Array]


def load_numpy(path: Path) -> _Variables:
    """Return the arrays by name. Mapping a lone one checks that the file is as long as it says."""
    with path.open("rb") as file:
        if file.peek(2)[:2] != b"PK":
            _refuse_objects(file)
            return {"": np.load(path, mmap_mode="r", allow_pickle=False)}
        with np.load(file, allow_pickle=False) as archive:
            for member in archive.zip.namelist():
                with archive.zip.open(member) as stream:
                    _refuse_objects(stream)
            return {name: np.asarray(archive[name]) for name in archive.files}


def _refuse_objects(file: IO[bytes]) -> None:
    """Refuse an array of Python objects by its header, as reading it could run any code."""
    if np.lib.format.read_magic(file) == (1, 0):
        *_, dtype = np.lib.format.read_array_header_1_0(file)
    else:
        *_, dtype = np.lib.format.read_array_header_2_0(file)
    if dtype.hasobject:
        raise InputError(_NO_PICKLES)


def table_of(variables: _Variables, options: Options, *, matlab: bool = False) -> Table:
    """Return the table of one matrix, or of vectors of equal length."""
    require_memory(2 * sum(X.size for X in variables.values()), "its numbers")
    variables = {name: _shaped(X, matlab) for name, X in variables.items()}
    texts = {name: X for name, X in variables.items() if X.dtype.kind in "US"}
    if len(variables) > 1:  # Then scalars are settings, and text is labels or notes.
        variables = {name: X for name, X in variables.items() if X.size > 1 and name not in texts}
    times = {name: X for name, X in variables.items() if _keeps_time(name, X)}
    keys = options.columns
    asked = _asked(variables, options)
    signals = {name: X for name, X in variables.items() if name not in times}
    chosen = asked or _unasked(signals, keys)
    columns = list[tuple[str, Array]]()
    for label, name in chosen:
        columns += _columns(label, name, variables[name], texts, len(chosen) > 1)
    if len({len(X) for _, X in columns}) > 1:
        raise _two_ways([name for _, name in chosen], "which differ in length")
    scope = chosen[0][1]
    count = len(columns)
    columns += [
        (_field(name), X)
        for name, X in sorted(times.items(), key=lambda item: -len(item[0]))
        if len(X) == len(columns[0][1]) and scope.startswith(name[: name.rfind(".") + 1])
    ]
    vectors = Vectors(*zip(*columns, strict=True))
    if keys is not None and not asked:
        positions = requested(keys, vectors.names)
    elif asked and not any(variables[name].dtype.names for _, name in asked):
        positions = list(range(count))
    else:
        positions = [i for i in vectors.signals if i < count]
    return vectors.table(positions, options)


def _shaped(X: Array, matlab: bool) -> Array:
    """Make a vector flat. MATLAB has no flat arrays, and Simulink may put time last."""
    if matlab and X.ndim == 3 and X.size and 1 in X.shape[:2]:
        X = X.reshape(-1, X.shape[2]).T
    return X.ravel() if X.ndim == 2 and (X.shape[1] == 1 or (matlab and len(X) == 1)) else X


def _field(name: str) -> str:
    return name.rpartition(".")[2]


def _keeps_time(name: str, X: Array) -> bool:
    return X.ndim == 1 and X.dtype.kind in "iufmM" and not Vectors([_field(name)], [X]).signals


def _two_ways(names: list[str], why: str = "so it can be read two ways") -> InputError:
    remedy = "Say which, as in " + option("columns", names[0]) + "."
    return InputError(f"it holds {listed(names)}, {why}. " + remedy)


def _asked(variables: _Variables, options: Options) -> list[tuple[str, str]]:
    """Return a label and a variable for each key, or nothing if the keys are of columns."""
    names = list(variables)
    chosen = []
    for key in options.columns or []:
        if not isinstance(key, str):
            return []
        found = [names[i] for i in columns_named(key, names)]
        label = key if found and "." in key else _field("".join(found))
        inside = [name for name in names if name.startswith((f"{key}.", f"{key}("))]
        if not found and inside:  # A struct stands for its fields.
            fields = {name: variables[name] for name in inside}
            chosen += _unasked(
                {name: X for name, X in fields.items() if not _keeps_time(name, X)}, None
            )
            continue
        if len(found) > 1:
            raise _two_ways(found)
        if not found:
            return []
        chosen.append((label, found[0]))
    return chosen


def _unasked(signals: _Variables, keys: list[str | int] | None) -> list[tuple[str, str]]:
    """Return all the signals, if they can only be the columns of one table."""
    names = list(signals)
    if not names:
        raise InputError("it holds no samples.")
    matches = map(_SIMULINK.fullmatch, names)
    scopes = {match[1] if match else None for match in matches}
    if len(scopes) == 1 and None not in scopes:
        return [("", name) for name in names]
    flat = all(X.ndim == 1 and X.dtype.kind != "V" for X in signals.values())
    parents = {name.rpartition(".")[0] for name in names} - {""}
    fields = Counter(map(_field, names))
    deep = any("." in parent or "(" in parent for parent in parents)
    nested = deep and not all("." in name for name in names)
    if len(names) > 1 and (not flat or len(parents) > 1 or nested or max(fields.values()) > 1):
        for key in keys or []:
            if isinstance(key, str) and not columns_named(key, names):
                raise bad_argument(
                    "columns",
                    f"expected one of the variables {listed(names)}, got {key!r}."
                    + checks.suggestion(key, names),
                )
        raise _two_ways(sorted(names, key=lambda name: signals[name] is UNREADABLE))
    # A lone vector's name is the variable's, such as "data", and need not be a signal's.
    anonymous = len(names) == 1 and not any(isinstance(key, str) for key in keys or [])
    return [("" if anonymous or name.startswith("arr_") else _field(name), name) for name in names]


def _columns(
    label: str, name: str, X: Array, texts: _Variables, several: bool
) -> Iterator[tuple[str, Array]]:
    """Yield a variable's columns with their names, which a list of text beside it may give."""
    if X is UNREADABLE:
        raise InputError(
            f"{name} is an object that only MATLAB can open. Save its numbers as plain arrays, "
            "as in data = table2array(T), or save a table with writetable and "
            "a timetable with writetimetable."
        )
    if _SIMULINK.fullmatch(name) and not label:
        label = "".join(texts.get(name.removesuffix("values") + "label", []))
        several = True
    if X.dtype.names and X.ndim == 1 and all(X[field].ndim == 1 for field in X.dtype.names):
        yield from ((field, X[field]) for field in X.dtype.names)
    elif X.ndim == 1:
        yield label, X
    elif X.ndim != 2 or not X.shape[1]:
        raise InputError(f"expected an array of shape (N, k), got {X.shape}.")
    else:
        by_rows = len(X) < X.shape[1] and any(text.shape == X.shape[:1] for text in texts.values())
        if by_rows and not several and all(text.shape != X.shape[1:] for text in texts.values()):
            X = X.T
        lists = [text for text in texts.values() if text.shape == X.shape[1:]]
        names = [f"{label}[{i}]" if label and several else "" for i in range(X.shape[1])]
        if len(lists) == 1 and not several:
            names = [str(each).strip() for each in lists[0].astype(str)]
        yield from zip(names, X.T, strict=True)
