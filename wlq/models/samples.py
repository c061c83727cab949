"""Samples of the disturbance."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from wlq._display import listed
from wlq.errors import InputError, ShapeError
from wlq.models.allocation import require_memory
from wlq.models.checks import real_array, shaped
from wlq.models.frozen import Frozen
from wlq.models.plant.signals import numbered
from wlq.models.system import System
from wlq.models.table import Table, columns_named
from wlq.models.weights import weight
from wlq.numerics.linalg.dense import Array, is_finite
from wlq.numerics.statistics.moments import Moments, moments_of

_SMALL = 300
"""A game with fewer signals is not worth a look at the memory limit."""


class Samples(Frozen):
    """Checked samples: (N, k) for every stage, or (T, N, k), or a tuple of T arrays (N_t, k)."""

    rows: Array | tuple[Array, ...]
    per_stage: bool
    moments: Moments

    def __init__(self, rows: Array | tuple[Array, ...]) -> None:
        with np.errstate(all="ignore"):
            if isinstance(rows, tuple):
                moments = Moments.stacked(map(moments_of, rows))
            else:
                moments = moments_of(rows)
        if not is_finite(moments.covariance):
            raise InputError(
                "samples: expected numbers whose squares are finite. Change their unit."
            )
        self._set(rows=rows, moments=moments, per_stage=moments.mean.ndim == 2)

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


def as_samples(value: Any, system: System, horizon: int | None, name: str = "samples") -> Samples:
    """Check samples in any of the forms that a problem takes."""
    k = system.ndisturbances
    require_room(system, horizon)
    if value is None:
        return Samples(np.zeros((1, k)))
    if horizon is not None and _is_list_of_stages(value, k, horizon):
        if len(value) != horizon:
            raise ShapeError(
                f"{name}: expected one array for each of {horizon} stages, got {len(value)}."
            )
        stages = tuple(_rows(f"{name}[{t}]", rows, system, None) for t, rows in enumerate(value))
        return Samples(np.stack(stages) if len(set(map(len, stages))) == 1 else stages)
    return Samples(_rows(name, value, system, horizon))


def require_room(system: System, horizon: float | None, order: int = 0) -> None:
    """Refuse a game whose matrices would not fit, with `order` more states than the plant."""
    n, m, k = system.nstates + order + 1, system.ncontrols + order, system.ndisturbances
    stage = 9 * n * n + 4 * n * m + 6 * n * k + 3 * k * k
    if horizon is not None:
        require_memory(horizon * stage, f"horizon={horizon}")
    elif n + m + k > _SMALL:
        require_memory(
            4 * stage + 6 * m * m, f"A game of {n - 1} states, {m} controls and {k} disturbances"
        )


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


def _rows(name: str, value: Any, system: System, horizon: int | None) -> Array:
    k = system.ndisturbances
    if hasattr(value, "columns"):
        name = f"{name} ({value._source})" if isinstance(value, Table) else name
        value = np.asarray(value)[:, _matching(name, list(value.columns), system)]
    rows = real_array(name, value)
    if rows.size == 0:
        raise InputError(
            f"{name}: expected at least one sample, got an empty array of shape {rows.shape}. "
            "Pass None for a problem with no samples."
        )
    if rows.ndim == 1 and k == 1:
        return rows[:, None]
    if rows.shape[-1:] == (k,) and (rows.ndim == 2 or (rows.ndim, len(rows)) == (3, horizon)):
        return rows
    expected = f"(N, {k})" if horizon is None else f"(N, {k}) or ({horizon}, N, {k})"
    raise ShapeError(f"{name}: expected shape {expected}, a row for each sample, got {rows.shape}.")


def _matching(name: str, columns: list[Any], system: System) -> list[int]:
    """Return the column of each disturbance: by name, or in order if either side has no names."""
    labels, k = system.disturbance_labels, system.ndisturbances
    found = [columns_named(label, columns) for label in labels]
    plant_is_named = labels != numbered("w", k)
    named = [hits[0] for hits in found if len(hits) == 1]
    if len(set(named)) == k and (plant_is_named or len(columns) == k):
        return named
    both_named = plant_is_named and any(isinstance(column, str) for column in columns)
    if len(columns) == k and not any(found) and not both_named:
        return list(range(k))
    missing = [label for label, hits in zip(labels, found, strict=True) if not hits]
    raise ShapeError(
        f"{name}: expected {k} columns, one for each of {listed(labels)}, got {len(columns)}: "
        f"{listed(columns)}."
        + (f" None is named {listed(missing)}." if missing and len(missing) < k else "")
        + " Rename or choose the columns, or pass np.asarray(table) to take them in order."
    )
