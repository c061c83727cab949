"""The response of a linear system to a long record."""

from __future__ import annotations

from itertools import pairwise

import numpy as np
import scipy.linalg
import scipy.signal

from wlq.numerics.linalg.dense import Array
from wlq.numerics.linalg.stein import is_ill_conditioned

_BLOCK = 32
"""At most so many steps are taken by one product, which spares Python's loop."""

_DIED = 1e-2
"""A transient has died out if its second half is under this fraction of its first."""

_LARGEST_MATRIX = 2**18
"""That product's matrix has at most so many entries, to stay in the processor's cache."""


def response(F: Array, G: Array, H: Array, D: Array, start: Array, inputs: Array) -> Array:
    """Return a row y = Hs + Dv for each row v of `inputs`, where s⁺ = Fs + Gv from `start`.

    Steps are taken in blocks, so that nearly all the work is in three matrix products. In badly
    conditioned coordinates the powers of F lose their digits, so there they are taken one by one.
    """
    p, k = D.shape
    count = len(inputs)
    L = int(np.clip(np.sqrt(_LARGEST_MATRIX / D.size), 1, _BLOCK))
    L = 1 if is_ill_conditioned(F) else L
    seen = [H]
    reached = [G]
    leap = F
    for _ in range(L - 1):
        seen = [*seen, seen[-1] @ F]
        reached = [F @ reached[0], *reached]
        leap = F @ leap
    within = convolution([D, *(X @ G for X in seen[:-1])], L).reshape(L * p, L * k)

    blocks = np.vstack([inputs, np.zeros((-count % L, k))]).reshape(-1, L * k)
    states = np.vstack([start, blocks[:-1] @ np.hstack(reached).T])
    for now, then in pairwise(states):
        then += leap.dot(now)
    return (states @ np.vstack(seen).T + blocks @ within.T).reshape(-1, p)[:count]


def convolution(pulse: list[Array], steps: int) -> Array:
    """Return the map from the inputs of so many steps to the outputs, by (step, output).

    `pulse[t]` is what an input does to the outputs t steps later.
    """
    p, k = pulse[0].shape
    delay = np.subtract.outer(range(len(pulse)), range(steps)).clip(-1)
    blocks = np.stack([*pulse, np.zeros((p, k))])[delay]
    return blocks.swapaxes(1, 2).reshape(len(pulse), p, steps * k)


def nearest_response(A: Array, B: Array, C: Array, inputs: Array, outputs: Array) -> Array:
    """Return the rows y = Cx, where x⁺ = Ax + Bv, from the first state that fits `outputs` best.

    Unstable modes are run backwards from a free last state, which spans the same responses.
    """
    T, U, stable = scipy.linalg.schur(A, output="complex", sort=lambda z: abs(z) <= 1)
    n = len(A)
    steps = len(inputs)
    pushes = np.zeros((n, n + 1, steps), complex)
    x = np.zeros((n, n + 1, steps), complex)
    pushes[:, n] = U.conj().T @ B @ inputs.T
    for i in reversed(range(n)):
        push = pushes[i] + np.tensordot(T[i, i + 1 :], x[i + 1 :], 1)
        pole = T[i, i]
        if i < stable:
            x[i] = scipy.signal.lfilter([0, 1], [1, -pole], push)
            x[i, i] += pole ** np.arange(steps)
        else:
            x[i] = scipy.signal.lfilter([-1 / pole], [1, -1 / pole], push[:, ::-1])[:, ::-1]
            x[i, i] += (1 / pole) ** np.arange(steps)[::-1]
    y = np.tensordot(C @ U, x, 1).transpose(2, 0, 1)
    free = y[..., :n].reshape(-1, n)
    forced = y[..., n]
    start = np.linalg.lstsq(free, (outputs - forced).ravel(), 1e-12)[0]
    return (forced + (free @ start).reshape(forced.shape)).real


def transient(F: Array, start: Array, C: Array, most: int, died: float = _DIED) -> Array:
    """Return C Fᵗ start by (t, output, column), until it has died out or for `most` steps."""
    x = start
    power = F
    while x.shape[1] < most * start.shape[1]:
        x = np.hstack([x, power @ x])
        power = power @ power
        seen = abs(C @ x).reshape(len(C), 2, -1).max(axis=2)
        if x.shape[1] > len(F) * start.shape[1] and (seen[:, 1] <= died * seen[:, 0]).all():
            break
    return (C @ x).reshape(len(C), -1, start.shape[1]).swapaxes(0, 1)
