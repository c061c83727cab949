"""Choose among a table's columns by their names."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

from wlq.errors import InputError
from wlq.support import checks
from wlq.support.display import listed
from wlq.tables.table import columns_named, plain_name

_REMARK = re.compile(r"(?:remark|comment|note|label|description|event|flag|tag)s?|status|operator")


def is_remark(name: str) -> bool:
    """Tell whether a column's name says that it holds words, so that words there are no fault."""
    return bool(_REMARK.fullmatch(plain_name(name)))


def requested(columns: list[Any], names: Sequence[str]) -> list[int]:
    """Return the positions of the columns that the user asks for, by name or by position."""
    keys = list(columns)
    labels = [name or i for i, name in enumerate(names)]
    for i, key in enumerate(keys):
        if isinstance(key, str):
            found = columns_named(key, labels)
            if len(found) != 1:
                raise InputError(
                    f"columns: expected one column named {key!r}, found {len(found)} among "
                    f"{listed(labels)}.{checks.suggestion(key, labels) * (not found)}"
                )
            keys[i] = found[0]
    return checks.positions("columns", keys, labels)
