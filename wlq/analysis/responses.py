"""What a control course draws of a loop: its sensitivity, its response and its poles."""

from __future__ import annotations

from contextlib import suppress
from typing import NamedTuple

import control
import numpy as np

from wlq.controllers.given import AnyController
from wlq.errors import WlqError
from wlq.numerics.game.penalty import FAILURES
from wlq.numerics.linalg.dense import TINY, Array, identity, padded
from wlq.plants.data import details
from wlq.problems.seam import H_INFINITY_MULTIPLE, Engine, Wishes
from wlq.support.progress import progress_bar

_SIGNALS = 2
_FEWEST_STEPS, _MOST_STEPS = 30, 3000
_SETTLED = 0.02
_RADII = np.geomspace(0.01, 1000, 26)
"""Designs are traced at these multiples of the radius at which they are judged."""


class ClosedLoop(NamedTuple):
    """A closed loop's linear part. One that varies in time is taken at its first stage."""

    sensitivity: control.StateSpace
    """At the plant's input."""
    response: control.StateSpace
    """From `push` to `signals`."""
    push: str
    signals: list[str]
    gain: Array
    """From what is read to the first control, within the step, with the sign of K."""


def closed_loop_of(engine: Engine, controller: AnyController) -> ClosedLoop:
    """Close the loop. It is pushed by its first disturbance or, on a model, by a load."""
    (plant, _, law, *_), system = engine.loop(controller), engine.system
    law = law.first_stage() if law.Theta.ndim == 3 else law.visible()
    plant = plant.at(0)
    A, B, Xi = plant.A, plant.B, plant.Xi
    m, p = system.ncontrols, min(len(system.C) - details(system).measured, _SIGNALS)
    F, u = law.closed_matrix(A, B), -law.K[:m, :-1]
    y = padded(system.C, 0, len(F) - system.nstates) + system.D @ u
    push, entry = system.disturbance_labels[0], Xi
    if details(system).origin is not None:  # Its disturbances are only errors of prediction.
        push, entry = f"a load on {system.control_labels[0]}", B

    def loop(B: Array, C: Array, D: Array | float) -> control.StateSpace:
        return control.ss(F, padded(B, law.order, 0), C, D, system.dt, remove_useless_states=False)

    return ClosedLoop(
        loop(B, u, identity(m)),
        loop(entry[:, :1], np.vstack([y[:p], u[:1]]), 0),
        push,
        [*system.output_labels[:p], system.control_labels[0]],
        -law.Theta[0, : len(law.C)],
    )


def sensitivities(loops: dict[str, ClosedLoop]) -> tuple[Array, dict[str, Array]]:
    """Return frequencies, and the largest singular value of each stable loop's S at them."""
    poles = np.concatenate([loop.sensitivity.poles() for loop in loops.values()])
    slowest = abs(poles - 1)[abs(poles - 1) > 1e-5].min(initial=0.3)
    angles = np.union1d(np.geomspace(slowest / 10, np.pi, 300), np.angle(poles[poles.imag > 0]))
    angles, found = angles[angles >= slowest / 10], {}
    for name, loop in loops.items():
        S = loop.sensitivity(np.exp(1j * angles), squeeze=False).transpose(2, 0, 1)
        found[name] = np.linalg.norm(S, 2, axis=(1, 2))
    return angles / next(iter(loops.values())).sensitivity.dt, found


def step_responses(loops: dict[str, ClosedLoop]) -> tuple[Array, dict[str, Array]]:
    """Return times, and each loop's response by (signal, time), until all have nearly settled."""
    time, found, steps = np.arange(_MOST_STEPS), {}, _FEWEST_STEPS
    for name, loop in loops.items():
        dt = loop.response.dt
        found[name] = y = control.forced_response(loop.response, dt * time, 1.0, squeeze=False).y
        moves = abs(np.diff(y) - np.diff(y)[:, -1:])  # A mode that drifts ends as a ramp.
        left = moves[:, ::-1].cumsum(axis=1)[:, ::-1]
        steps = max(steps, int(1.3 * (left > _SETTLED * left[:, :1] + TINY).any(axis=0).sum()))
    return dt * time[:steps], {name: y[:, :steps] for name, y in found.items()}


def tradeoff(engine: Engine, radius: float, dearest: float, progress: bool) -> Array:
    """Return minimax's nominal and worst-case cost, a row for each penalty from LQG's to H∞'s.

    The curve is cut short once its nominal cost is well past `dearest`.
    """
    spread = np.sqrt(np.trace(engine.samples.moments.over(engine.scale).covariance.T).mean())
    radii, last = np.append(0, _RADII * (radius or spread or 1.0)), None
    costs, least = [], H_INFINITY_MULTIPLE * engine.critical_penalty
    with progress_bar("Tracing", len(radii), progress, if_slow=True) as tick:
        for trial in radii:
            with suppress(WlqError, *FAILURES):
                outcome = engine.solve(None, trial, Wishes())
                if last := outcome.saddle.penalty < least or outcome.at_boundary:
                    outcome = engine.solve(max(least, outcome.saddle.penalty), None, Wishes())
                costs.append(engine.costs(outcome.controller, radius, None)[:2])
            tick()
            if last or (costs and costs[-1][0] > 2 * dearest):
                break
    return np.reshape(costs, (-1, 2))
