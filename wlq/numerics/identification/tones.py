"""Sines in a log."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.optimize

from wlq.numerics.linalg.dense import TINY, Array

_PADDING = 16
"""A spectrum is interpolated to this fraction of a cycle in the log, to bracket a sine."""

_LONGEST = 20_000
"""A control's first so many rows tell whether it is a sine."""

_CYCLES = 1.2
"""A ramp or a step is part of a sine too, so a sine must have so many cycles."""

_NEIGHBOURS = 12
"""A tone is set against so many of the spectrum's bins on each side."""

_COHERENT = 0.85
"""A steady sine holds this fraction of their power. A resonance that noise drives holds less."""


def _waves(rows: int, cycles: float) -> Array:
    """Return a sine and a cosine with so many cycles in the rows."""
    phases = 2 * np.pi * cycles * np.arange(rows) / rows
    return np.column_stack([np.sin(phases), np.cos(phases)])


def _without(basis: Array, X: Array) -> Array:
    """Return what some orthonormal columns leave of others."""
    return X - basis @ (basis.T @ X)


def _sine_fit(signals: Array, cycles: float, basis: Array) -> tuple[Array, Array]:
    """Fit a sine together with a basis, and return its two weights and what is left."""
    waves = _without(basis, _waves(len(signals), cycles))
    signals = _without(basis, signals)
    weights = np.linalg.lstsq(waves, signals)[0]
    return weights, signals - waves @ weights


def _best_cycles(signals: Array, near: float, basis: Array) -> tuple[float, float]:
    """Return the cycles of the sine that fits best near some number, and the squares it leaves."""

    def left(cycles: float) -> float:
        return float(np.sum(_sine_fit(signals, cycles, basis)[1] ** 2))

    bounds = near - 1 / 4, near + 1 / 4
    found = scipy.optimize.minimize_scalar(left, bounds=bounds, options={"xatol": 1e-4})
    return float(found.x), float(found.fun)


def fraction_in_one_sine(signal: Array) -> float:
    """Return the fraction of a signal's variance that the best single sine explains."""
    signal = signal[:_LONGEST] - signal[:_LONGEST].mean()
    cycles = abs(np.fft.rfft(signal, _PADDING * len(signal))).argmax() / _PADDING
    if cycles <= _CYCLES:
        return 0.0
    constant = np.full((len(signal), 1), len(signal) ** -0.5)
    return float(1 - _best_cycles(signal, cycles, constant)[1] / (signal @ signal))


class Tone(NamedTuple):
    """A steady sine in some signals."""

    period: float
    """In rows."""
    amplitudes: Array

    def fitted(self, signals: Array, basis: Array) -> Array:
        """Return the sine of this period in each of some signals, beside an orthonormal basis."""
        cycles = len(signals) / self.period
        return _waves(len(signals), cycles) @ _sine_fit(signals, cycles, basis)[0]


def tone_near(signals: Array, period: float, basis: Array) -> Tone | None:
    """Return a steady sine of about some period, if it stands out from what a basis explains."""
    rows = len(signals)
    signals = _without(basis, signals)
    scaled = signals / (np.diff(signals, axis=0).std(axis=0) + TINY)
    power = (abs(np.fft.rfft(scaled, _PADDING * rows, axis=0)) ** 2).sum(axis=1)
    first = max(round(_PADDING * (rows / period - 1)), 0)
    near = (first + power[first : first + 2 * _PADDING + 1].argmax()) / _PADDING
    cycles = _best_cycles(scaled, near, basis)[0]
    weights, left = _sine_fit(signals, cycles, basis)

    # The bins start above half its frequency, where a slow load would otherwise outweigh it.
    bins = slice(round(max(cycles - _NEIGHBOURS, cycles / 2)), round(cycles) + _NEIGHBOURS)
    before, after = ((abs(np.fft.rfft(X, axis=0)[bins]) ** 2).sum(axis=0) for X in (signals, left))
    is_steady = (after < (1 - _COHERENT) * before).any()
    return Tone(rows / cycles, np.hypot(*weights)) if is_steady else None
