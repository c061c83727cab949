"""A stable autoregression of a log, by Burg's method in Nuttall and Strand's form for vectors."""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache
from itertools import islice
from typing import NamedTuple

import numpy as np
import scipy.linalg

from wlq.numerics.linalg.dense import Array, identity, padded, spectral_radius, whitening
from wlq.numerics.linalg.response import response
from wlq.numerics.statistics.moments import moments_of

_NOISE_FLOOR = 1e-8
"""The log is fitted as if white noise made up this fraction of it, so that a sine has a fit."""

_COPIED = 1e-4
"""A mixture of the columns that holds less than this fraction of their variance is not forecast."""

_LONGEST_DECAY = 10_000
"""No mode of the forecast takes more steps than this to decay, nor more than the log has."""


class Autoregression(NamedTuple):
    """w = mean + Hη + e and η⁺ = Fη + Ge, where η = `lattice`·(the past values less the mean).

    The past values of a smooth log are nearly equal, and so are poor coordinates. η holds the
    errors of predicting each from the later ones, which are uncorrelated and of unit variance.
    """

    mean: Array
    coefficients: Array
    """(order, k, k): the weight on each past value, the latest first."""
    F: Array
    G: Array
    H: Array
    lattice: Array
    colour: Array
    """Makes the errors that the fit expects from white noise of unit covariance."""
    whiten: Array
    """A left inverse of `colour`."""

    def state(self, past: Array) -> Array:
        """Return η, given the past values as rows, the latest first."""
        return self.lattice @ (past - self.mean).ravel()

    def driven(self, errors: Array, start: Array) -> Array:
        """Return the log that some errors make, from a state η."""
        return self.mean + response(self.F, self.G, self.H, identity(len(self.mean)), start, errors)

    def errors(self, log: Array, breaks: Array) -> Array:
        """Return the error of each row whose past is all in the log, with no break in it."""
        order = len(self.coefficients)
        centred = log - self.mean
        errors = centred[order:].copy()
        for lag, Phi in enumerate(self.coefficients, 1):
            errors -= centred[order - lag : -lag] @ Phi.T
        return errors[unbroken_past(len(log), breaks)[order:] >= order] if breaks.size else errors


@lru_cache(maxsize=8)
def independent(k: int) -> Autoregression:
    """Return the model that forecasts zero, so that the errors are the disturbances."""
    none = np.zeros((0, k))
    eye = identity(k)
    F = none[:, :0]
    coefficients = np.zeros((0, k, k))
    return Autoregression(np.zeros(k), coefficients, F, none, none.T, F, eye, eye)


def unbroken_past(length: int, breaks: Array) -> Array:
    """Return how many rows stand before each row, back to the start or to a break."""
    start = np.zeros(length, int)
    start[breaks] = breaks
    return np.arange(length) - np.maximum.accumulate(start)


def autoregression(
    log: Array, breaks: Array, most: int, *, choose: bool, longest_decay: float = _LONGEST_DECAY
) -> Autoregression:
    """Fit the order `most` or, if asked to choose, the one up to it with the best BIC."""
    mean, S = moments_of(log)
    varies = np.ptp(log, axis=0) > 0
    mean = np.where(varies, mean, log[0])
    S = S * np.outer(varies, varies)
    T = whitening(S, _COPIED)
    r, k = T.shape
    N = len(log)
    filters = list(islice(burg(T @ (log - mean).T, breaks), most + 1))

    def bic(order: int) -> float:
        whitens = filters[order][0][:, :r]
        return float(order * r * r * np.log(N) - 2 * N * np.linalg.slogdet(whitens)[1])

    order = min(range(most + 1), key=bic) if choose else most
    forward = filters[order][0]
    size = order * r
    root = np.linalg.inv(forward[:, :r])
    Phi = _decaying(
        -root @ forward[:, r:], 1 - 1 / max(min(N + 1, _LONGEST_DECAY, longest_decay), 2)
    )
    backward = (padded(b, 0, size - b.shape[1]) for _, b in filters[:order])
    W = np.vstack([np.zeros((0, size)), *backward])
    F, H = np.vsplit(np.linalg.solve(W.T, np.vstack([W @ _companion(Phi), Phi]).T).T, [size])
    back = S @ T.T
    each = np.kron(identity(order), T)
    coefficients = (back @ Phi @ each).reshape(k, order, k).swapaxes(0, 1).copy()
    G = W @ np.eye(size, r) @ T
    whiten = forward[:, :r] @ T
    return Autoregression(mean, coefficients, F, G, back @ H, W @ each, back @ root, whiten)


def burg(series: Array, breaks: Array) -> Iterator[tuple[Array, Array]]:
    """Yield, for each order from 0, the filters on [w(t); w(t−1); …] that give white errors.

    The first predicts the latest value, with errors f, and the second the earliest, with errors b.
    The next order takes out their correlation ρ, whose norm is below 1, so every fit is stable.
    """
    r, N = series.shape
    past = unbroken_past(N, breaks)
    f = b = series
    forward = backward = identity(r)
    for order in range(1, N + 1):
        yield forward, backward
        f = f[:, 1:]
        b = b[:, :-1]
        if breaks.size:
            is_unbroken = past[order:] >= order
            f = np.where(is_unbroken, f, 0.0)
            b = np.where(is_unbroken, b, 0.0)
        forward = padded(forward, 0, r)
        backward = np.hstack([np.zeros((r, r)), backward])
        if r:
            noise = _NOISE_FLOOR * np.count_nonzero(past >= order)
            ff = f @ f.T + noise * forward @ forward.T
            bb = b @ b.T + noise * backward @ backward.T
            rho = scipy.linalg.solve_sylvester(ff, bb, 2 * (f @ b.T + noise * forward @ backward.T))
            U, sizes, Vh = np.linalg.svd(rho)
            stretch = 1 / np.sqrt((1 - sizes**2).clip(_NOISE_FLOOR**2))[:, None]
            ahead = stretch * U.T
            behind = stretch * Vh
            f, b = ahead @ (f - rho @ b), behind @ (b - rho.T @ f)
            forward, backward = forward - rho @ backward, backward - rho.T @ forward
            forward = ahead @ forward
            backward = behind @ backward


def _companion(Phi: Array) -> Array:
    size = Phi.shape[1]
    return np.vstack([Phi, np.eye(size)])[:size]


def _decaying(Phi: Array, slowest: float) -> Array:
    """Draw all the poles towards zero, if one is outside the given circle."""
    r, size = Phi.shape
    largest = spectral_radius(_companion(Phi))
    return Phi if largest <= slowest else Phi * (slowest / largest) ** (1 + np.arange(size) // r)
