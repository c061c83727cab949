"""A process model, by least squares on its simulation: the output-error method.

::

    y = gain · exp(−L s) / (r T² s² + T s + 1) · u + a level for each run + a slope + noise

A regression on the past has little to go on in one step, and is misled by a sensor that is coarse
or slow. This is not. The noise is then given an autoregression, as in Box and Jenkins's model.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.signal
from scipy.optimize import least_squares

from wlq.numerics.identification.prediction import Predictor
from wlq.numerics.identification.selection import NUDGE, Jackknife
from wlq.numerics.linalg.dense import (
    TINY,
    Array,
    identity,
    padded,
    solve_semidefinite,
    square_root,
    symmetric,
)
from wlq.numerics.statistics.autoregression import Autoregression, autoregression

_NOISE_ORDER = 6
"""The highest for the residuals' autoregression. Each order adds a state to the model."""

_SIGNIFICANT = 9.0
"""Another parameter must lower twice the log likelihood by this much."""

_UNREST = 3.0
"""A step before the log can mimic a step in it, so it must cut the squared error by this factor."""

_RATIOS = (1e-3, 1e2)
"""The range of r, from a second lag that is all but absent to a damping ratio of 0.05."""

_LONGEST_LAG = 5.0
"""In lengths of the longest run. A plant that is slower integrates, for all that the log shows."""


class ProcessFit(NamedTuple):
    """A process model as a predictor, and what it takes out of the log."""

    jackknife: Jackknife
    delay: int
    baselines: list[Array]
    """What each run's outputs have beyond the common level."""
    slope: float
    certainty: float
    """The gain over its standard error."""


def realized(theta: Array, delay: int) -> tuple[Array, Array]:
    """Return A and B, of unit gain to the first state, for θ = [log T, L, and any log r]."""
    lag = np.exp(theta[0])
    part = theta[1] - delay
    flow = np.array([[0, 1], -np.exp(-theta[[2, 2]])]) if len(theta) > 2 else -np.eye(1)
    A = padded(scipy.linalg.expm(flow / lag), 1, 1)  # The last state is the last control.
    held = (identity(len(A)) - A)[:, 0]
    A[:, -1] = part * held
    return A, (1 - part) * held + identity(len(A))[-1]


class ProcessSimulation:
    """Fits the linear parameters for a given θ, on runs that may have begun at rest."""

    longest_lag = _LONGEST_LAG

    def __init__(self, log: list[Array], sloped: bool, at_rest: bool) -> None:
        self._log = log
        self.sloped = sloped
        self.at_rest = at_rest
        self.y = np.concatenate([rows[:, 1] for rows in log])
        self.edges = np.cumsum([0, *map(len, log)])
        self.time = np.concatenate([np.arange(len(rows)) - (len(rows) - 1) / 2 for rows in log])

    def size(self, theta: Array) -> float:
        """Return what a fit is charged: 1 for a slope, and a half for each other parameter."""
        first_states = 0 if self.at_rest else 2 * len(self._log)
        return (len(theta) + first_states + (2 if self.sloped else 0)) / 2

    def centred(self, X: Array) -> Array:
        """Take each run's mean out of some columns."""
        sizes = np.diff(self.edges)
        return X - np.repeat((np.add.reduceat(X, self.edges[:-1]).T / sizes).T, sizes, axis=0)

    def columns(self, theta: Array) -> Array:
        """Return the response to u, any slope, and what each run may owe to the time before it."""
        delay = int(theta[1])
        A, B = realized(theta, delay)
        poles = np.poly(A[:-1, :-1])
        zeros = np.convolve(poles, [0, B[0], A[0] @ B, A[0] @ A @ B])[: len(A) + 1]

        def response(u: Array) -> Array:
            return _late(scipy.signal.lfilter(zeros, poles, u), delay)

        found = [np.concatenate([X[0, 0] + response(X[:, 0] - X[0, 0]) for X in self._log])]
        found += [self.time] * self.sloped
        for first, end in () if self.at_rest else pairwise(self.edges):
            pulses = np.eye(len(A) - 1, end - first)
            for free in response(np.ones(end - first)), *scipy.signal.lfilter([1], poles, pulses):
                found.append(np.zeros(len(self.y)))
                found[-1][first:end] = free
        return np.transpose(found)

    def solved(self, theta: Array) -> tuple[Array, Array]:
        """Return the linear parameters, and the residuals."""
        X = self.centred(self.columns(theta))
        y = self.centred(self.y)
        linear = solve_semidefinite(X.T @ X, X.T @ y[:, None])[:, 0]
        return linear, y - X @ linear

    def start(self, latest: int, also: Sequence[int] = ()) -> Array:
        """Return the best single lag and dead time on a grid, which has any further delays."""
        longest = np.diff(self.edges).max()
        best = (np.inf, 0.0, 0.0)
        delays = np.union1d(np.linspace(0, latest**0.5, 25) ** 2 // 1, also).astype(int)
        y = self.centred(self.y)
        inputs = [
            np.array([X[:, 0] - X[0, 0], np.ones(len(X))])[: 2 - self.at_rest] for X in self._log
        ]
        for lag in np.geomspace(0.5, longest, 10):
            pole = np.exp(-1 / lag)
            lagged = [scipy.signal.lfilter([0, 1 - pole], [1, -pole], u) for u in inputs]
            for delay in delays:
                found = np.hstack([_late(X, delay) for X in lagged])
                X = self.centred(np.vstack([found, *[self.time] * self.sloped]).T)
                explained = y @ X @ solve_semidefinite(X.T @ X, (y @ X)[:, None])
                best = min(best, (-explained.item(), np.log(lag), delay))
        return np.array(best[1:])

    def refined(self, theta: Array, latest: float, earliest: float = 0.0) -> Array:
        """Return the θ of least squares near a start, with its dead time within a range."""
        slowest = np.log(self.longest_lag * np.diff(self.edges).max())
        ranges = np.array([(-3, slowest), (earliest, latest + 1e-6), np.log(_RATIOS)])
        low, high = ranges[: len(theta)].T
        start = np.clip(theta, low + 1e-7, high - 1e-7)
        options = {"x_scale": [1, np.exp(theta[0]), 3][: len(theta)], "ftol": 1e-5, "max_nfev": 30}
        return least_squares(lambda at: self.solved(at)[1], start, bounds=(low, high), **options).x


def _late(signals: Array, steps: int) -> Array:
    late = np.zeros(signals.shape)
    late[..., steps:] = signals[..., : max(signals.shape[-1] - steps, 0)]
    return late


def process_fit(log: list[Array], latest: int, is_step: bool) -> ProcessFit:
    """Fit one or two lags and a dead time to runs of [u; y], and any significant slope."""
    simulations = [ProcessSimulation(log, *kind) for kind in product((False, True), (True, False))]
    starts = {each.at_rest: each.start(latest) for each in simulations[2:]}
    fits = [(each, each.refined(starts[each.at_rest], latest)) for each in simulations]

    def noise_of(simulation: ProcessSimulation, theta: Array) -> Autoregression:
        most = min(_NOISE_ORDER, np.diff(simulation.edges).min() // 4)
        residuals = simulation.solved(theta)[1][:, None]
        return autoregression(residuals, simulation.edges[1:-1], most, choose=True)

    def ranked() -> list[tuple[ProcessSimulation, Array]]:
        """Sort the fits by their likelihood, in which residuals that are correlated count less."""
        errors = [np.mean(simulation.solved(theta)[1] ** 2) + TINY for simulation, theta in fits]
        noise = noise_of(*fits[np.argmin(errors)])
        lasting = (noise.colour.sum() / (1 - noise.coefficients.sum())) ** 2 / min(errors)
        sizes = [simulation.size(theta) for simulation, theta in fits]
        charged = np.multiply(
            errors, [_UNREST if is_step and not X.at_rest else 1 for X, _ in fits]
        )
        scores = len(fits[0][0].y) / max(lasting, 1.0) * np.log(charged)
        return [fits[i] for i in np.argsort(scores + _SIGNIFICANT * np.array(sizes))]

    for simulation, (lag, delay) in [*fits[:1], *(X for X in ranked()[:2] if X is not fits[0])]:
        shared = np.array([np.log(np.exp(lag) + delay / 3), delay * 2 / 3, np.log(0.2)])
        fits.append((simulation, simulation.refined(shared, latest)))
    simulation, theta = ranked()[0]
    sloped = ProcessSimulation(log, sloped=True, at_rest=simulation.at_rest)
    return _as_fit(simulation, theta, noise_of(simulation, theta), sloped)


def _as_fit(
    simulation: ProcessSimulation, theta: Array, noise: Autoregression, sloped: ProcessSimulation
) -> ProcessFit:
    (gain, *others), _ = simulation.solved(theta)
    delay = int(theta[1])
    columns = simulation.columns(theta)
    N = len(simulation.y)
    slope = others[0] if simulation.sloped else 0.0
    left = simulation.y - columns @ [gain, *others]
    levels = left - simulation.centred(left)
    if not simulation.at_rest:  # What the control was before each run has a lasting effect too.
        levels += np.repeat(others[simulation.sloped :: len(theta)], np.diff(simulation.edges))
    baselines = np.split(levels - levels.mean() + slope * simulation.time, simulation.edges[1:-1])

    def predictor(theta: Array, gain: float) -> Predictor:
        A, B = realized(theta, delay)
        F, G, H = noise[2:5]
        C = gain * np.eye(1, len(A))
        onward = np.block([[A, np.zeros((len(A), len(F)))], [-G @ C, F - G @ H]])
        fraction = 1 - H @ np.linalg.solve(identity(len(F)) - F + G @ H, G)
        inputs = scipy.linalg.block_diag(B[:, None], G)
        return Predictor(onward, inputs, np.hstack([C, H]), fraction[0] * levels.mean())

    # The covariance allows for a slope even if none was kept, since a small one may hide.
    nudged = theta + 1e-4 * identity(len(theta))
    slopes = [gain * (simulation.columns(X)[:, 0] - columns[:, 0]) / 1e-4 for X in nudged]
    J = simulation.centred(np.column_stack([*slopes, sloped.columns(theta)]))
    whitening_filter = np.append(1, -noise.coefficients.ravel()) / (noise.colour.sum() + TINY)
    # Least squares did not whiten the noise, so its covariance is the sandwich.
    shaken = scipy.signal.lfilter([1], whitening_filter, J[::-1], axis=0)
    unit = np.linalg.norm(J, axis=0) + TINY
    units = np.outer(unit, unit)
    bread = np.linalg.pinv(J.T @ J / units, 1e-10) / units
    count = len(theta) + 1
    covariance = symmetric(bread @ shaken.T @ shaken @ bread)[:count, :count]
    root = square_root(covariance) * NUDGE * np.sqrt(count / (2 * count - 1))
    replicates = [predictor(theta + move[:-1], gain + move[-1]) for move in (*root, *-root)]
    parameters = count + 1 + noise.coefficients.size
    optimism = float(np.sqrt(1 + 2 * (parameters + len(others)) / N) - 1 + np.sqrt(0.5 / N))
    jackknife = Jackknife(predictor(theta, gain), parameters / N, optimism, replicates)
    certainty = abs(gain) / np.sqrt(covariance[-1, -1] + TINY)
    return ProcessFit(jackknife, delay, baselines, float(slope), float(certainty))
