"""Immutable objects."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, Self, TypeVar

import numpy as np

_T = TypeVar("_T")


def freeze(value: _T) -> _T:
    """Make an array read-only, or the arrays in a tuple."""
    for item in value if isinstance(value, tuple) else (value,):
        if isinstance(item, np.ndarray):
            item.setflags(write=False)
        elif isinstance(item, tuple):
            freeze(item)
    return value


class Frozen:
    """An object whose attributes are set once, and whose arrays stay read-only when pickled."""

    def _set(self, **attributes: object) -> None:
        self.__dict__.update(attributes)
        freeze(tuple(attributes.values()))

    def _copied(self, **changes: object) -> Self:
        """Return a copy with other attributes."""
        other = object.__new__(type(self))
        other._set(**self.__dict__ | changes)
        return other

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._set(**state)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(
            f"{type(self).__name__} is immutable: build a new one to change {name}"
        )

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)


class FrozenMapping(Frozen, Mapping[str, Any]):
    """Named values, which can be read as keys or as attributes."""

    def __init__(self, values: Mapping[str, Any]) -> None:
        self._set(**values)

    def __getitem__(self, name: str) -> Any:
        return vars(self)[name]

    def __iter__(self) -> Iterator[str]:
        return iter(vars(self))

    def __len__(self) -> int:
        return len(vars(self))

    def __repr__(self) -> str:
        return repr(vars(self))
