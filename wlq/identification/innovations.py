"""From a fitted predictor to a `Model`, in innovations form and in the user's units."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg

from wlq.errors import bad_argument
from wlq.identification.model import Identification, Model, ModelUncertainty
from wlq.identification.records import Log, Run
from wlq.identification.residuals import PAST_CONTROLS, past_labels, states_along
from wlq.numerics.identification.prediction import Predictor
from wlq.numerics.identification.selection import Jackknife
from wlq.numerics.linalg.dense import Array, identity, padded, selectors
from wlq.numerics.statistics.autoregression import Autoregression, autoregression, independent
from wlq.numerics.statistics.moments import resolution
from wlq.plants.data import altered
from wlq.plants.signals import numbered
from wlq.plants.system import assembled

DITHER = 1e-6
"""The outputs are fitted as if this fraction of their spread were noise, so that none is exact."""

_SAFETY = 1.25
"""The model's error is taken to be this many times its estimated root mean square."""

_FORECAST_GAIN = 0.03
"""A forecast's time constant is at most this over κ². The loop through the model's error then
gains about 0.3 from it, which leaves the feedback its own part."""

_FORECAST_ORDER = 6
"""The highest for a measured disturbance's autoregression. Each order adds a state."""


class Scaling(NamedTuple):
    """How a log's signals [u; y; d] were made into the rows [u; d; y], of unit variance."""

    log: Log
    p: int
    columns: Array
    centre: Array
    unit: Array
    shifted: bool = False
    at_rest: bool = False
    averaged: int = 1
    stored: list[Array] | None = None
    """Which of each run's outputs are real readings, if a historian filled in the rest."""

    @property
    def m(self) -> int:
        """The number of controls."""
        return self.log.runs[0].u.shape[1]

    @property
    def names(self) -> list[str]:
        """Those of the rows' columns."""
        return [self.log.names[i] for i in self.columns]

    @property
    def step(self) -> float:
        """The model's `dt`. With no clock it is True, or else a number of the log's rows."""
        if self.averaged == 1:
            return self.log.dt or True
        return self.averaged * (self.log.dt or 1.0)


def model_of_fit(
    jackknife: Jackknife, delays: Sequence[int], rows: list[Array], drift: Array, scaling: Scaling
) -> Model:
    """Return the model of a predictor, given the rows that it explains and what drift they had."""
    log, p, columns, centre, unit, shifted, at_rest, averaged, masks = scaling
    m, read = (X.shape[1] for X in log.runs[0])
    names = log.names
    back = np.argsort(columns)
    delays, late = list(delays[:m]), [*delays[m:], *[0] * (read - p)][: read - p]
    # A slow forecast would amplify the model's error, as if the disturbance were inside the loop.
    slowest = (
        _FORECAST_GAIN
        * (len(jackknife.predictor.F) + read + m * PAST_CONTROLS)
        / jackknife.mismatch
    )
    forecast = _forecast([X[:, m:-p] for X in rows], slowest)
    origin = np.roll((centre + unit * _equilibrium(jackknife.predictor, m))[back], -m)
    predictors = jackknife.predictor, *jackknife.replicates
    matrices = [
        _innovations(_delayed(each, m, late), forecast, m, unit[back]) for each in predictors
    ]
    n = len(matrices[0]) - read
    dt = scaling.step
    (A, B), (C, _) = (np.hsplit(X, [n]) for X in np.vsplit(matrices[0], [n]))
    states = [f"error_{name}" for name in names[m:]] + numbered("x", len(jackknife.predictor.F))
    for name, steps in zip(names[m + p :], late, strict=True):
        states += past_labels(name, steps)
    states += numbered("forecast", len(forecast.F))
    labels = {"x": states, "u": names[:m], "y": names[m:], "w": numbered("w", read)}
    shortest = n + max(delays) + PAST_CONTROLS
    long = (X * unit + centre for X in rows if len(X) > shortest)
    runs = tuple(Run(*np.hsplit(X[:, back], [m])) for X in long)
    if not runs:
        raise bad_argument(
            "log",
            f"expected a segment of more than {shortest} rows, for this order and dead "
            "time. Run a longer test.",
        )
    given = _readings_then_controls(log.runs)
    fitted = _readings_then_controls(runs)
    logged = np.array([given.min(axis=0), given.max(axis=0), fitted.std(axis=0)])
    system = assembled((A, B, np.eye(n, read), C), labels, dt, delay=np.array(delays) * dt)
    system = altered(system, measured=read - p, innovations=read, logged=logged, origin=origin)
    system = altered(system, in_seconds=log.in_seconds)
    errors = np.vstack([states_along(system, run)[:, :read] for run in runs])
    spread = errors.T @ errors / len(errors) + np.diag(DITHER * unit[back][m:] / 10) ** 2
    system = altered(system, Xi=padded(np.linalg.cholesky(spread), n - read, 0))

    # A coarse sensor's error has the RMS q/√12 in a test, but up to q/2 in a loop that holds still.
    sizes = np.sqrt(spread.diagonal()[:p])
    grid = resolution(given[:, :p])
    grid = np.where(grid > 2 * sizes, grid, 0.0)
    optimism = np.hypot(jackknife.optimism, (1 / 2 - 12**-0.5) * np.linalg.norm(grid / sizes))
    kappa = _SAFETY * np.sqrt(jackknife.mismatch / (n + m * (max(delays) + PAST_CONTROLS + 1)))
    drift = (drift * unit)[back]
    stored = None
    if masks:
        pairs = zip(masks, rows, strict=True)
        stored = np.vstack([mask[: len(X)] for mask, X in pairs if len(X) > shortest])
    uncertainty = ModelUncertainty(
        float(kappa), float(optimism), shifted, at_rest, grid, drift, averaged, stored, log.source
    )
    return Model(Identification(system, runs, uncertainty, np.array(matrices[1:])))


def _readings_then_controls(runs: Sequence[Run]) -> Array:
    return np.vstack([np.hstack([y, u]) for u, y in runs])


def _forecast(segments: list[Array], slowest: float) -> Autoregression:
    log = np.vstack(segments)
    breaks = np.cumsum([len(X) for X in segments])[:-1]
    if not log.size:
        return independent(0)
    most = min(_FORECAST_ORDER, min(map(len, segments)) // 2, len(log) // (20 * log.shape[1]))
    return autoregression(log, breaks, most, choose=True, longest_decay=slowest)


def _delayed(predictor: Predictor, m: int, delays: Sequence[int]) -> Predictor:
    """Give each measured disturbance, which follows the m controls, a line of states as a delay."""
    F, G, C, c = predictor
    for column, steps in enumerate(delays, m):
        if steps:
            n = len(F)
            F = scipy.linalg.block_diag(F, np.eye(steps, k=-1))
            F[:n, -1] = G[:, column]
            G = padded(G, steps, 0).copy()
            G[:, column] = identity(n + steps)[n]
            C = padded(C, 0, steps)
    return Predictor(F, G, C, c)


def _equilibrium(predictor: Predictor, m: int) -> Array:
    """Return the [u; d; y] nearest zero, with d at zero, for which the model predicts no change."""
    F, G, C, c = predictor
    p = len(predictor.C)
    steady = C @ np.linalg.solve(identity(len(F)) - F, G)
    steady[:, -p:] -= identity(p)
    steady[:, m:-p] = 0.0
    return np.linalg.lstsq(steady, -c)[0]


def _innovations(predictor: Predictor, forecast: Autoregression, m: int, unit: Array) -> Array:
    """Return [[A, B], [C, 0]] on the state [e; x], for the outputs and then the measured.

    The signals [u; y; d] get their units back. The next e is left to the disturbance.
    """
    F, G, C, _ = predictor
    p = len(predictor.C)
    d = len(forecast.mean)
    e_y, e_d, x, eta, u = selectors(p, d, len(F), len(forecast.F), m)
    e_y = e_y / unit[m : m + p, None]
    e_d = e_d / unit[m + p :, None]
    u = u / unit[:m, None]
    y = C @ x + e_y
    measured = forecast.H @ eta + e_d
    onward = F @ x + G @ np.vstack([u, measured, y]), forecast.F @ eta + forecast.G @ e_d
    matrix = np.vstack([0 * e_y, 0 * e_d, *onward, unit[m:, None] * np.vstack([y, measured])])
    matrix[-p - d :, : p + d] = identity(p + d)
    return matrix
