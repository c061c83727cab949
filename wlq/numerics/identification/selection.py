"""Choose a predictor's order and dead times, and measure how far it can be trusted."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from itertools import product
from operator import attrgetter
from typing import NamedTuple

import numpy as np
import scipy.special

from wlq.numerics.identification.prediction import (
    Errors,
    Predictor,
    errors_of,
    refined,
    slowest_pole,
    starts,
)
from wlq.numerics.identification.regression import long_regression
from wlq.numerics.linalg.dense import TINY, Array, solve_semidefinite

HIGHEST_ORDER = 20
"""Of the search, and without the dead times."""

SEARCHED_NUMBERS = 24_000
"""The search uses about so many values of the log, taken from all over it."""

_FLOPS = 10**9
"""What one fit may spend on its normal equations, which is under a second."""

_ITERATIONS = 40
"""The most that a fit takes. Most converge in a quarter of them."""

_FEWEST_ITERATIONS = 4
"""The fewest for the final fit, whatever they cost."""

_PIECE = 10_000
"""A long log's Jacobian is built for so many rows at a time, which bounds the memory."""

_PATIENCE = 2
"""So many higher orders must fail before the search stops, as a resonance needs two at once."""

_FALSE_ALARMS = 3.0
"""A larger model must pass a likelihood-ratio test at the level of this over the rows, and
Akaike's criterion too."""

_HIGHEST_LEVEL = 0.005
"""That level is at most this in a short log, where an order too many costs the most."""

_ROWS_PER_PARAMETER = 6
"""No order is tried that has fewer readings than this for each parameter. A rule of thumb."""

NUDGE = 1e-3
"""The replicates go only this fraction of their way, so that their effects are linear."""

_BLOCKS = 10
"""The jackknife leaves out each of so many parts, as in tenfold cross-validation."""


Delays = tuple[int, ...]


class Fit(NamedTuple):
    """A predictor whose first inputs act after their dead times, and its loss."""

    predictor: Predictor
    delays: tuple[int, ...]
    loss: float
    segments: int

    @property
    def parameters(self) -> float:
        """Their number, with each segment's first state. A dead time counts for half."""
        first = self.segments * len(self.predictor.F)
        return self.predictor.parameters + first + np.count_nonzero(self.delays) / 2


def shifted(log: list[Array], delays: Sequence[int], skipped: int) -> list[Array]:
    """Delay the first columns, and leave out each segment's first rows."""
    log = [rows for rows in log if len(rows) > skipped + 2]
    parts = [rows[skipped:].copy() for rows in log]
    for (part, rows), (i, delay) in product(zip(parts, log, strict=True), enumerate(delays)):
        part[:, i] = rows[skipped - delay : len(rows) - delay, i]
    return parts


def _cut(log: list[Array], longest: float) -> list[Array]:
    """Cut each run into equal pieces of at most so many rows."""
    pieces = []
    for rows in log:
        pieces += np.array_split(rows, math.ceil(len(rows) / longest))
    return pieces


def excerpt(log: list[Array], rows: int) -> list[Array]:
    """Return segments of a long log that have about so many rows in all."""
    total = sum(map(len, log))
    if total <= rows:
        return log
    pieces = _cut(log, rows / 4)
    count = max(round(len(pieces) * rows / total), 1)
    excited = np.array([np.ptp(piece[:, 0]) > 0 for piece in pieces])
    pool = np.flatnonzero(excited) if excited.any() else np.arange(len(pieces))
    evenly = np.linspace(0, len(pool) - 1, count).round().astype(int)
    return [pieces[i] for i in np.unique(pool[evenly])]


def _affordable(log: list[Array], p: int) -> int:
    """Return the iterations for a fit. With many signals, the subspace estimate must do."""
    parameters = p * (log[0].shape[1] + 2 * p)
    return min(_FLOPS // (sum(map(len, log)) * p * parameters**2), _ITERATIONS)


def _simplest(fits: Iterable[Fit | None], level: float) -> Fit | None:
    """Return the simplest fit that no larger one beats by more than chance, at a test's level."""
    best = None
    for fit in sorted(filter(None, fits), key=attrgetter("parameters")):
        more = fit.parameters - best.parameters if best else 0
        # The likelihood-ratio test, or Akaike's criterion if that asks for more.
        chance = max(scipy.special.chdtri(more, level), 2 * more) if more else 0
        if not best or best.loss - fit.loss > chance:
            best = fit
    return best


class OrderSearch:
    """Searches the orders of a predictor, and its first inputs' dead times near a guess."""

    def __init__(
        self, log: list[Array], guess: Array, p: int, latest: int, tick: Callable[[], object]
    ) -> None:
        self._log = log
        self._guess = guess
        self._p = p
        self._tick = tick
        # Every fit leaves out the same first rows, so that their losses can be compared.
        self._skipped = min(int(guess.max()) + 2, latest)
        self._rows = sum(map(len, shifted(log, [], self._skipped)))
        self._level = min(_FALSE_ALARMS / self._rows, _HIGHEST_LEVEL)
        self._iterations = _affordable(log, p)
        self._data = cache(self._data_for)

    def best(self, order: int | None) -> Fit | None:
        """Return the best fit of any order, or of a given one, which counts the dead times too."""
        guess = self._guess
        guesses = [guess, 0 * guess]
        if len(guess) == 1:  # A lag can pass for a dead time, so the truth may be shorter.
            guesses[1:1] = [(guess - 1).clip(0), guess // 2]
        if order is not None and guess.sum() >= order:
            guesses.append(guess * (order - 1) // guess.sum())
        distinct = dict.fromkeys(tuple(delays.tolist()) for delays in guesses)
        best = _simplest([self._with_delays(delays, order) for delays in distinct], self._level)

        tried = {best.delays} if best else set()
        while best is not None:
            neighbour = self._best_neighbour(best, order, tried)
            if neighbour is best:
                break
            best = neighbour
        return best

    def _data_for(self, delays: Delays) -> tuple[list[Array], Callable[[int], Predictor | None]]:
        """Return the log with its inputs delayed, and its subspace estimate of each order."""
        late = shifted(self._log, delays, self._skipped)
        return late, starts(*long_regression(late, self._p), slowest_pole(self._rows))

    def _fitted(self, delays: Delays, states: int, near: Predictor | None = None) -> Fit | None:
        self._tick()
        log, estimate = self._data(delays)
        start = near if near and self._iterations else estimate(states)
        found = refined(start, log, self._iterations) if start else None
        return Fit(found.predictor, delays, found.loss, len(log)) if found else None

    def _with_delays(self, delays: Delays, order: int | None) -> Fit | None:
        """Raise the number of states until that has stopped helping, unless the order is given."""
        if order is not None:
            return self._fitted(delays, order - sum(delays)) if sum(delays) < order else None
        p = self._p
        supported = self._rows * p // (_ROWS_PER_PARAMETER * (self._log[0].shape[1] + p))
        highest = min(HIGHEST_ORDER, max(supported, 1))
        patience = _PATIENCE + min(p, 3) - 1
        best = None
        for states in range(1, highest + 1):
            if states > max(len(best.predictor.F) if best else 0, p) + patience:
                break
            best = _simplest([best, self._fitted(delays, states)], self._level)
        return best

    def _best_neighbour(self, best: Fit, order: int | None, tried: set[Delays]) -> Fit:
        """Move each dead time by a step either way, and keep whatever is better."""
        states = len(best.predictor.F)
        m = len(best.delays)
        for i, change in product(range(m), (-1, 1)):
            delays = (*best.delays[:i], best.delays[i] + change, *best.delays[i + 1 :])
            if delays in tried or not 0 <= delays[i] <= self._skipped:
                continue
            tried.add(delays)
            if order is not None:
                rivals = [self._with_delays(delays, order)]
            else:
                rivals = [self._fitted(delays, states, best.predictor)]
                if m == 1 and states > change:  # A step of dead time can stand for a state.
                    rivals.append(self._fitted(delays, states - change))
            best = _simplest([best, *rivals], self._level) or best
        return best


class Jackknife(NamedTuple):
    """What leaving out each tenth of the log in turn shows."""

    predictor: Predictor
    """The fit to the whole log."""
    mismatch: float
    """The mean square error in its whitened predictions that comes from its parameters."""
    optimism: float
    """By how much the whitened errors on new rows may be larger than on these."""
    replicates: list[Predictor]


def jackknifed(fit: Fit, whole: list[Array]) -> Jackknife:
    """Refine a fit on all rows, and judge it by the jackknife of one Gauss-Newton step."""
    log = shifted(whole, fit.delays, max(fit.delays))
    N = sum(map(len, log))
    predictor = fit.predictor
    p = len(fit.predictor.C)
    groups = [log]
    if N > _PIECE:
        pieces = _cut(log, _PIECE)
        group = (np.cumsum([len(part) for part in pieces]) - 1) // _PIECE
        groups = [[pieces[i] for i in np.flatnonzero(group == j)] for j in np.unique(group)]
    else:
        found = refined(predictor, log, max(_affordable(log, p), _FEWEST_ITERATIONS))
        predictor = found.predictor if found else predictor
    predictor = predictor.normalized()

    def sums(predictor: Predictor) -> tuple[Array, Array, Array, Array]:
        """Return JᵀJ, Jᵀe and eᵀe for each block of rows, and what the wall adds to JᵀJ."""
        first = 0
        blocks = []
        white = None
        for group in groups:
            errors = Errors(predictor, group, white, N)
            rows = sum(map(len, group))
            white = errors.white if white is None else white
            common = white @ np.linalg.inv(errors.white)
            J = common @ errors.jacobian().reshape(rows, p, -1)
            both = np.concatenate([J, (errors.errors @ common.T)[..., None]], axis=2)
            cuts = (np.arange(1, _BLOCKS) * N // _BLOCKS - first).clip(0, rows)
            parts = (X.reshape(-1, both.shape[2]) for X in np.split(both, cuts))
            blocks.append([X.T @ X for X in parts])
            first = first + rows
            blocks = [np.sum(blocks, axis=0)]
        total = np.array(blocks[0])
        slopes = errors.wall(J.shape[2])[1]
        total = total * N * p / total[:, -1, -1].sum()
        return total[:, :-1, :-1], total[:, :-1, -1], total[:, -1, -1], slopes.T @ slopes

    def solved(H: Array, g: Array, ridge: Array) -> Array:
        return solve_semidefinite(H + np.diag(ridge), g)

    def loss(predictor: Predictor) -> float:
        parts = (errors_of(predictor, group, None, N) for group in groups)
        return sum(errors.loss if errors else np.inf for errors in parts)

    H, g, squares, wall = sums(predictor)
    for _ in range(2 if N > _PIECE else 0):
        step = solved(H.sum(axis=0) + wall, g.sum(axis=0), 1e-8 * H.sum(axis=0).diagonal())
        better = predictor.moved(step)
        if not loss(better) < loss(predictor):
            break
        predictor = better
        H, g, squares, wall = sums(better)
    total = H.sum(axis=0)
    ridge = 1e-9 * H.sum(axis=0).diagonal() + TINY
    g = g - H @ solved(total, g.sum(axis=0), ridge)
    # A block may be the only one to excite something, so a little of each is always left in.
    blocks = zip(H, g, strict=True)
    steps = np.array([solved(total - 0.9 * Hk + wall, -gk, ridge) for Hk, gk in blocks])
    centred = steps - steps.mean(axis=0)
    spread = (1 - 1 / _BLOCKS) * np.vdot(centred @ total, centred)
    held_out = squares - 2 * (steps * g).sum(axis=1) + np.einsum("ki,kij,kj->k", steps, H, steps)
    mismatch = np.sqrt(max(spread, predictor.parameters) * predictor.parameters) / N
    sizes = np.sqrt(squares * _BLOCKS / N)
    change = np.sqrt(max(sizes.var(ddof=1) - _BLOCKS / (2 * N), 0.0))
    optimism = max(np.sqrt(held_out.sum() / N) - np.sqrt(p), 1 / _independent_looks(log, p))
    replicates = [predictor.moved(NUDGE * step) for step in steps]
    return Jackknife(predictor, float(mismatch), float(optimism + change / 2), replicates)


def _independent_looks(log: list[Array], p: int) -> float:
    """Return the rows over twice the outputs' correlation time.

    A fit takes about one such fraction of a slow load for part of the plant, and no block shows it.
    """
    y = np.vstack([rows[:, -p:] for rows in log])
    power = abs(np.fft.rfft(y - y.mean(axis=0), 2 * len(y), axis=0)) ** 2
    correlation = np.fft.irfft(power, axis=0)[: len(y)]
    return len(y) / (2 * int(np.argmax(correlation < correlation[0] / np.e, axis=0).max(initial=1)))
