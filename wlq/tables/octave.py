"""The text that Octave's `save` writes, as arrays under dotted names."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from wlq.errors import InputError
from wlq.numerics.linalg.dense import Array
from wlq.support.allocation import require_memory
from wlq.tables.lines import TextFile
from wlq.tables.matlab import UNREADABLE, flattened

_START = re.compile(rb"(?:\xef\xbb\xbf)?[#%] (?:Created by Octave|name: \w+\r?\n[#%] type: )")
_FACT = re.compile(r"[#%] (name|type|rows|columns|ndims|length|elements): (.*)")
_NUMERIC = re.compile(r"(?:float |u?int\d+ |bool ?)?(?:scalar|matrix)?")
_DIAGONAL = re.compile(r"(?:float )?diagonal matrix")
_DEEPEST = 32
"""Real structs nest a few levels. One that nests more is damaged."""


class _Entry(NamedTuple):
    """A variable, a field or a cell: what its comments say, and its other lines."""

    facts: dict[str, str]
    lines: list[str]


def is_octave(start: bytes) -> bool:
    """Tell such a file by its first bytes, and refuse its binary forms."""
    if start.startswith((b"Octave-1-", b"\x89HDF")):
        raise InputError("it is in one of Octave's binary formats. Save it again, with save -v7.")
    return bool(_START.match(start))


def load_octave(path: Path) -> dict[str, Array]:
    """Return the arrays of such a file."""
    entries = _entries(path)
    try:
        return flattened({entry.facts["name"]: _value(entry, entries, 0) for entry in entries})
    except (KeyError, IndexError, ValueError, OverflowError, StopIteration) as error:
        if isinstance(error, InputError):
            raise
        cause = "it is Octave's text, but is damaged or cut short"
        raise InputError(f"{cause}. Save it again, with save -v7.") from None


def _entries(path: Path) -> Iterator[_Entry]:
    entry = _Entry({}, [])
    for _, lines in TextFile(path).blocks():
        for text in lines:
            fact = text[:1] in "#%" and _FACT.fullmatch(text)
            if not fact:
                entry.lines.extend([text] if text[:1] not in "#%" else [])
                continue
            if fact[1] == "name":
                yield from [entry] if entry.facts else []
                entry = _Entry({}, [])
            entry.facts[fact[1]] = fact[2].strip().removeprefix("global ")
    yield from [entry] if entry.facts else []


def _value(entry: _Entry, rest: Iterator[_Entry], depth: int) -> Any:
    facts, lines = entry
    kind = entry.facts["type"]
    if depth > _DEEPEST:
        raise InputError("its variables are nested too deeply. Save fewer.")
    if kind.endswith(("string", "struct")) or kind == "cell":
        if kind.endswith("string"):
            return np.array(lines or [""])
        size = facts.get("length") or int(facts["rows"]) * int(facts["columns"])
        inner = []
        for _ in range(int(size)):
            part = next(rest)
            inner.append((part, _value(part, rest, depth + 1)))
        return [X for _, X in inner] if kind == "cell" else {e.facts["name"]: X for e, X in inner}
    if kind.endswith("range"):
        base, limit, step = map(float, lines[0].split()[:3])
        count = np.floor((limit - base) / (step or np.inf) + 1e-9) + 1
        require_memory(count, "a range")
        return base + step * np.arange(count)[None]
    if _DIAGONAL.fullmatch(kind):
        rows = int(facts["rows"])
        columns = int(facts["columns"])
        require_memory(rows * columns, "a matrix")
        X = np.zeros((rows, columns))
        np.fill_diagonal(X, np.array(" ".join(lines).split(), float).reshape(min(rows, columns)))
        return X
    if not _NUMERIC.fullmatch(kind):
        return np.zeros(0) if kind.startswith(("null", "function")) else UNREADABLE
    values = [np.array(text.replace("NA", "nan").split(), float) for text in lines]
    if "ndims" in facts:
        return np.concatenate([np.zeros(0), *values[1:]]).reshape(values[0].astype(int), order="F")
    shape = int(facts.get("rows", 1)), int(facts.get("columns", 1))
    return np.concatenate([np.zeros(0), *values]).reshape(shape)
