"""The plant's equation, solved backwards: for a steady state, or for the disturbance."""

from __future__ import annotations

import numpy as np

from wlq.errors import bad_argument
from wlq.numerics.linalg.dense import EPS, TINY, Array, power_of_two
from wlq.plants.conversion import in_steps, lagged
from wlq.plants.data import PlantData, details
from wlq.support.display import listed
from wlq.warnings import SamplesWarning, warn

_UNEXPLAINED = 0.01
"""A log fits a plant if its disturbances leave under this fraction of each change."""

_LOG_ROUNDING = 1e-6
"""A log is taken to be written to six digits."""

_SCALINGS = 20
"""Sweeps that even out rows and columns, so that a rank does not depend on units."""

_RANK = 1e-10
"""A singular value that is smaller, after that scaling, is taken for zero."""

_RESIDUAL = 1e-8
"""Equations that are left with a larger relative residual have no solution."""

_DISTINCT = 1e-7
"""Disturbances whose effects differ by less could not be told apart from real readings."""


def equilibration(M: Array) -> tuple[Array, Array]:
    """Return Ruiz's scales for the rows and columns: M / rows / columns has no units."""
    rows = np.ones((len(M), 1))
    columns = np.ones(M.shape[1])
    for _ in range(_SCALINGS):
        size = abs(M) / rows / columns
        high = size.max(axis=1, keepdims=True)
        wide = size.max(axis=0)
        rows = rows * power_of_two(np.sqrt(np.where(high > 0, high, 1.0)))
        columns = columns * power_of_two(np.sqrt(np.where(wide > 0, wide, 1.0)))
    return rows, columns


def exact_solution(M: Array, b: Array) -> Array | None:
    """Return a small z with Mz = b, whatever the units of the rows and columns, or None."""
    rows, columns = equilibration(M)
    M = M / rows / columns
    b = b / rows[:, 0]
    z = np.linalg.lstsq(M, b, rcond=_RANK)[0]
    z += np.linalg.lstsq(M, b - M @ z, rcond=_RANK)[0]
    z[abs(z) < 4 * EPS * abs(z).max()] = 0.0
    return z / columns if abs(M @ z - b).max() <= _RESIDUAL * abs(b).max() else None


def disturbances(system: PlantData, x: Array, u: Array) -> Array:
    """Solve Ξw = x⁺ − Ax − Bu along the rows of a log."""
    now = x[:-1, :, None]
    then = x[1:]
    parts = lagged(system.B, in_steps(system.delay, system.dt), details(system).flow)
    surprise = then - (system.A @ now)[..., 0] - system.offset
    lags = parts.shape[-2] - 1
    if lags >= len(u):
        raise bad_argument("states", f"expected more steps than the delay's {lags}, got {len(u)}.")
    for lag in range(lags + 1):
        surprise -= (parts[..., lag, :] @ np.roll(u, lag, axis=0)[..., None])[..., 0]
    terms = abs(then) + (abs(system.A) @ abs(now))[..., 0]
    Xi = system.Xi[lags:] if system.horizon else system.Xi
    w, unexplained, determined = _recovered(Xi, surprise[lags:], terms[lags:])
    if unexplained.any():
        names = listed([system.state_labels[i] for i in np.flatnonzero(unexplained)])
        text = (
            f"Xi cannot explain the log: the samples miss part of the motion of {names}, and "
            "a guarantee will not cover it. Check A, B and the log's timing, or give Xi a "
            "column for each way that the plant is disturbed."
        )
        warn(SamplesWarning(text))
    if not determined:
        text = "The columns of Xi are dependent, so these are only the smallest samples that fit."
        warn(SamplesWarning(text))
    return w


def _recovered(Xi: Array, surprise: Array, terms: Array) -> tuple[Array, Array, bool]:
    """Solve Ξw = surprise for each row, with one Ξ or a stack. `terms` sizes its rounding.

    Also tell which states are left unexplained, and whether w is determined.
    """
    unit = np.linalg.norm(Xi, axis=-2, keepdims=True) + TINY
    w = (np.linalg.pinv(Xi / unit, EPS * max(Xi.shape[-2:])) / unit.mT) @ surprise[..., None]
    parts = surprise - (Xi @ w)[..., 0], surprise, terms
    left, whole, rounding = np.linalg.norm(parts, axis=1)
    determined = bool((np.linalg.matrix_rank(Xi / unit) == Xi.shape[-1]).all())
    return w[..., 0], left > _UNEXPLAINED * whole + _LOG_ROUNDING * rounding, determined


def left_inverse(Xi: Array, scale: Array) -> Array | None:
    """Return the Ξ⁺ that fits best in the state scale * x, or None if Ξ's columns are dependent."""
    columns = np.linalg.norm(scale[:, None] * Xi, axis=0) + TINY
    scaled = scale[:, None] * Xi / columns
    if np.linalg.matrix_rank(scaled, _DISTINCT) < len(columns):
        return None
    return np.linalg.pinv(scaled) * scale / columns[:, None]
