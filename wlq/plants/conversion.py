"""From a python-control model to discrete matrices, with controls that may act late."""

from __future__ import annotations

from typing import Any

import control
import numpy as np
import scipy.linalg

from wlq.errors import bad_argument
from wlq.numerics.linalg.dense import Array, padded
from wlq.support import checks
from wlq.support.checks import brief

_AGREEMENT = 1e-6
"""A realization must match its transfer function to the accuracy that solutions are checked to."""

MOST_PAST_CONTROLS = 300
"""The limit on the longest delay, in steps, times the number of controls."""

_ROUNDING = 1e-9
"""A delay this near a whole number of steps is one, as for 0.3 / 0.1."""


def realized(name: str, model: Any) -> control.StateSpace:
    """Return a linear model in state-space form, in its own time domain."""
    if isinstance(model, control.StateSpace):
        return model
    if isinstance(model, control.NonlinearIOSystem):
        raise bad_argument(
            name,
            "expected a linear model, got a nonlinear one. Linearize it at an operating "
            "point with control.linearize(sys, x0, u0, copy_names=True) or, for a plant that "
            "follows a path, with wlq.System.along.",
        )
    if not isinstance(model, control.TransferFunction):
        raise bad_argument(
            name,
            f"expected a control.StateSpace or a control.TransferFunction, got "
            f"{brief(model)}. For a plant's arrays, use wlq.System.from_matrices. With only a "
            "log of its controls and outputs, use wlq.identify.",
        )
    for method in (None, "scipy")[: 1 + model.issiso()]:
        try:
            sys = control.ss(model, method=method)
        except ValueError as error:
            raise bad_argument(
                name,
                f"expected a proper transfer function, got one that is not: {error}. "
                "Filter any pure derivative.",
            ) from None
        if _agree(model, sys):
            return sys
    raise bad_argument(
        name,
        "python-control's realization of this transfer function is not accurate. Realize "
        "its factors one by one with control.ss, and multiply those.",
    )


def _agree(model: control.TransferFunction, sys: control.StateSpace) -> bool:
    """Compare the two responses at a point beside each pole."""
    poles = model.poles()
    origin = 0.0 if model.isctime() else 1.0
    points = origin + np.append(abs(poles - origin)[poles != origin], 1.0) * np.exp(0.7j)
    wanted, got = (each(points, squeeze=False, warn_infinite=False) for each in (model, sys))
    # Polynomials in z lose their digits near 1, so there neither side can judge the other.
    judged = (abs(points - origin) > 0.1 * origin) & np.isfinite(wanted).all(axis=(0, 1))
    wanted = wanted[..., judged]
    got = got[..., judged]
    return bool((abs(got - wanted) <= _AGREEMENT * abs(wanted).max(axis=2, keepdims=True)).all())


def exponential(flow: Array) -> Array:
    """Return the square exponential of [A, B]·dt, whose first rows are its zero-order hold."""
    joint = padded(flow, flow.shape[1] - len(flow), 0)
    with np.errstate(all="ignore"):
        # Balancing keeps the exponential accurate whatever the signals' units.
        joint, (unit, _) = scipy.linalg.matrix_balance(joint, permute=False, separate=True)
        return scipy.linalg.expm(joint) * unit[:, None] / unit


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
        raise bad_argument(
            "delay",
            f"expected at most {most} steps, which is {most * dt:g}, got {delay.max():g}. "
            "Check its unit, or sample the plant more slowly.",
        )
    if not continuous and (in_steps(delay, dt) % 1).any():
        raise bad_argument(
            "delay",
            f"expected whole steps of {dt:g} for a discrete plant, got {delay.tolist()}. "
            "Round it, or pass the continuous plant, which can be late by any part of a step.",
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
