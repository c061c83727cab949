"""Preview control: feedforward from a set point that is known in advance.

The loop is left as it is, and is steered to r(t) + Σₖ Vₖ Δr(t + k) in place of r(t). Here
Δr(t) = r(t) − r(t − 1), and k runs from 1 over the rows that are known. So Vₖ is where the loop is
steered k steps before a unit step in the profile, and a constant set point is not changed at all.
"""

from __future__ import annotations

import numpy as np
import scipy.linalg
import scipy.signal

from wlq.numerics.linalg.dense import Array, identity

_RIDGE = 1e-12
"""This keeps the normal equations definite if some weights have almost the same effect."""


class PreviewDesign:
    """The weights with the least Σ‖y − r‖² + ρ‖Δ²u‖² around the start of a ramp.

    It takes the loop's step response by (t, signal, set point), with the outputs before the
    controls, and each signal in units of its own size.

    The unknowns are the sums Uₖ = Vₖ + Vₖ₊₁ + ..., the lead k − 1 steps before a unit ramp starts.
    The ramp leaves no steady error if U₁ is the loop's own lag. The rest are by least squares.
    """

    def __init__(self, response: Array, count: int) -> None:
        r = response.shape[2]
        self._response = response
        self._impulse = _changes(response)
        self.lag = (identity(r) - response[:, :r]).sum(axis=0)

        # With U₁ alone, a step in the profile comes into view at t = −1.
        step = self.step_response(self.lag[None])
        step[1:, :r] -= identity(r)
        ramp_error = np.cumsum(step[:, :r], axis=0)
        # Uₖ adds the impulse response to the ramp's, k − 1 steps earlier than U₁ does.
        self._on_error = _normal_equations(self._impulse[:, :r], ramp_error, count - 1)
        effect = _changes(_changes(self._impulse[:, r:]))
        self._on_moves = _normal_equations(effect, _changes(step[:, r:]), count - 1)

    def weights(self, move_weight: float) -> Array:
        """Return V by (k − 1, set point, set point), for a weight ρ."""
        H, g = (a + move_weight * b for a, b in zip(self._on_error, self._on_moves, strict=True))
        H[np.diag_indices_from(H)] *= 1 + _RIDGE
        later = np.linalg.solve(H, -g).reshape(-1, *self.lag.shape)
        return -np.diff([self.lag, *later], axis=0, append=0)

    def step_response(self, weights: Array) -> Array:
        """Return the response to a step in the profile, from the time that it comes into view."""
        early = _convolved(self._impulse, weights[::-1])
        early[len(weights) :] += self._response[:-1]
        return early


def _changes(sequence: Array) -> Array:
    return np.diff(sequence, axis=0, prepend=0)


def _convolved(first: Array, second: Array) -> Array:
    """Return Σⱼ first(t − j) second(j), for two sequences of matrices."""
    return scipy.signal.fftconvolve(first[..., None], second[:, None], axes=0).sum(axis=2)


def _normal_equations(effect: Array, signal: Array, count: int) -> tuple[Array, Array]:
    """Return H and g such that Σₜ‖signal(t) + Σₖ effect(t + k) Xₖ‖² is tr(XᵀHX + 2gᵀX) + const."""

    def correlation(other: Array) -> Array:
        """Return Σₜ effect(t + k)ᵀ other(t), for k from 0 to the count."""
        whole = _convolved(effect.mT, other[::-1])[len(other) - 1 :]
        return np.pad(whole, ((0, count), (0, 0), (0, 0)))[: count + 1]

    own = correlation(effect)[:count]
    both_ways = np.concatenate([own[:0:-1].mT, own])
    blocks = both_ways[np.subtract.outer(np.arange(count), np.arange(count)) + count - 1]
    r = effect.shape[2]
    return blocks.swapaxes(1, 2).reshape(count * r, count * r), correlation(signal)[1:].reshape(
        -1, r
    )


def foreseen(steps: Array, weights: Array, times: Array) -> Array:
    """Return what each change in the profile adds to some signals, by (time, signal, change).

    `steps` is their response to a step in the set point, by (t, signal, set point). What is added
    is that to their path if the loop were steered to the same value for ever.
    """
    count, r, _ = weights.shape
    # The value steered to changes, i steps from now, by Σₖ (Vₖ − Vₖ₊₁) Δr(t + i + k), with V₀ = I.
    taps = -np.diff(weights, axis=0, prepend=identity(r)[None])
    ahead = scipy.linalg.toeplitz(np.r_[0, -np.ones(count - 1, int)], np.arange(count))
    steered = np.concatenate([taps, np.zeros((1, r, r))])[ahead]

    since = np.subtract.outer(times, np.arange(1, count + 1)).clip(-1)
    effects = np.concatenate([steps, 0 * steps[:1]])[since]
    added = np.einsum("tisa,ijab->tsjb", effects, steered, optimize=True)
    return added.reshape(len(times), steps.shape[1], count * r)
