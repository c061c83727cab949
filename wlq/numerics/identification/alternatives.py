"""A second opinion: process models, fitted at several rates, that a log does not reject.

The spread of one estimator measures variance, and cannot see that its whole family is wrong. So
lags with a dead time are fitted too, by simulation error, to the log at its own rate and to means
of 10 and of 100 rows. Each is judged against the model by its likelihood, after the same kind of
autoregression has been fitted to the residuals of both.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.signal

from wlq.numerics.identification.preprocessing import block_means
from wlq.numerics.identification.process import ProcessSimulation, realized
from wlq.numerics.identification.regression import Regressions, windows
from wlq.numerics.linalg.dense import TINY, Array
from wlq.numerics.linalg.frequency import FrequencyResponse

REJECTED = 10.0
"""A log rejects a model that raises twice its negative log likelihood by more: 3.2 deviations."""

_SHOWN = 16.0
"""A control's effect is shown if it lowers that by more. The search over dead times adds 6."""

_LOAD_ROWS = 40
"""A step test is averaged to so many rows, to be set against a wandering load."""

_NO_LOAD = 32.0
"""The step must then lower the loss by more. Loads gave up to 30, and clear steps over 35."""

_NO_LATE_LOAD = 100.0
"""And by this times the dead time's fraction of the log, as any load turns, given time."""

_FAINT = 0.1
"""If it is not, a gain of this fraction of the best, and of the other sign, is as likely."""

_CLEARLY_BETTER = 0.1
"""To be better at a slower rate, a model must also lower the residual variance by this fraction."""

_RATES = (100, 10, 1)
"""The rows that are averaged into one, from the slowest rate to the log's own."""

_FEWEST_ROWS = 100
"""A rate is used only if it leaves so many rows."""

_SEARCHED_ROWS = 5_000
"""A longer log is searched on its means, for speed. What is found is judged on every row."""

_NOISE_ORDER = 10
"""Of the residuals' autoregression. It must cover a wandering load under white noise."""

_ROWS_PER_LAG = 15
"""A short log has a lower order, with so many rows for each coefficient."""

_NOISE_FLOOR = 1e-3
"""In deviations of the output. No plant is so linear that smaller residuals are evidence."""

_MOST_RUNS = 4
"""With more runs than this, each is taken to start at rest, since its first state costs time."""

_STRIDE = 1.4
"""The factor by which the dead time is lengthened, in looking for the longest that fits."""

_BISECTIONS = 2
"""These then find it to within a tenth."""


class ProcessModel(NamedTuple):
    """gain · exp(−L s) / (r T² s² + T s + 1), for θ = [log T, L, and any log r], in steps."""

    theta: Array
    gain: float

    @property
    def lag(self) -> float:
        """T, the sum of the time constants."""
        return float(np.exp(self.theta[0]))

    @property
    def dead_time(self) -> float:
        """L."""
        return float(self.theta[1])

    def response(self, angles: Array) -> Array:
        """Return the frequency response, at frequencies in radians a step."""
        delay = int(self.dead_time)
        A, B = realized(self.theta, delay)
        undelayed = FrequencyResponse(A, B[:, None], np.eye(1, len(A)))(angles)[:, 0, 0]
        return self.gain * undelayed * np.exp(-1j * delay * angles)


class Channel(NamedTuple):
    """The log of one control and one output, and what a model leaves of that output."""

    log: list[Array]
    """Runs of [u; y], in units of their deviations."""
    residuals: Array
    is_simulated: bool
    """These are what its simulation misses. For an unstable model they are its innovations."""
    at_rest: bool
    skipped: int
    """Each run's first rows, which are within the model's dead time and have no residuals."""
    is_sloped: bool = False
    """The model took a drift out of the log, so the others may have one too."""
    stored: Array | None = None
    """Which rows are real readings, if a historian filled in the rest. Only those are judged."""

    def averaged(self, factor: int) -> Channel:
        """Return the channel of the log's means over so many rows, without the residuals."""
        if factor == 1:
            return self
        log = [block_means(rows, factor) for rows in self.log if len(rows) >= factor]
        return self._replace(log=log, skipped=-(-self.skipped // factor), stored=None)

    @property
    def longest(self) -> int:
        """The rows that are used of the longest run."""
        return max(map(len, self.log)) - self.skipped


class Opinion(NamedTuple):
    """The process models that a log does not reject, the best first."""

    models: list[ProcessModel]
    is_better: bool
    """The first of them explains the log clearly better than the model that it was set against."""


class _Whitened(ProcessSimulation):
    """A simulation that is judged on its means over `rate` rows, through a whitening filter."""

    longest_lag = 1e3  # In lengths of the log. This is an integrator, even if there is no noise.

    def __init__(self, channel: Channel, rate: int = 1) -> None:
        super().__init__(
            channel.log, channel.is_sloped, channel.at_rest or len(channel.log) > _MOST_RUNS
        )
        self._rate = rate
        # A slow rate leaves few rows before a first step, and they hold all its evidence.
        self._is_from_rest = channel.at_rest and rate > 1
        is_used = np.concatenate([np.arange(len(rows)) >= channel.skipped for rows in channel.log])
        if channel.stored is not None and rate == 1:
            is_used &= channel.stored
        runs = np.split(np.arange(len(is_used)), self.edges[1:-1])
        self._used = [rows[is_used[rows]] for rows in runs]
        longest = max(map(len, self._used)) // rate
        self._order = int(np.clip(longest // _ROWS_PER_LAG, 1, _NOISE_ORDER))
        self._filter = np.eye(1, self._order + 1)[0]
        self._first_weight = 1.0

    def _means(self, X: Array) -> list[Array]:
        parts = (block_means(X[rows], self._rate) for rows in self._used)
        return [part - part.mean(axis=0) for part in parts if len(part) > 2 * self._order]

    def centred(self, X: Array) -> Array:
        """Average some columns and whiten them, and take each run's mean out."""
        whitened = []
        for part in self._means(X):
            filtered = scipy.signal.lfilter(self._filter, 1, part, axis=0)[self._order :]
            # The first rows have no past to be filtered by, but they alone show the first state.
            whitened += [self._first_weight * part[: self._order], filtered - filtered.mean(axis=0)]
        return np.concatenate(whitened)

    def whiten(self, residuals: Array) -> float:
        """Fit the filter to residuals, and return twice their negative log likelihood."""
        past = self._order if self._is_from_rest else 0
        parts = [np.pad(part, (past, 0), "edge")[:, None] for part in self._means(residuals)]
        lagged = windows(parts, self._order)[..., 0]
        weights, left = Regressions(lagged).fit(np.arange(1, self._order + 1), np.array([0]))
        self._filter = np.append(1, -weights)
        self._first_weight = np.sqrt(left.item() / (lagged[:, 0].var() + TINY))
        return float(len(lagged) * np.log(left.item() + _NOISE_FLOOR**2))

    def residuals(self, theta: Array) -> Array:
        """Return what the simulation misses in each row."""
        return self.y - self.columns(theta) @ self.solved(theta)[0]

    def loss(self, theta: Array) -> float:
        """Return twice the negative log likelihood, at the best gain and filter."""
        self.whiten(self.residuals(theta))
        return self.whiten(self.residuals(theta))

    def fitted(self, theta: Array, latest: float) -> Array:
        """Return the likeliest θ near a start, by fitting it and the filter in turn."""
        for _ in range(2):
            theta = self.refined(theta, latest)
            self.whiten(self.residuals(theta))
        return theta


def coarse_fit(channel: Channel) -> ProcessModel:
    """Return a quick fit of a lag and a dead time, at a slow rate."""
    factor = -(-channel.longest // (3 * _FEWEST_ROWS))
    means = channel.averaged(factor)
    simulation = _Whitened(means)
    latest = means.longest // 3
    theta = simulation.refined(simulation.start(latest, _likely_delays(means, latest)), latest)
    return ProcessModel(_scaled(theta, factor), simulation.solved(theta)[0][0])


def second_opinion(channel: Channel) -> Opinion:
    """Return the process models that a log does not reject, when set against another model."""
    missed = channel.residuals
    factor = min(-(-len(missed) // _SEARCHED_ROWS), max(channel.longest // _FEWEST_ROWS, 1))
    if channel.stored is not None:  # Means would mix the real readings with the rest.
        factor = 1
    means = channel.averaged(factor)
    latest = max(map(len, means.log)) // 2
    rates = [rate for rate in _RATES if means.longest >= rate * _FEWEST_ROWS or rate == 1]
    searched = _Whitened(means)
    fits = list(_fits(means, rates, latest))

    exact = _Whitened(channel)
    own_loss = exact.whiten(missed)
    fits.sort(key=lambda theta: exact.loss(_scaled(theta, factor)))
    best_loss = exact.loss(_scaled(fits[0], factor))
    bar = min(own_loss, best_loss) + REJECTED
    if best_loss <= bar:
        slack = bar - best_loss
        fits += [_latest_fit(searched, theta, slack, latest) for theta in _one_of_each(fits)]
    fits = [_scaled(theta, factor) for theta in fits]

    def model_of(simulation: _Whitened, theta: Array) -> ProcessModel:
        return ProcessModel(theta, float(simulation.solved(theta)[0][0]))

    models = [model_of(exact, theta) for theta in fits if exact.loss(theta) <= bar]
    no_effect_loss = exact.whiten(exact.y)
    if no_effect_loss < min(own_loss, best_loss) + _SHOWN or _could_be_load(channel, fits):
        # The control may have no effect at all, and so may as well have one of the other sign.
        exact.loss(fits[0])
        best = model_of(exact, fits[0])
        models += [best, best._replace(gain=-_FAINT * best.gain)]
    is_better = best_loss < own_loss - _clearly(len(missed) // max(factor, 10))
    if is_better or not channel.is_simulated:
        return Opinion(models, is_better)

    shows_effect = own_loss < no_effect_loss - _clearly(len(missed))

    # A model may predict each next row well, and yet miss the plant's slow response.
    for rate in reversed([factor * rate for rate in rates if factor * rate > 1]):
        slow = _Whitened(channel, rate)
        own_loss = slow.whiten(missed)
        losses = np.array([slow.loss(theta) for theta in fits])
        # Feedback makes the output's slow means quieter than even the true plant's residuals.
        # A fit that is no better there than no effect at all says nothing against the model.
        if shows_effect and slow.whiten(slow.y) < losses.min() + _SHOWN:
            continue
        if losses.min() < own_loss - _clearly(len(missed) // rate):
            # Of those that do as well here, the first is the best at the log's own rate.
            theta = fits[np.argmax(losses <= losses.min() + REJECTED)]
            slow.loss(theta)
            return Opinion([model_of(slow, theta), *models], is_better=True)
    return Opinion(models, is_better=False)


def _could_be_load(channel: Channel, fits: list[Array]) -> bool:
    """Tell whether a wandering load alone explains a step test about as well as any fit does.

    Under a sensor's white noise, an autoregression shows such a load only at a slow rate.
    """
    if not channel.at_rest:
        return False
    slow = _Whitened(channel, max(channel.longest // _LOAD_ROWS, 1))
    best = min(slow.whiten(channel.residuals), *map(slow.loss, fits))
    lateness = channel.skipped / (channel.skipped + channel.longest)
    return slow.whiten(slow.y) < best + _NO_LOAD + _NO_LATE_LOAD * lateness


def restored(channel: Channel, rng: np.random.Generator) -> Array:
    """Return a compressed output, with likely readings in place of those that were not stored.

    A hold or a straight line would teach a model the historian's dynamics. Here the readings follow
    a process model of the stored ones, and its residuals at those, with noise like theirs.
    """
    assert channel.stored is not None
    simulation = _Whitened(channel)
    theta = min(_fits(channel, [1], max(map(len, channel.log)) // 2), key=simulation.loss)
    simulation.loss(theta)
    residuals = simulation.residuals(theta)
    rows = np.flatnonzero(channel.stored)
    known = residuals[rows]
    noise = np.std(np.diff(known)) / np.sqrt(2)
    likely = np.interp(np.arange(len(residuals)), rows, known)
    likely += noise * rng.standard_normal(len(residuals))
    return np.where(channel.stored, simulation.y, simulation.y - residuals + likely)


def _clearly(rows: int) -> float:
    """Return the fall in the loss that makes a model clearly better, on so many rows."""
    return max(2 * REJECTED, -rows * np.log(1 - _CLEARLY_BETTER))


def _fits(channel: Channel, rates: list[int], latest: int) -> Iterator[Array]:
    """Yield a fit of one lag and one of two at each rate. Each rate starts from the one before."""
    slowest = _Whitened(channel, rates[0])
    theta = slowest.start(latest, _likely_delays(channel, latest))
    integrator = np.array([np.log(slowest.longest_lag * channel.longest), 0.0])
    theta = min((slowest.refined(start, latest) for start in (theta, integrator)), key=slowest.loss)
    for rate in rates:
        simulation = _Whitened(channel, rate)
        simulation.loss(theta)
        if rate == 1:  # The slower rates cannot see a short dead time, so look again.
            theta = min(theta, simulation.start(min(latest, _FEWEST_ROWS)), key=simulation.loss)
            simulation.loss(theta)
        theta = simulation.fitted(theta, latest)
        yield theta
        # A second lag takes over a third of the apparent dead time, as in `process_fit`.
        two_lags = [np.log(np.exp(theta[0]) + theta[1] / 3), theta[1] * 2 / 3, np.log(0.2)]
        yield simulation.refined(np.array(two_lags), latest)


def _likely_delays(channel: Channel, latest: int) -> list[int]:
    """Return the lag at which the changes of u and y correlate most, which a grid could miss."""
    du, dy = np.diff(max(channel.log, key=len), axis=0).T
    products = scipy.signal.correlate(dy, du)[len(du) :][:latest]
    return [int(abs(products).argmax())] if len(products) else []


def _one_of_each(fits: list[Array]) -> list[Array]:
    """Return the first fit of one lag, and the first of two."""
    return list({len(theta): theta for theta in reversed(fits)}.values())


def _latest_fit(simulation: _Whitened, theta: Array, slack: float, latest: int) -> Array:
    """Return the fit with the longest dead time, of those whose loss is within some slack.

    That follows the profile likelihood. Dead time is what a controller can least afford.
    """
    bar = simulation.loss(theta) + slack

    def with_dead_time(dead_time: float) -> Array | None:
        simulation.loss(theta)
        moved = simulation.refined(theta, dead_time, earliest=dead_time)
        return moved if simulation.loss(moved) < bar else None

    while True:
        too_late = _STRIDE * theta[1] + 1
        later = with_dead_time(too_late) if too_late < latest else None
        if later is None:
            break
        theta = later
    for _ in range(_BISECTIONS):
        middle = (theta[1] + too_late) / 2
        later = with_dead_time(middle)
        if later is None:
            too_late = middle
        else:
            theta = later
    return theta


def _scaled(theta: Array, factor: int) -> Array:
    """Return θ in the log's own steps, given that for its means over `factor` rows.

    Those means of y lead the controls that they follow by about half a block.
    """
    dead_time = factor * theta[1] + (factor - 1) / 2
    return np.array([theta[0] + np.log(factor), dead_time + TINY, *theta[2:]])
