"""From a law and its limits to the quadratic program that corrects it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wlq.controllers.bounds import Limits, signal_origins, signal_rows
from wlq.controllers.governor import Governor
from wlq.numerics.game.law import Law
from wlq.numerics.linalg.dense import Array, identity, padded
from wlq.numerics.synthesis.mpc import Program, Rows, interpolation, predicted, program
from wlq.numerics.synthesis.preview import foreseen
from wlq.plants.data import details, spreads_of
from wlq.plants.system import System
from wlq.plants.targets import Targets

_CLEARANCE = 0.5
"""A set point stays clear of a tightened limit by this fraction of the tightening. A guess."""

_UNMOVED = 1e-9
"""A signal that set points move by less, relative to the others, is moved by rounding alone."""


class InputMaps(NamedTuple):
    """Maps on a stepper's input, [y; z; target; 1]."""

    deviation: Array
    """To the law's own input, [y; ξ; 1], which is measured from the target."""
    target: Array
    last_control: Array


class Plan(NamedTuple):
    """What keeps a loop within its limits."""

    program: Program | None = None
    governor: Governor | None = None
    """Keeps the set point clear of the soft limits, if it could cross any."""
    foreseen: Array | None = None
    """With a preview, what the profile's changes add to the program's free response."""


def planned(
    plant: System, law: Law, limits: Limits, maps: InputMaps, preview: Array | None
) -> Plan:
    """Predict the limited signals, with and without corrections, and bound them."""
    bounds = limits.bounds
    if not bounds.restricts:
        return Plan()
    width = maps.deviation.shape[1]
    steps = limits.steps
    has_tail = len(limits.knots) > bounds.horizon
    weights = interpolation(limits.knots, steps[-1], held=has_tail)

    def responses(signals: Array, times: Array) -> tuple[Array, Array]:
        """Return some signals' response to the input and any profile, and to corrections."""
        expected = expected_signals(plant, law)[signals]
        ahead = predicted(law, expected, weights, times)
        on_input, forced = np.split(ahead, [len(maps.deviation)], axis=-1)
        free = on_input @ maps.deviation + signal_rows(plant)[signals] @ maps.target
        free[..., -1] += signal_origins(plant)[signals]
        if preview is not None:
            every_step = np.arange(times[-1] + 1)
            on_input = predicted(law, expected, weights[:, :0], every_step)
            on_target = on_input @ maps.deviation @ maps.target.T + signal_rows(plant)[signals]
            added = foreseen(on_target @ Targets(plant).matrix, preview, times)
            free = np.concatenate([free, added], axis=-1)
        return free, forced

    # A rate needs the step before each one that is checked.
    times = np.union1d(steps, steps[1:] - 1)
    free, forced = responses(plant.nstates + np.arange(plant.ncontrols), times)
    last_control = padded(maps.last_control, 0, free.shape[-1] - width)
    free_moves = np.diff(free, axis=0, prepend=last_control[None])
    forced_moves = np.diff(forced, axis=0, prepend=0)
    on_controls = [
        (free, forced, *bounds.on_controls(plant)),
        (free_moves, forced_moves, -bounds.rate, bounds.rate),
    ]

    # Limits on the controls are hard within the horizon, and soft in the tail beyond it.
    near = times < bounds.horizon
    far = np.isin(times, steps) & ~near & has_tail
    parts = []
    for free, forced, low, high in on_controls:
        parts.append(Rows(free[near], forced[near], low, high))
        parts.append(Rows(free[far], forced[far], low, high).soft(0 * times[far], on_controls=True))
    soft = Rows(*responses(bounds.soft(plant), steps), limits.low, limits.high)
    parts.append(soft.soft(steps if has_tail else None))

    governor = None
    if has_tail and soft.free.size:
        governor = _governor(plant, limits, soft.free[-1, :, :width], maps.target)
    whole = program(limits.H, weights.sum(axis=0), parts)
    on_input, on_changes = map(np.ascontiguousarray, np.hsplit(whole.free, [width]))
    return Plan(whole._replace(free=on_input), governor, None if preview is None else on_changes)


def _governor(plant: System, limits: Limits, steady: Array, target: Array) -> Governor | None:
    """Return the reference governor, given the maps to the soft signals' steady values."""
    targets = Targets(plant)
    soft = limits.bounds.soft(plant)
    unit = spreads_of(plant)[0][: len(targets.names)]
    slopes = steady @ target.T @ targets.matrix * unit
    # A signal counts if, by the end of the plan, it has gone half way to its new steady value.
    sizes = np.linalg.norm(signal_rows(plant)[soft] @ targets.matrix * unit, axis=1)
    moved = (np.linalg.norm(slopes, axis=1) > sizes / 2) & (sizes > _UNMOVED * sizes.max())
    if not moved.any():
        return None

    ends = np.array([limits.bounds.low[soft], limits.bounds.high[soft]])
    tight = np.array([limits.low[-1], limits.high[-1]])
    ends = np.where(np.isfinite(ends), tight + _CLEARANCE * (tight - np.nan_to_num(ends)), ends)
    have_crossed = ends[0] > ends[1]
    ends[:, have_crossed] = tight[:, have_crossed].mean(axis=0)
    towards = slopes[moved] * unit / (slopes[moved] ** 2).sum(axis=1, keepdims=True)
    is_identified = details(plant).innovations > 0
    return Governor(steady[moved], ends.T[moved], towards, targets.matrix, is_identified)


def expected_signals(plant: System, law: Law) -> Array:
    """Return the states, controls and outputs as maps on [y; ξ; 1; v], by the law's estimate."""
    assert law.estimator is not None
    n, m = plant.B.shape
    x = padded(law.estimator[:n], 0, m)
    u = np.hstack([law.Theta[:m], identity(m)])
    return signal_rows(plant) @ np.vstack([x, u])
