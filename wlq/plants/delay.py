"""Controls that act late, by whole steps or by any part of one."""

from __future__ import annotations

from typing import Any

import numpy as np

from wlq.errors import InputError
from wlq.numerics.linalg.dense import Array
from wlq.plants.conversion import exponential
from wlq.support import checks

MOST_PAST_CONTROLS = 300
"""The limit on the longest delay, in steps, times the number of controls."""

_ROUNDING = 1e-9


def in_steps(delay: Array, dt: float) -> Array:
    """Return delays in steps, which are whole where only rounding says otherwise."""
    steps = delay / dt
    return np.where(abs(steps - steps.round()) <= _ROUNDING * (1 + steps), steps.round(), steps)


def as_delay(value: Any, m: int, dt: float, continuous: bool) -> Array:
    """Check the argument `delay`, and return one for each control."""
    delay = checks.one_for_each("delay", value, m)
    checks.positive("delay", delay.min(), or_zero=True)
    most = MOST_PAST_CONTROLS // m
    if delay.max() > most * dt * (1 + _ROUNDING):
        raise InputError(
            f"delay: expected at most {most} steps, which is {most * dt:g}, got {delay.max():g}. "
            "Check its unit, or sample the plant more slowly."
        )
    if not continuous and (in_steps(delay, dt) % 1).any():
        raise InputError(
            f"delay: expected whole steps of {dt:g} for a discrete plant, got {delay.tolist()}. "
            "Round it, or pass the continuous plant, which can be late by any part of a step."
        )
    return delay


def lagged(B: Array, steps: Array, flow: Array | None) -> Array:
    """Return B₀, B₁, … along the last axis but one, such that x⁺ = Ax + Σ Bⱼ u(t − j).

    `flow` is the continuous [A, B] times dt. With a delay of d + f steps, u(t − d) acts for the
    last 1 − f of a step, and u(t − d − 1) before that. See Åström and Wittenmark, section 2.3.
    """
    *stack, n, m = B.shape
    parts = np.zeros((*stack, n, int(np.ceil(steps.max())) + 1, m))
    for i, (whole, part) in enumerate(zip(steps.astype(int), steps % 1, strict=True)):
        parts[..., whole, i] = B[..., i]
        if part:
            assert flow is not None
            late = exponential(flow * (1 - part))[: len(flow), len(flow) + i]
            parts[:, whole, i] = np.pad(late, (0, n - len(flow)))
            parts[:, whole + 1, i] = B[:, i] - parts[:, whole, i]
    return parts
