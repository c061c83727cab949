"""A log of controls and outputs, in any of the forms that `identify` takes."""

from __future__ import annotations

import datetime
import os
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import control
import numpy as np

from wlq.errors import InputError, bad_argument, blaming, reworded
from wlq.messages import Message, rounded_option
from wlq.numerics.linalg.dense import Array
from wlq.support import checks
from wlq.support.display import listed
from wlq.tables.columns import Vectors, is_frame, vectors_of
from wlq.tables.grid import resampled, same_step
from wlq.tables.options import as_options
from wlq.tables.read import read_signals
from wlq.tables.table import Table, facts_of, has_clock_in_seconds, requested

MOST_SIGNALS = 24
"""A fit's work grows as the fourth power of their number."""

MOST_ROWS = 2_000_000
"""That is 23 days at one row a second. A longer log is better resampled."""


_READING_OPTIONS = {"missing", "header", "lines", "decimal"}


class Run(NamedTuple):
    """An unbroken segment of a log. In each row, y is read and then u is applied."""

    u: Array
    y: Array
    """The outputs, and then the measured disturbances."""


class Log(NamedTuple):
    """Segments whose columns are the controls, the outputs and the measured disturbances."""

    runs: list[Run]
    names: list[str]
    dt: float | None
    in_seconds: bool = False
    """Its own clock gave that unit."""
    source: str = ""


def as_log(log: Any, keys: list[Any], m: int, dt: float | None) -> Log:
    """Read the signals, of which the first m are controls, from one log or from a list."""
    if len(keys) > MOST_SIGNALS:
        raise checks.invalid("outputs", f"at most {MOST_SIGNALS} signals in all", len(keys))
    several = isinstance(log, list | tuple)
    if several and not log:
        raise bad_argument("log", "expected at least one run, got an empty list.")
    runs = []
    steps = []
    in_seconds = False
    names = list[str]()
    for source in log if several else [log]:
        for table in _tables(source, keys, m, dt):
            parts = np.split(np.asarray(table), table.breaks)
            runs += [Run(part[:, :m], part[:, m:]) for part in parts]
            steps += [table.dt] if table.dt else []
            in_seconds = in_seconds or has_clock_in_seconds(
                source if isinstance(source, Table) else table
            )
            names = names or [str(name) for name in table.columns]
    count = sum(len(run.u) for run in runs)
    if count > MOST_ROWS:
        raise bad_argument(
            "log",
            f"expected at most {MOST_ROWS:,} rows, got {count:,}. Pass a part, or a longer dt.",
        )
    if not dt and steps and not same_step(max(steps), min(steps)):
        raise bad_argument(
            "log",
            f"expected runs with one step, got {min(steps):g} s and {max(steps):g} s. Pass "
            + rounded_option("dt", max(steps))
            + " to put them on one grid.",
        )
    return Log(
        runs, names, dt or (float(np.median(steps)) if steps else None), in_seconds, source_of(log)
    )


def source_of(log: Any) -> str:
    """Describe a log by its file's name, without the folders, and by when that was last written."""
    if isinstance(log, list | tuple):
        return listed(list(dict.fromkeys(map(source_of, log))))
    if isinstance(log, Table):
        log = facts_of(log).source
    if not isinstance(log, str | os.PathLike):
        return "data in memory"
    if not os.path.isfile(log):
        return str(log)
    written = datetime.date.fromtimestamp(os.path.getmtime(log))
    return f"{os.path.basename(log)}, last written on {written.isoformat()}"


def _tables(log: Any, keys: list[Any], m: int, dt: float | None) -> Iterator[Table]:
    if isinstance(log, str | os.PathLike):
        try:
            yield read_signals(log, keys, dt=dt, held=m)
        except InputError as error:
            if not error.message.options & _READING_OPTIONS:
                raise blaming("log", error) from None
            hint = Message(
                " That is an option of wlq.read_samples, whose result you can pass here.", ""
            )
            raise blaming("log", reworded(error, error.message + hint)) from None
    elif isinstance(log, Table):
        chosen = requested(keys, [name if isinstance(name, str) else "" for name in log.columns])
        table = Table(np.asarray(log)[:, chosen], [log.columns[i] for i in chosen], *facts_of(log))
        yield resampled(table, dt, m) if dt else table
    elif isinstance(log, control.TimeResponseData):
        yield from (_chosen(_vectors(trace), keys, m, dt) for trace in _traces(log))
    elif isinstance(log, Mapping):
        yield _chosen(_vectors(log), keys, m, dt)
    elif is_frame(log):
        yield _chosen(vectors_of(log)[0], keys, m, dt)
    elif isinstance(log, np.ndarray) and log.ndim == 2:
        yield _chosen(Vectors([""] * log.shape[1], list(log.T)), keys, m, dt)
    else:
        kinds = "a path, a Table, a data frame, a mapping from names to columns, a TimeResponseData"
        raise checks.invalid("log", f"{kinds}, or a list of these", log)


def _traces(response: control.TimeResponseData) -> Iterator[dict[str, Array]]:
    names = [*(response.input_labels or []), *response.output_labels]
    signals = [X for X in (response.u, response.y) if X is not None]
    stacked = np.concatenate([X if X.ndim == 3 else X[:, None] for X in signals])
    for trace in stacked.swapaxes(0, 1):
        yield {"time (s)": response.t, **dict(zip(names, trace, strict=True))}


def _vectors(columns: Mapping[Any, Any]) -> Vectors:
    try:
        arrays = {name: np.asarray(X) for name, X in columns.items()}
    except ValueError:
        raise bad_argument("log", "expected a column of numbers for each name.") from None
    arrays = {k: X.ravel() for k, X in arrays.items() if X.size == max(X.shape, default=0) > 1}
    if len({len(X) for X in arrays.values()}) > 1:
        got = listed([f"{len(X)} in {name}" for name, X in arrays.items()])
        raise bad_argument("log", f"expected columns of one length, got {got}.")
    return Vectors([str(name) for name in arrays], list(arrays.values()))


def _chosen(vectors: Vectors, keys: list[Any], m: int, dt: float | None) -> Table:
    try:
        options = as_options("log", keys, missing=[], dt=dt, held=m)
        return vectors.read(options, strict=False)
    except InputError as error:
        raise bad_argument("log", error.message, type(error)) from None
