"""Choose a predictor's order and dead times, and measure how far it can be trusted."""

from __future__ import annotations

from collections.abc import Callable, Sequence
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

NUDGE = 1e-3
"""The replicates go only this share of their way, so that their effects are linear."""

_BLOCKS = 10
"""The jackknife leaves out each of so many parts, as in tenfold cross-validation."""


class Fit(NamedTuple):
    """A predictor whose first inputs act after their dead times, and its loss."""

    predictor: Predictor
    delays: tuple[int, ...]
    loss: float
    stretches: int

    @property
    def parameters(self) -> float:
        """Their number, with each stretch's first state. A dead time counts for half."""
        first = self.stretches * len(self.predictor.F)
        return self.predictor.parameters + first + np.count_nonzero(self.delays) / 2


def shifted(log: list[Array], delays: Sequence[int], skipped: int) -> list[Array]:
    """Delay the first columns, and leave out each stretch's first rows."""
    log = [rows for rows in log if len(rows) > skipped + 2]
    parts = [rows[skipped:].copy() for rows in log]
    for (part, rows), (i, delay) in product(zip(parts, log, strict=True), enumerate(delays)):
        part[:, i] = rows[skipped - delay : len(rows) - delay, i]
    return parts


def excerpt(log: list[Array], rows: int) -> list[Array]:
    """Return stretches of a long log that have about so many rows in all."""
    total = sum(map(len, log))
    if total <= rows:
        return log
    pieces = [part for whole in log for part in np.array_split(whole, -(-4 * len(whole) // rows))]
    count = max(round(len(pieces) * rows / total), 1)
    excited = np.array([np.ptp(piece[:, 0]) > 0 for piece in pieces])
    pool = np.flatnonzero(excited) if excited.any() else np.arange(len(pieces))
    evenly = np.linspace(0, len(pool) - 1, count).round().astype(int)
    return [pieces[i] for i in np.unique(pool[evenly])]


def _affordable(log: list[Array], p: int) -> int:
    """Return the iterations for a fit. With many signals, the subspace estimate must do."""
    parameters = p * (log[0].shape[1] + 2 * p)
    return min(_FLOPS // (sum(map(len, log)) * p * parameters**2), _ITERATIONS)


def best_fit(
    log: list[Array],
    guess: Array,
    p: int,
    order: int | None,
    latest: int,
    tick: Callable[[], object],
) -> Fit | None:
    """Search the orders, and the first inputs' dead times near a guess. An order counts both."""
    m = len(guess)
    skipped = min(int(guess.max()) + 2, latest)
    rows = sum(map(len, shifted(log, [], skipped)))
    level = min(_FALSE_ALARMS / rows, 0.005)
    highest = min(HIGHEST_ORDER, max(rows * p // (6 * (log[0].shape[1] + p)), 1))
    iterations = _affordable(log, p)
    patience = _PATIENCE + min(p, 3) - 1

    @cache
    def data(delays: tuple[int, ...]) -> tuple[list[Array], Callable[[int], Predictor | None]]:
        late = shifted(log, delays, skipped)
        return late, starts(*long_regression(late, p), slowest_pole(rows))

    def fitted(delays: tuple[int, ...], n: int, near: Predictor | None = None) -> Fit | None:
        tick()
        start = near if near and iterations else data(delays)[1](n)
        if not (start and (found := refined(start, data(delays)[0], iterations))):
            return None
        return Fit(found.predictor, delays, found.loss, len(data(delays)[0]))

    def least(*fits: Fit | None) -> Fit | None:
        """Return the simplest fit that no larger one beats by more than chance."""
        best = None
        for fit in sorted(filter(None, fits), key=attrgetter("parameters")):
            more = fit.parameters - best.parameters if best else 0
            chance = max(scipy.special.chdtri(more, level), 2 * more) if more else 0
            if not best or best.loss - fit.loss > chance:
                best = fit
        return best

    def by_order(delays: tuple[int, ...]) -> Fit | None:
        if order is not None:
            return fitted(delays, order - sum(delays)) if sum(delays) < order else None
        best = None
        n = 0
        while n < min(highest, max(len(best.predictor.F) if best else 0, p) + patience):
            n = n + 1
            best = least(best, fitted(delays, n))
        return best

    options = [guess, (guess - 1).clip(0), guess // 2, 0 * guess][:: 1 if m == 1 else 3]
    if order is not None and guess.sum() >= order:
        options.append(guess * (order - 1) // guess.sum())
    best = least(*map(by_order, dict.fromkeys(tuple(each.tolist()) for each in options)))
    tried = {best.delays} if best else set()
    while best is not None:  # Climb to the best neighbour.
        here = best
        n = len(best.predictor.F)
        for i, change in product(range(m), (-1, 1)):
            delays = tuple(d + change * (j == i) for j, d in enumerate(best.delays))
            if delays not in tried and 0 <= delays[i] <= skipped:
                tried.add(delays)
                if order is not None:
                    best = least(best, by_order(delays)) or best
                    continue
                other = fitted(delays, n - change) if n > change and m == 1 else None
                best = least(best, fitted(delays, n, best.predictor), other) or best
        if best is here:
            break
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
        pieces = [part for rows in log for part in np.array_split(rows, -(-len(rows) // _PIECE))]
        group = (np.cumsum([len(part) for part in pieces]) - 1) // _PIECE
        groups = [[pieces[i] for i in np.flatnonzero(group == j)] for j in np.unique(group)]
    elif found := refined(predictor, log, max(_affordable(log, p), _FEWEST_ITERATIONS)):
        predictor = found.predictor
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

    A fit takes about one such share of a slow load for part of the plant, and no block shows it.
    """
    y = np.vstack([rows[:, -p:] for rows in log])
    power = abs(np.fft.rfft(y - y.mean(axis=0), 2 * len(y), axis=0)) ** 2
    correlation = np.fft.irfft(power, axis=0)[: len(y)]
    return len(y) / (2 * int(np.argmax(correlation < correlation[0] / np.e, axis=0).max(initial=1)))
