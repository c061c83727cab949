"""Long tables, which have a row for each time and sensor."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from wlq.errors import InputError, reworded
from wlq.messages import option
from wlq.numerics.linalg.dense import Array
from wlq.support.allocation import require_memory
from wlq.support.display import listed
from wlq.tables.clock import Clock
from wlq.tables.collector import Collector
from wlq.tables.grid import Series
from wlq.tables.options import Options
from wlq.tables.table import Table, is_remark, plain_name, requested

MOST_SENSORS = 2000
"""Each becomes a column. With more, the column of names probably holds something else."""


_KEY = re.compile(
    r"_?(?:(?:entity|sensor|tag|metric|series|var|variable|field|measurement|channel|signal|item"
    r"|parameter|topic|device|node|point|station|data)(?:[ _]?(?:id|name|key))?"
    r"|value[ _]?id|name|id|key)"
)
_VALUE = re.compile(r"_?(?:(?:var|real|tag)[ _]?)?(?:value|val|state|reading|wert)")
_RUN = re.compile(r"run|trial|experiment|batch|test|episode|phase|case|scenario|session|file|unit")


def is_key(name: str) -> bool:
    """Tell whether a column's name says that it tells sensors apart."""
    return bool(_KEY.fullmatch(plain_name(name)))


def is_value(name: str) -> bool:
    """Tell whether a column's name says nothing of what it measures."""
    return bool(_VALUE.fullmatch(plain_name(name)))


class Sensors:
    """The signals of a long table, each with its own times."""

    def __init__(self, signals: dict[str, Series], clock: Clock, count: int) -> None:
        self.names = list(signals)
        self._series = list(signals.values())
        self.count = count
        self._clock = Clock([0], lambda X: X[0][None], clock.tick, presumed=clock.presumed)

    def table(self, options: Options, *, strict: bool = True) -> Table:
        """Return the chosen sensors as columns, with a row for each stamp."""
        try:
            chosen = requested(options.columns or list(range(len(self.names))), self.names)
        except InputError as error:
            raise reworded(
                error, "it is a long table, so each sensor is a column. " + error.message
            ) from None
        names = [self.names[i] for i in chosen]
        series = [self._series[i] for i in chosen]
        times = np.unique(np.concatenate([each.times for each in series]))
        require_memory(4 * len(times) * len(series), "its sensors, side by side,")
        values = np.full((len(times), len(series)), np.nan)
        stamped = np.zeros(len(times), int)
        for column, each in zip(values.T, series, strict=True):
            rows = np.searchsorted(times, each.times)
            column[rows] = each.values
            stamped[rows] += 1
        shared = np.mean(stamped == len(series))
        if not options.dt and shared < (0.5 if options.missing else 1):
            steps = [np.median(np.diff(each.times)) for each in series if len(each.times) > 1]
            step = float(f"{min(steps, default=1) * (self._clock.tick or 1):.3g}")
            remedy = (
                "Pass "
                + option("dt", step)
                + ", or another step in seconds, to put them on one grid"
            )
            if shared >= 0.5:
                remedy += ", or " + option("missing", []) + " to leave out the times that some lack"
            cause = f"it is a long table whose sensors have different stamps: {listed(names)}. "
            raise InputError(cause + remedy + ".")
        if not options.holes and np.isnan(values).any():
            raise InputError(
                f"it is a long table in which {names[np.isnan(values).any(axis=0).argmax()]} has "
                "readings that are not numbers. Pass "
                + option("missing", [])
                + " to leave them out as holes."
            )
        clock = self._clock._replace(tick=self._clock.tick or (options.dt and 1.0))
        collector = Collector(names, clock, options._replace(columns=names), own_times=shared < 1)
        collector.add(values, times[None])
        return collector.table(strict=strict)


def could_be_long(names: Sequence[str], words: Sequence[int], times: Array) -> bool:
    """Tell from its names and its first stamps whether a table is worth a closer look."""
    repeats = np.count_nonzero(np.diff(times[0]) == 0) > times.shape[1] / 4
    keyed = any(map(is_key, names))
    generic = any(map(is_value, names))
    return keyed or bool(words and (generic or repeats))


def sensors_of(
    labels: dict[str, Array], values: dict[str, Array], clock: Clock, ticks: Array
) -> Sensors | None:
    """Split rows by the labels that tell sensors apart, or return None if none do."""
    times = _reading(ticks, clock)
    dated = np.isfinite(times)
    if not dated.any():
        return None
    generic = [name for name in values if is_value(name)][:1]
    times = times[dated]
    values = {name: values[name][dated] for name in generic or values}
    steps = np.diff(times)
    in_order = bool((steps > 0).all() or (steps < 0).all())
    keys: list[tuple[Array, Array]] = []
    group = np.zeros(len(times), int)
    twins = _twins(np.zeros(len(times), int), times)
    for name in sorted(labels, key=lambda name: not is_key(name)):
        text, codes = np.unique(labels[name][dated], return_inverse=True)
        finer = np.unique(group * len(text) + codes, return_inverse=True)[1]
        named = is_key(name) and bool(generic or not (in_order or len(text) == 1))
        if _RUN.fullmatch(plain_name(name)) or (finer.max() == group.max() and (keys or not named)):
            continue
        switches = np.count_nonzero(np.diff(codes)) > len(times) / 4
        left = _twins(finer, times)
        plain = bool(generic) and not (keys or is_remark(name))
        parts = left < twins / 10 and twins > len(times) / 10 and bool(switches or generic)
        if 2 * (finer.max() + 1) <= len(times) and (named or parts or (plain and switches)):
            keys = [] if group.max() == 0 else keys
            group = finer
            keys = [*keys, (text, codes)]
            twins = left
    if not keys or twins > len(times) / 10:
        return None
    if group.max() >= MOST_SENSORS:
        raise InputError(f"it is a long table of over {MOST_SENSORS} sensors. Export fewer.")

    order = np.lexsort((times, group))
    signals = {}
    for rows in sorted(np.split(order, np.flatnonzero(np.diff(group[order])) + 1), key=np.min):
        sensor = ".".join(str(text[codes[rows[0]]]) for text, codes in keys)
        for name, column in values.items():
            if not (np.isnan(column[rows]).all() or sensor.startswith("$")):  # WinCC's events.
                label = sensor if len(values) == 1 else f"{sensor}.{name}"
                signals[label] = Series(times[rows], column[rows])
    return Sensors(signals, clock, int(group.max()) + 1) if signals else None


def _twins(group: Array, times: Array) -> int:
    """Count the rows that have the stamp of another in their group."""
    order = np.lexsort((times, group))
    return int(np.count_nonzero((np.diff(times[order]) == 0) & (np.diff(group[order]) == 0)))


def _reading(ticks: Array, clock: Clock) -> Array:
    """Of the ways to read the dates, return the one that reads most, in the shortest span."""

    def faults(times: Array) -> tuple[int, float]:
        known = times[np.isfinite(times)]
        return -len(known), np.ptp(known) if len(known) else np.inf

    times = min(ticks, key=faults).copy()
    if clock.period < np.inf:  # Midnight passes within a sensor's rows, which then begin anew.
        known = np.isfinite(times)
        times[known] = np.unwrap(times[known], period=clock.period)
    return times
