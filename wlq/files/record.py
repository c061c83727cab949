"""A JSON object from a file, whose fields are checked as they are read."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from wlq.errors import InputError
from wlq.numerics.linalg.dense import Array
from wlq.support import checks

Shape = Sequence[int | str]
_NOT_FINITE = ("inf", "-inf", "nan")


def plain(value: Any) -> Any:
    """Return arrays, in any nesting of dicts and lists, as strict JSON's types."""
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, np.ndarray):
        return value.tolist() if np.isfinite(value).all() else plain(value.tolist())
    return repr(float(value)) if isinstance(value, float) and not np.isfinite(value) else value


class Record:
    """Knows its own place in the file, to name a field that is at fault."""

    def __init__(self, fields: Any, place: str = "", version: int = 0) -> None:
        if not isinstance(fields, dict):
            raise InputError(f"{place[:-1]}: expected an object, got {checks.brief(fields)}.")
        self._fields = fields
        self._place = place
        self.version = version or self.count("version")

    def __getitem__(self, key: str) -> Any:
        if key not in self._fields:
            raise InputError(f"{self._place}{key} is missing.")
        return self._fields[key]

    def part(self, key: str) -> Record:
        """Return an object inside this one."""
        return Record(self[key], f"{self._place}{key}.", self.version)

    def parts(self, key: str, least: int = 1) -> list[Record]:
        """Return a list of at least so many objects inside this one."""
        items = self[key]
        if not isinstance(items, list) or len(items) < least:
            raise InputError(f"{self._place}{key}: expected a list, got {checks.brief(items)}.")
        return [Record(item, f"{self._place}{key}.", self.version) for item in items]

    def since(self, version: int, key: str, *shapes: Shape) -> Array | None:
        """Return an array that may be null, and that older versions lack."""
        return self.optional(key, *shapes) if self.version >= version else None

    def choice(self, key: str, options: Sequence[str]) -> str:
        """Return one of some words."""
        return checks.choice(self._place + key, self[key], options)

    def count(self, key: str, least: int = 1) -> int:
        """Return a whole number."""
        value = self[key]
        whole = isinstance(value, float) and value.is_integer()
        return checks.count(self._place + key, int(value) if whole else value, least=least)

    def text(self, key: str) -> str:
        """Return a string."""
        text = self[key]
        if not isinstance(text, str):
            raise InputError(f"{self._place}{key}: expected text, got {checks.brief(text)}.")
        return text

    def names(self, key: str) -> tuple[str, ...]:
        """Return a list of names."""
        names = self[key]
        texts = isinstance(names, list) and all(isinstance(name, str) for name in names)
        if not (texts and names):
            raise InputError(f"{self._place}{key}: expected names, got {checks.brief(names)}.")
        return tuple(names)

    def array(self, key: str, *shapes: Shape, finite: bool = True) -> Array:
        """Return an array of one of the shapes. A letter stands for any size but 0."""
        name = self._place + key
        value = self[key]
        if 0 in shapes[0] and not checks.real_array(name, value).size:
            return np.zeros([size if isinstance(size, int) else 0 for size in shapes[0]])
        if finite:
            return checks.shaped(name, value, *shapes)
        items = value if isinstance(value, list) else [value]
        numbers = [0.0 if item in _NOT_FINITE else item for item in items]
        shape = checks.shaped(name, numbers if items is value else numbers[0], *shapes).shape
        return np.array([float(item) for item in items]).reshape(shape)

    def optional(self, key: str, *shapes: Shape) -> Array | None:
        """Return an array that may be null."""
        return None if self[key] is None else self.array(key, *shapes)

    def number(self, key: str) -> float:
        """Return a number that is not negative, and may be infinite."""
        value = float(self.array(key, (), finite=False))
        if not value >= 0:
            raise InputError(f"{self._place}{key}: expected a number from 0 up, got {value:g}.")
        return value
