"""What a control course draws of a loop: its sensitivity, its response and its poles."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import control
import numpy as np

from wlq.controllers.closed_loop import ClosedLoop
from wlq.controllers.given import AnyController
from wlq.errors import WlqError
from wlq.numerics.game.law import Law
from wlq.numerics.game.penalty import FAILURES
from wlq.numerics.linalg.dense import TINY, Array, identity
from wlq.numerics.statistics.moments import Moments
from wlq.pipeline.baselines import H_INFINITY_MULTIPLE
from wlq.pipeline.evaluation import cost_range, expected_cost, feedback_of
from wlq.pipeline.plant import AugmentedPlant
from wlq.pipeline.solving import solve
from wlq.pipeline.specifications import Ambiguity
from wlq.plants.data import details
from wlq.plots.loops import Sweep
from wlq.support.progress import progress_bar

_SIGNALS = 2
_FEWEST_STEPS, _MOST_STEPS = 30, 3000
_SETTLED = 0.02
_RADII = np.geomspace(0.01, 1000, 26)
"""Designs are traced at these multiples of the radius at which they are judged."""


class Responses(NamedTuple):
    """A closed loop's linear part. One that varies in time is taken at its first stage."""

    sensitivity: control.StateSpace
    """At the plant's input."""
    response: control.StateSpace
    """From `push` to `signals`."""
    push: str
    signals: list[str]
    gain: Array
    """From what is read to the first control, within the step, with the sign of K."""


def responses_of(plant: AugmentedPlant, controller: AnyController) -> Responses:
    """Close the loop. It is pushed by its first disturbance or, on a model, by a load."""
    system, closed = plant.system, ClosedLoop(plant.lagged, feedback_of(plant, controller))
    m, p = system.ncontrols, min(len(system.C) - details(system).measured, _SIGNALS)
    x, u = closed.signals[: system.nstates], closed.signals[-m:]
    y, push, entry = system.C @ x + system.D @ u, system.disturbance_labels[0], closed.disturbance
    if details(system).innovations:  # Those are its only disturbances.
        push, entry = f"a load on {system.control_labels[0]}", closed.load

    def loop(B: Array, C: Array, D: Array | float) -> control.StateSpace:
        return control.ss(closed.F, B, C, D, system.dt, remove_useless_states=False)

    return Responses(
        loop(closed.load, u, identity(m)),
        loop(entry[:, :1], np.vstack([y[:p], u[:1]]), 0),
        push,
        [*system.output_labels[:p], system.control_labels[0]],
        -closed.law.Theta[0, : len(closed.law.C)],
    )


def sensitivities(loops: dict[str, Responses]) -> tuple[Array, dict[str, Array]]:
    """Return frequencies, and the largest singular value of each stable loop's S at them."""
    poles = np.concatenate([loop.sensitivity.poles() for loop in loops.values()])
    slowest = abs(poles - 1)[abs(poles - 1) > 1e-5].min(initial=0.3)
    angles = np.union1d(np.geomspace(slowest / 10, np.pi, 300), np.angle(poles[poles.imag > 0]))
    angles, found = angles[angles >= slowest / 10], {}
    for name, loop in loops.items():
        S = loop.sensitivity(np.exp(1j * angles), squeeze=False).transpose(2, 0, 1)
        found[name] = np.linalg.norm(S, 2, axis=(1, 2))
    return angles / next(iter(loops.values())).sensitivity.dt, found


def step_responses(loops: dict[str, Responses]) -> tuple[Array, dict[str, Array]]:
    """Return times, and each loop's response by (signal, time), until all have nearly settled."""
    time, found, steps = np.arange(_MOST_STEPS), {}, _FEWEST_STEPS
    for name, loop in loops.items():
        dt = loop.response.dt
        found[name] = y = control.forced_response(loop.response, dt * time, 1.0, squeeze=False).y
        moves = abs(np.diff(y) - np.diff(y)[:, -1:])  # A mode that drifts ends as a ramp.
        left = moves[:, ::-1].cumsum(axis=1)[:, ::-1]
        steps = max(steps, int(1.3 * (left > _SETTLED * left[:, :1] + TINY).any(axis=0).sum()))
    return dt * time[:steps], {name: y[:, :steps] for name, y in found.items()}


def tradeoff(plant: AugmentedPlant, radius: float, dearest: float, progress: bool) -> Array:
    """Return minimax's nominal and worst-case cost, a row for each penalty from LQG's to H∞'s.

    The curve is cut short once its nominal cost is well past `dearest`.
    """
    spread = np.sqrt(np.trace(plant.samples.moments.over(plant.scale).covariance.T).mean())
    radii, last = np.append(0, _RADII * (radius or spread or 1.0)), None
    costs, least = [], H_INFINITY_MULTIPLE * plant.critical_penalty
    with progress_bar("Tracing", len(radii), progress, if_slow=True) as tick:
        for trial in radii:
            with suppress(WlqError, *FAILURES):
                result = solve(plant, Ambiguity(None, trial))
                if last := result.saddle.penalty < least or result.at_boundary:
                    result = solve(plant, Ambiguity(max(least, result.saddle.penalty)))
                costs.append(cost_range(plant, feedback_of(plant, result.controller), radius))
            tick()
            if last or (costs and costs[-1][0] > 2 * dearest):
                break
    return np.reshape(costs, (-1, 2))


def shifts(plant: AugmentedPlant, laws: dict[str, Law], radius: float) -> dict[str, Sweep]:
    """Return each law's cost as the disturbance leaves its samples in each of three ways.

    The mean moves in the first disturbance. The radius is marked by the Gelbrich distance.
    """
    mean, S = plant.moments
    k, unit = mean.shape[-1], np.ones(mean.shape[-1]) if plant.scale is None else plant.scale
    spread = float(np.sqrt(np.trace(S.T).mean()))
    distances, poles = np.linspace(0, 2 * (radius or spread or 1.0), 25), np.linspace(0, 0.95, 20)

    def costs(cases: list[tuple[AugmentedPlant, Array, Array]]) -> dict[str, Array]:
        return {
            name: np.array(
                [
                    expected_cost(each, law, Moments(*X).over(1 / unit), plant.forecast)
                    for each, *X in cases
                ]
            )
            for name, law in laws.items()
        }

    wider = [(1 + d / spread) ** 2 * S if spread else S + d**2 / k * identity(k) for d in distances]
    # A forecast with the pole ρ is at the squared distance 2 (1 − √(1 − ρ²)) tr S from the samples.
    left = 1 - radius**2 / (2 * spread**2 + TINY)
    return {
        "Shift of the mean": Sweep(
            distances, costs([(plant, mean + d * identity(k)[0], S) for d in distances]), radius
        ),
        "Growth of the RMS spread": Sweep(
            distances, costs([(plant, mean, X) for X in wider]), radius
        ),
        "Correlation from step to step": Sweep(
            poles,
            costs([(replace(plant, correlation=pole), mean, S) for pole in poles]),
            np.sqrt(1 - max(left, 0) ** 2),
        ),
    }
