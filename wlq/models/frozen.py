"""Immutable objects."""

from __future__ import annotations

from typing import Any, TypeVar

import numpy as np

_T = TypeVar("_T")
_FREEZABLE = (np.ndarray, tuple)


def freeze(value: _T) -> _T:
    """Make an array read-only, or the arrays in a tuple."""
    if isinstance(value, np.ndarray):
        value.setflags(write=False)
    elif isinstance(value, tuple):
        for item in value:
            freeze(item)
    return value


class Frozen:
    """An object whose attributes are set once, and whose arrays stay read-only when pickled."""

    def _set(self, **attributes: object) -> None:
        self.__dict__.update(attributes)
        for value in attributes.values():
            if isinstance(value, _FREEZABLE):
                freeze(value)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._set(**state)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(
            f"{type(self).__name__} is immutable: build a new one to change {name}"
        )

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)
