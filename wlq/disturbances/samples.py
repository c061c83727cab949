"""Samples of the disturbance."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from wlq.disturbances.forecast import Forecast, Memory, fit
from wlq.errors import InputError, ShapeError, bad_argument
from wlq.messages import Message
from wlq.numerics.linalg.dense import Array, is_finite
from wlq.numerics.statistics.autoregression import Autoregression, independent, unbroken_past
from wlq.numerics.statistics.moments import Moments, moments_of
from wlq.support import checks
from wlq.support.checks import real_array, shaped
from wlq.support.display import listed
from wlq.support.frozen import Frozen
from wlq.support.weights import weight
from wlq.tables.columns import is_frame, vectors_of
from wlq.tables.options import Options
from wlq.tables.table import Table, columns_named, facts_of
from wlq.warnings import ClockWarning, warn

_UNITS = (1e-6, 1e-3, 1.0, 60.0, 3600.0, 86400.0, 7 * 86400.0, 365.25 * 86400.0)
"""From a microsecond up, in seconds. A plant's step, or a bare clock, may be in any of them."""

_STEP_TOLERANCE = 0.02
"""Two steps agree within this fraction, which allows for a logger's slow clock."""

_CONSTANT = 1e-12
"""A column that varies by less than this fraction of its mean varies by rounding alone."""

_IN_ORDER = Message(
    "pass np.asarray(table) to take them in order.", "give their order with --columns."
)
_OUTPUTS = " Samples are of the disturbance: for a log of controls and outputs, use wlq.identify."


class Disturbed(Protocol):
    """What samples must know of the plant that they are for."""

    dt: float

    @property
    def disturbance_labels(self) -> list[str]:
        """The names of the disturbances."""


class Samples(Frozen):
    """Checked samples: (N, k) for every stage, or (T, N, k), or a tuple of T arrays (N_t, k).

    With a memory, `rows` are the errors of a forecast that is fitted to the `log`.
    """

    log: Array | tuple[Array, ...]
    breaks: Array
    """The rows of the log that follow a hole or a gap in time."""
    memory: Memory
    forecast: Forecast | None
    rows: Array | tuple[Array, ...]
    per_stage: bool
    moments: Moments
    optimism: float
    """The in-sample optimism of a model that was fitted to the rows, as a radius."""

    def __init__(
        self,
        log: Array | tuple[Array, ...],
        breaks: Sequence[int] | Array = (),
        memory: Memory = 0,
        name: str = "samples",
        fitted: Autoregression | None = None,
        optimism: float = 0.0,
    ) -> None:
        self._set(log=log, breaks=np.asarray(breaks, int), memory=memory, forecast=None)
        self._set(optimism=optimism)
        self._store(log, name)
        if memory:
            rows = np.asarray(log)
            forecast = Forecast(fitted or fit(name, rows, self.breaks, memory), rows, self.breaks)
            self._set(forecast=forecast)
            self._store(forecast.errors, name)

    @np.errstate(all="ignore")
    def _store(self, rows: Array | tuple[Array, ...], name: str) -> None:
        moments = (
            Moments.stacked(map(moments_of, rows)) if isinstance(rows, tuple) else moments_of(rows)
        )
        if not is_finite(moments.covariance):
            raise bad_argument(
                name, "expected numbers whose squares are finite. Change their unit."
            )
        self._set(rows=rows, moments=moments, per_stage=moments.mean.ndim == 2)

    @property
    def model(self) -> Autoregression:
        """The forecast's model, or else the one that forecasts nothing."""
        return self.forecast._model if self.forecast else independent(self.moments.mean.shape[-1])

    def window(self, start: int, stop: int, name: str) -> Samples:
        """Return some rows of the log, with a forecast of their own if there is a memory."""
        breaks = self.breaks[(start < self.breaks) & (self.breaks < stop)] - start
        return Samples(self.log[start:stop], breaks, self.memory, name)

    def bridged(self) -> Array:
        """Return the log with no jump at its breaks, since the forecast carries on across them."""
        log = np.asarray(self.log)
        forecast = self.forecast
        if forecast is None or not (forecast.order and self.breaks.size):
            return log
        first = np.argmax(unbroken_past(len(log), self.breaks) >= forecast.order)
        past = log[first - forecast.order : first]
        return np.vstack([past, self.model.driven(forecast.errors, self.model.state(past[::-1]))])

    @property
    def stages(self) -> Sequence[Array]:
        """Each stage's (N, k) samples, or the one set that all stages share."""
        return list(self.rows) if self.per_stage else [self.at(0)]

    def at(self, t: int) -> Array:
        """Return the (N, k) samples of step t."""
        return self.rows[t] if self.per_stage else np.asarray(self.rows)

    def draw(self, rng: np.random.Generator, runs: int, t: int) -> Array:
        """Draw `runs` rows for step t."""
        rows = self.at(t)
        return rows.take(rng.integers(len(rows), size=runs), axis=0)


def as_samples(
    value: Any, system: Disturbed, horizon: int | None, name: str = "samples", memory: Memory = 0
) -> Samples:
    """Check samples in any of the forms that a problem takes."""
    k = len(system.disturbance_labels)
    if isinstance(value, Samples):
        return value
    if value is None:
        return Samples(np.zeros((1, k)), (), memory, name)
    if memory and (getattr(value, "ndim", 0) == 3 or _is_list_of_stages(value, k, 0)):
        raise bad_argument(
            name,
            "expected one log for a memory, with a row for each step, got samples for "
            "each stage. Pass one run's rows or, with no forecast, use FiniteHorizonMinimax.",
        )
    if horizon is not None and _is_list_of_stages(value, k, horizon):
        if len(value) != horizon:
            expected = f"one array for each of {horizon} stages"
            raise bad_argument(name, f"expected {expected}, got {len(value)}.", ShapeError)
        stages = tuple(_rows(f"{name}[{t}]", rows, system, None) for t, rows in enumerate(value))
        return Samples(np.stack(stages) if len(set(map(len, stages))) == 1 else stages)
    if not is_frame(value):
        return Samples(_rows(name, value, system, horizon), (), memory, name)
    table = _table(name, value, system)
    _check_step(name, table, system.dt)
    return Samples(_rows(name, np.asarray(table), system, horizon), table.breaks, memory, name)


def as_moments(mean: Any, covariance: Any, k: int, horizon: int | None) -> Moments:
    """Check a mean and a covariance, either of which may be left out as zero."""
    shapes = [(k,)] if horizon is None else [(k,), (horizon, k)]
    mean = np.zeros(k) if mean is None else shaped("mean", mean, *shapes)
    covariance = real_array("covariance", 0.0 if covariance is None else covariance)
    if covariance.shape == (horizon, k, k):
        return Moments(mean, np.stack([weight("covariance", S, k) for S in covariance]))
    return Moments(mean, weight("covariance", covariance, k))


def _is_list_of_stages(value: Any, k: int, horizon: int) -> bool:
    """Tell a list of stages from a list of rows."""
    if not isinstance(value, list | tuple) or not all(hasattr(item, "__len__") for item in value):
        return False
    try:
        nested = any(hasattr(item, "columns") or np.ndim(item) > 1 for item in value[:1])
    except ValueError:
        return True
    return nested or (k == 1 and len(value) == horizon and any(np.size(x) != 1 for x in value))


def _rows(name: str, value: Any, system: Disturbed, horizon: int | None) -> Array:
    k = len(system.disturbance_labels)
    rows = real_array(name, _table(name, value, system) if is_frame(value) else value)
    if rows.size == 0:
        raise bad_argument(
            name,
            f"expected at least one sample, got an empty array of shape {rows.shape}. "
            "Pass None for a problem with no samples.",
        )
    if rows.ndim == 1 and k == 1:
        return rows[:, None]
    if rows.shape[-1:] == (k,) and (rows.ndim == 2 or (rows.ndim, len(rows)) == (3, horizon)):
        return rows
    expected = f"(N, {k})" if horizon is None else f"(N, {k}) or ({horizon}, N, {k})"
    raise bad_argument(
        name,
        f"expected shape {expected}, a row for each sample, got {rows.shape}.{_OUTPUTS}",
        ShapeError,
    )


def _table(name: str, value: Any, system: Disturbed) -> Table:
    """Return the columns of the plant's disturbances, from a `Table` or a frame."""
    if isinstance(value, Table):
        chosen = _matching(f"{name} ({facts_of(value).source})", value.columns, system)
        whole = chosen == list(range(value.shape[1]))  # Then no copy is needed.
        values = np.asarray(value)[:, slice(None) if whole else chosen]
        return Table(values, [value.columns[i] for i in chosen], *facts_of(value))
    vectors, count = vectors_of(value)
    sensors = vectors.sensors()
    if sensors is not None:
        known = all(columns_named(label, sensors.names) for label in system.disturbance_labels)
        options = Options(name, system.disturbance_labels if known else None)
        try:
            table = sensors.table(options, strict=False)
        except InputError as error:
            hint = " That is an option of wlq.read_samples." if error.message.options else ""
            raise bad_argument(name, error.message + hint) from None
        return _table(name, table, system)
    labels = [label for label in system.disturbance_labels if label in vectors.names[:count]]
    signals = set(vectors.signals)
    offered = [i for i in range(count) if i in signals or vectors.names[i] in labels]
    chosen = _matching(name, [vectors.names[i] or i for i in offered], system)
    try:
        return vectors.table([offered[i] for i in chosen], Options(name, []), strict=False)
    except InputError as error:
        raise bad_argument(name, error.message) from None


def _check_step(name: str, table: Table, dt: float) -> None:
    """Warn of a log whose step is not the plant's, whichever usual unit the plant's time is in."""
    step = facts_of(table).step
    if step is None or dt is True:
        return
    ticks = [1.0] if facts_of(table).in_seconds else _UNITS
    if (abs(np.divide.outer(ticks, _UNITS) * step / dt - 1) > _STEP_TOLERANCE).all():
        shown = f"{step:g}{' s' if table.dt else ''}"
        text = (
            f"{name}: the log has a row every {shown}, but the plant's dt is {dt:g}, and a row is "
            "taken for one step. Sample the plant at the log's step, or resample the log."
        )
        warn(ClockWarning(text))


def _matching(name: str, columns: list[Any], system: Disturbed) -> list[int]:
    """Return the column of each disturbance: by name, or in order if either side has no names."""
    labels = system.disturbance_labels
    k = len(system.disturbance_labels)
    found = [columns_named(label, columns) for label in labels]
    plant_is_named = labels != [f"w[{i}]" for i in range(k)]
    named = [hits[0] for hits in found if len(hits) == 1]
    if len(set(named)) == k and (plant_is_named or len(columns) == k):
        return named
    only_numbered = all(re.fullmatch(r"[uw]\[\d+\]", label) for label in labels)
    both_named = not only_numbered and any(isinstance(column, str) for column in columns)
    if len(columns) == k and not any(found) and not both_named:
        return list(range(k))
    missing = [label for label, hits in zip(labels, found, strict=True) if not hits]
    raise bad_argument(
        name,
        f"expected {k} columns, one for each of {listed(labels)}, got {len(columns)}: "
        f"{listed(columns)}."
        + (f" None is named {listed(missing)}." if missing and len(missing) < k else "")
        + " Rename or choose the columns, or "
        + _IN_ORDER
        + _OUTPUTS,
        ShapeError,
    )


def as_scale(value: Any, k: int) -> Array | None:
    """Check the argument `scale`."""
    if value is None:
        return None
    scale = checks.one_for_each("scale", value, k)
    checks.positive("scale", scale.min())
    return scale


def spreads(samples: Samples) -> Array:
    """Return each column's deviation or, if it is constant, its size."""
    rows = np.vstack(list(samples.log)) if samples.per_stage else np.asarray(samples.log)
    is_own = not (samples.per_stage or samples.forecast)
    mean, covariance = samples.moments if is_own else moments_of(rows)
    deviation = np.sqrt(covariance.diagonal())
    return np.where(deviation > _CONSTANT * abs(mean), deviation, abs(mean))


def natural_units(samples: Samples) -> Array:
    """Return the columns' spreads over their geometric mean. A column of zeros gets the least."""
    sizes = spreads(samples)
    sizes = np.where(sizes > 0, sizes, sizes[sizes > 0].min(initial=np.inf) if sizes.any() else 1.0)
    return sizes / np.exp(np.log(sizes).mean()) if len(sizes) > 1 else np.ones(1)


def step_of(value: Any, system: Disturbed) -> float | None:
    """Return the time between the rows of a table of samples, if it has a clock."""
    return _table("samples", value, system).dt if is_frame(value) else None
