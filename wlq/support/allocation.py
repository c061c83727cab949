"""How much memory one request may take."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager

from wlq.errors import InputError

GIB = 2**30
"""In bytes."""

_VARIABLE = "WLQ_MEMORY_LIMIT_GIB"
_DEFAULT_GIB = 4
"""Half the memory of an ordinary laptop."""


def require_memory(floats: float, request: str) -> None:
    """Refuse a request whose arrays would hold more numbers than the limit allows."""
    setting = os.environ.get(_VARIABLE) or str(_DEFAULT_GIB)
    try:
        limit = float(setting)
    except ValueError:
        limit = 0.0
    if not limit > 0:
        raise InputError(f"{_VARIABLE}: expected a positive number of GiB, got {setting!r}.")
    if 8 * floats > limit * GIB:
        raise InputError(
            request + f" would need about {min(floats, 1e300) * 8 / GIB:.3g} GiB of arrays, past "
            f"the limit of {limit:g} GiB. Ask for less, or raise the limit by setting the "
            f"environment variable {_VARIABLE}."
        )


def out_of_memory() -> InputError:
    """Explain running out of memory below the limit, as a process that is given less may."""
    return InputError(
        "This process ran out of memory, though the request is within wlq's limit. Ask for "
        f"less, or give it more. Set {_VARIABLE} to what it has, to be refused at once."
    )


@contextmanager
def within_memory() -> Iterator[None]:
    """Raise `out_of_memory` in place of a `MemoryError`."""
    try:
        yield
    except MemoryError:
        raise out_of_memory() from None
