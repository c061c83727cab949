"""From rows of cells to a table, whether it has a column for each signal or a row for each."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from itertools import islice

import numpy as np

from wlq.errors import InputError
from wlq.numerics.linalg.dense import Array
from wlq.support.allocation import require_memory
from wlq.tables.body import Body, column_of, parsed
from wlq.tables.cells import (
    SWITCHES,
    Kind,
    Row,
    is_missing,
    marks,
    number,
    quantity,
    units_in,
    without_units,
)
from wlq.tables.clock import find_clock
from wlq.tables.layout import Layout, find_layout
from wlq.tables.long import Sensors, could_be_long, is_key, is_value, sensors_of
from wlq.tables.options import Options
from wlq.tables.table import Table
from wlq.warnings import LayoutWarning, warn

Bare = Callable[[Iterable[Row]], Iterator[Row]]
"""Takes the units out of rows."""

_BLOCK = 20_000
"""Cells are converted so many rows at a time, which bounds the memory."""


def read_rows(
    head: list[Row],
    rows: Callable[[int], Iterable[Row]],
    options: Options,
    fill: Callable[[Body, Bare], None],
    **form: bool,
) -> Table:
    """Find the layout from the `head`, and read the `rows`, which `fill` does for a wide table."""
    units = units_in(head)
    mixed = dict[int, str]()

    def bare(some: Iterable[Row]) -> Iterator[Row]:
        return without_units(some, units, mixed)

    head = _with_numeric_values(list(bare(head)))
    layout = find_layout(head, options, **form)
    layout = layout._replace(units=[units.get(i, unit) for i, unit in enumerate(layout.units)])
    sensors = _sensors(layout, lambda: bare(rows(layout.rows[0].line)), options)
    if sensors and sensors.count > 1:
        return sensors.table(options)
    try:
        body = Body(layout, options)
        fill(body, bare)
        table = body.table()
    except InputError:
        by_sensor = all(isinstance(key, str) and not is_value(key) for key in options.columns or [])
        if sensors is None or not by_sensor:
            raise
        return sensors.table(options)
    for i in (i for i in mixed if i in body.chosen):
        both = f"column {i + 1} has both {units[i]} and {mixed[i]}"
        warn(LayoutWarning(f"{options.source}: {both}. It was read in {units[i]}."))
    return table


def _with_numeric_values(head: list[Row]) -> list[Row]:
    """Keep the words among a long table's values, such as "on", from hiding its layout."""
    for at, (_, names, _) in enumerate(head[:10]):
        i = next((i for i, name in enumerate(names) if is_value(name)), None)
        if i is not None and any(map(is_key, names)):
            for _, cells, _ in head[at + 1 :]:
                if len(cells) == len(names) and cells != names and not marks(cells[i]):
                    cells[i] = "0"
            break
    return head


def _sensors(layout: Layout, rows: Callable[[], Iterator[Row]], options: Options) -> Sensors | None:
    names = layout.names
    kinds = layout.kinds
    words = [i for i, kind in enumerate(kinds) if kind is Kind.TEXT and not is_value(names[i])]
    if not (words or any(map(is_key, names))):
        return None
    columns = [column_of(layout, i) for i in range(len(kinds))]
    times, clock = find_clock(columns)
    if clock is None or clock.counts:
        return None
    if not could_be_long(names, words, clock.read([columns[i].head for i in clock.columns])):
        return None
    numeric = [i for i, kind in enumerate(kinds) if kind is Kind.NUMBER and i not in times]
    if len(numeric) > 1:
        words += [i for i in numeric if is_key(names[i]) and _is_whole(columns[i].head)]
    numeric = [i for i in numeric if i not in words]
    cells = (row.cells[i] for row in layout.rows for i in numeric if i < len(row.cells))
    mark = options.decimal or ("," if "," in map(marks, cells) else ".")

    blocks = []
    size = 0.0
    source = ((row.cells + [""] * len(kinds))[: len(kinds)] for row in rows())
    while block := list(islice(source, _BLOCK)):
        table = list(zip(*block, strict=True))
        labels = [np.array([cell[:200] for cell in table[i]]) for i in words]
        values = [np.array([_reading(cell, mark) for cell in table[i]], float) for i in numeric]
        ticks = clock.read([parsed(table[i], kinds[i], mark) for i in clock.columns])
        blocks.append([*labels, *values, ticks.T])
        size = size + sum(X.nbytes for X in blocks[-1]) / 2
        require_memory(size, "its sensors' rows")
    *whole, ticks = map(np.concatenate, zip(*blocks, strict=True))
    named = [
        (names[i] or f"column {i + 1}", X) for i, X in zip(words + numeric, whole, strict=True)
    ]
    return sensors_of(dict(named[: len(words)]), dict(named[len(words) :]), clock, ticks.T)


def _is_whole(values: Array) -> bool:
    return bool(values.size and (values == values.round()).all())


def _reading(cell: str, mark: str) -> float | None:
    """Return a sensor's value. Each sensor may have a unit of its own."""
    value = number(cell, mark)
    if value is not None or is_missing(cell):
        return value
    parts = quantity(cell)
    return number(parts[0], mark) if parts else SWITCHES.get(cell.lower())
