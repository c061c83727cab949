"""The matrices that exported code runs on."""

from __future__ import annotations

import numpy as np

from wlq.controllers.base import BaseController, realization_of, stepper_of
from wlq.numerics.linalg.dense import Array


def tables_of(controller: BaseController, plans: bool = True) -> dict[str, Array]:
    """Return the stepper's matrices, with the columns and rows that `c/law.c` describes."""
    realization = realization_of(controller)
    stepper = stepper_of(controller)
    p = stepper.p
    m = stepper.m
    size = stepper.size
    to_target = stepper.targets.matrix
    last = np.arange(size)[stepper.state.last_control]
    own = np.setdiff1d(np.arange(size), last)

    def aimed(X: Array) -> Array:
        """Replace the columns on [target; 1] by those on [set point; 1]."""
        before, target, one = np.split(X, [-len(to_target) - 1, -1], axis=-1)
        return np.concatenate([before, target @ to_target, one], axis=-1)

    def known(X: Array) -> Array:
        X = aimed(X)
        return X[..., np.r_[:p, p + own, p + size : X.shape[-1], p + last]]

    theta = known(stepper.matrix)[..., np.r_[:m, m + own], :-m]
    tables = {
        "theta": theta.reshape(-1, *theta.shape[-2:]),
        "feed": stepper.feed[own],
        "expected": known(stepper.expected)[:, p:-m],
        "default": stepper.targets.origin,
        "covered": stepper.targets.covered,
        "idle": np.clip(0.0, *stepper.range) if stepper.range else np.zeros(m),
    }
    if own.size or stepper.range:
        tables["resting"] = aimed(stepper.steady_reading)
        tables["first"] = aimed(np.stack(stepper.starts))[:, np.r_[own, last]]
    if realization.limits and stepper.range:
        tables["range"] = np.array([*stepper.range, realization.limits.bounds.rate])
    if stepper.sensors is not None:
        tables["sensors"] = stepper.sensors
    if stepper.preview is not None:
        tables["preview"] = stepper.preview
    governor = stepper.governor
    if governor:
        tables["steady"] = known(governor.steady)
        tables["allowed"] = governor.bounds
        tables["towards"] = governor.towards
    plan = stepper.program if plans else None
    if plan:
        free = known(plan.free)
        tables |= {
            "free": free if stepper.foreseen is None else np.hstack([free, stepper.foreseen]),
            "forced": plan.forced,
            "bounds": np.column_stack([plan.low, plan.high]),
            "give": plan.give,
            "slack": plan.slack,
            "holds": plan.holds,
            "whitened": plan.first,
        }
    return {name: X for name, X in tables.items() if X.size}
