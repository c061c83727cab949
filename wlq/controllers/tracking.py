"""A law about the origin, moved to a set point."""

from __future__ import annotations

import control
import numpy as np

from wlq.controllers import wiring
from wlq.errors import InputError
from wlq.numerics.game.law import Law
from wlq.numerics.linalg.dense import Array
from wlq.plants.inverses import exact_solution
from wlq.plants.signals import numbered, ports, step_at
from wlq.plants.system import System


def tracking_system(plant: System, law: Law, name: str | None) -> control.NonlinearIOSystem:
    """Apply a law to the error from (xd, ud), and sum that error in the plant's integrators.

    A controller with a memory starts at ξ = Sy, and its state is kept on that footing. A step of
    the set point is then not taken for a disturbance.
    """
    added, m, order = plant._integrators, plant.ncontrols, law.order
    n, p = plant.nstates - added, len(plant.C) - added
    horizon = len(law.Theta) if law.Theta.ndim == 3 else None
    summed = _summed(plant.at(0), n)

    def step(t: float, state: Array, inputs: Array) -> Array:
        xd, ud, y = np.split(inputs, [n, n + m])
        xd, now = np.append(xd, np.zeros(added)), plant.at(0)
        Theta = law.Theta[step_at(t, plant.dt, horizon)] if horizon else law.Theta
        yd, ahead = plant.C @ xd + plant.D @ ud, now.A @ xd + now.B @ ud
        ahead[n:] = 0.0
        error = np.append(y, state[order:]) - yd
        decided = Theta @ wiring.affine(error, state[:order] - law.start(yd))
        u, next_state = decided[:m], decided[m:] + law.start(plant.C @ ahead + plant.D @ ud)
        return np.concatenate([ud + u, next_state, summed @ (error - plant.D @ u)])

    inputs = numbered("xd", n) + numbered("ud", m) + ports(plant.output_labels)[:p]
    states = wiring.controller_states(order) + plant.state_labels[n:]
    return wiring.stepping_system(
        step, (inputs, ports(plant.control_labels)), states, plant.dt, name
    )


def _summed(plant: System, n: int) -> Array:
    """Return the map from the outputs, integrators included, to the integrators' next values."""
    rows = [exact_solution(plant.C.T, row) for row in plant.A[n:]]
    if any(row is None for row in rows):
        raise InputError(
            "tracking: expected integrators of what is measured, got one of something that the "
            "outputs do not show. Pass with_integrators rows of the plant's C."
        )
    return np.reshape(np.array(rows), (len(rows), len(plant.C)))
