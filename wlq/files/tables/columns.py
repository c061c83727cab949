"""Choose a table's columns: the ones asked for, or all but its times and its index."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from wlq._display import listed
from wlq.errors import InputError
from wlq.models import checks
from wlq.models.table import columns_named, plain_name
from wlq.numerics.linalg.dense import Array

_TIME_UNIT = r"(?:s|secs?|seconds?|ms|millis|us|ns|min|minutes?|h|hours?|utc|local)"
_SURELY_TIME = re.compile(
    r"(?:(?:unix|elapsed|sim|simulation|log|utc|local)[ _]?)?"
    r"(?:date[ _/]?time|time[ _]?(?:stamp|step)?|date)"
    rf"(?:[ _/]+(?:in )?{_TIME_UNIT})?|tout|zeit|datum|temps|tiempo|index|level_0"
)
_PERHAPS_TIME = re.compile(rf"t(?:[ _/]+{_TIME_UNIT})?|ts|epoch|elapsed|seconds?|secs?|millis")
_PERHAPS_COUNTER = re.compile(r"[#kni]|id|idx|no\.?|nr\.?|row|step|sample|tick|frame|hour|day|year")
_REMARK = re.compile(r"(?:remark|comment|note|label|description|event|flag|tag)s?|status|operator")


def is_remark(name: str) -> bool:
    """Tell whether a column's name says that it holds words, so that words there are no fault."""
    return bool(_REMARK.fullmatch(plain_name(name)))


def keeps_time(name: str, values: Array) -> bool:
    """Tell from its name and first values whether a numeric column only counts time or rows.

    A name such as "t" or "k" could be a signal's, so then the values must rise like a clock's.
    """
    plain, steps = plain_name(name), np.diff(values)
    rising = steps.size > 0 and bool((steps > 0).all())
    if plain.startswith("unnamed: "):
        return rising or bool((values == values.round()).all())
    if _SURELY_TIME.fullmatch(plain):
        return True
    even = rising and steps.size > 1 and bool(np.allclose(steps, steps[0], rtol=0.05, atol=0))
    if _PERHAPS_TIME.fullmatch(plain):
        return even or (name[0] != "T" and bool((steps >= 0).all() and steps.any()))
    return (
        even and bool(_PERHAPS_COUNTER.fullmatch(plain)) and bool((values == values.round()).all())
    )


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
                    f"{listed(labels)}."
                )
            keys[i] = found[0]
    return checks.positions("columns", keys, labels)
