"""The figure of a tuning: its responses to a set point and a load, and its sensitivity."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from wlq.identification.model import standard_error
from wlq.numerics.game.law import Law
from wlq.numerics.linalg.dense import Array
from wlq.pipeline.performance import Performance
from wlq.pipeline.plant import AugmentedPlant
from wlq.plants.system import System
from wlq.plots.loops import Curves, plot_tuning

_SHOWN = 0.02
"""A response is drawn until it stays within this fraction of its swing."""


def tuning_figure(plant: AugmentedPlant, law: Law, replicates: list[System], figure: Any) -> Array:
    """Draw the responses to the first set point and the first load, with the jackknife's band."""
    system = plant.system
    targets = plant.targets
    loops = [Performance(plant, law)]
    for each in replicates:
        loops.append(Performance(replace(plant, system=each), law._replace(C=each.C), plant))

    def curves(axis: Array, found: list[Array]) -> Curves:
        band = 2 * standard_error(np.array(found[1:])) if replicates else 0 * found[0]
        return Curves(axis, found[0], band)

    def step(responses: list[Array]) -> Curves:
        left = abs(responses[0] - responses[0][-1])[..., 0]
        last = np.flatnonzero((left > _SHOWN * left.max(axis=0)).any(axis=1)).max(initial=8)
        t = np.arange(int(1.4 * last) + 2)
        held = [np.vstack([0 * X[:1, :, 0], X[t.clip(max=len(X) - 1), :, 0]]) for X in responses]
        return curves(np.append(0, t) * float(system.dt), held)

    outputs = [targets.names[i] for i in targets.held]
    controls = system.control_labels
    steps = {
        f"A unit step in the set point of {outputs[0]}": step(
            [X.setpoint_response() for X in loops]
        ),
        f"A unit load on {controls[0]}": step([X.load_response for X in loops]),
    }
    angles = loops[0].sensitivity()[0]
    sizes = curves(angles / system.dt, [X.sensitivity(angles)[1] for X in loops])
    return plot_tuning(steps, sizes, (outputs, controls), system.dt, figure)
