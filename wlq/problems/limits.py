"""Give a solution's controller limits."""

from __future__ import annotations

import numpy as np

from wlq.controllers.adversary import Adversary, policy_of
from wlq.controllers.base import realization_of
from wlq.controllers.bounds import Asked, Bounds, Limits, as_bounds, signal_names, signal_rows
from wlq.controllers.closed_loop import ClosedLoop
from wlq.controllers.given import AnyController
from wlq.controllers.limited import LimitedController
from wlq.controllers.pid import from_realization
from wlq.controllers.planning import expected_signals
from wlq.controllers.stepping import Realization, Stepper
from wlq.disturbances.samples import Samples
from wlq.errors import bad_argument
from wlq.numerics.game.law import Law
from wlq.numerics.linalg.dense import TINY, Array, padded, symmetric
from wlq.numerics.synthesis.laws import back_calculation
from wlq.numerics.synthesis.mpc import cvar, expected_loop, planned_steps, predicted, settling_steps
from wlq.pipeline.evaluation import feedback_of
from wlq.pipeline.plant import AugmentedPlant
from wlq.pipeline.synthesis import predicting
from wlq.plants.data import details
from wlq.plants.system import System
from wlq.support.display import listed
from wlq.warnings import LimitWarning, SensorWarning, warn

_STEPS = 20_000
"""The length of the run from which the prediction errors are estimated."""

_FEWEST_MOVES = 20
"""The shortest default horizon, in the range that is usual for MPC."""

_MOST_MOVES = 30
"""The longest, which keeps a step quick enough for a microcontroller."""

_MOST_FOR_RATES = 60
"""A slow rate limit may need up to so many, to plan a whole swing of the control."""

_SPENT = 0.99
"""A horizon covers this fraction of the energy with which u answers a correction."""

_UNREACHED = 1e-9
"""A response that is smaller than this is still in its dead time."""

_SLOWER = 10
"""The plant is followed for at most this multiple of the time that the loop takes to settle."""

_SLOWEST = 3000
"""And for at most so many steps, since it may integrate."""


def limited(
    plant: AugmentedPlant, controller: AnyController, adversary: Adversary, P: Array, asked: Asked
) -> LimitedController:
    """Return the controller with limits, given its worst adversary and its cost-to-go."""
    system = plant.system
    feedback = feedback_of(plant, controller)
    policy = policy_of(adversary)
    reads_outputs = plant.reads_outputs
    if plant.horizon or (reads_outputs and system.D.any()):
        got = "a finite horizon" if plant.horizon else "a plant whose controls reach y at once"
        raise bad_argument(
            "with_limits",
            f"expected a solution for the average cost, in which y is read before u "
            f"acts, got {got}. Solve an AverageCostMinimax, or clip the control yourself: "
            "worst_rms() shows how near a limit is.",
        )
    own = realization_of(controller)
    lagged = plant.lagged
    sensor = plant.sensor
    bounds = as_bounds(system, sensor.output_labels, asked)
    _check_sensors(sensor, bounds)

    # A plan needs a law that predicts the plant.
    law = own.law if own.law.estimator is not None else feedback
    law = predicting(plant, law, integral=bool(own.offset_free))
    system = plant.sharing if own.offset_free else system
    sensor = system if reads_outputs else sensor
    realization = Realization(system, sensor, law._replace(C=sensor.C, V=None), preview=own.preview)
    if not (reads_outputs or own.reads_states):
        controller = from_realization(realization)

    # H = R + bᵀP̃b, where b is how a correction moves [x; η; ξ; 1].
    G = plant.samples.model.G
    n, m = lagged.B.shape
    b = padded(np.vstack([lagged.B, np.zeros((len(G), m)), feedback.windup[: policy.order]]), 1, 0)
    Xi = padded(np.vstack([lagged.Xi, G]), policy.order + 1, 0)
    H = symmetric(plant.stage.weight[n:, n:] + b.T @ P @ (b + Xi @ policy.move @ b))

    law = realization.law._replace(hidden=0) if reads_outputs else realization.law
    added = details(system).integrators
    if added:
        stepper = Stepper(realization)
        target = stepper.inputs.target.start + system.nstates
        law = back_calculation(law, stepper.matrix[:m, target - added : target])

    # The soft limits are tightened by how far the samples move each signal in the linear loop.
    rng = np.random.default_rng(0)  # The same design must always give the same controller.
    loop = ClosedLoop(lagged, plant.sensing(law))
    run = loop.replayed(_typical(plant.samples, rng), rng, settled=True, whole=True)
    x, u, known = np.hsplit(run, [n, n + m])
    signals = np.hstack([x[:, : system.nstates], u]) @ signal_rows(system).T
    if not details(system).innovations:  # A predictor's residuals say nothing of the steady load.
        _check_controls(system, bounds, u)

    # A PID is only clipped, and sensors' ranges alone need no plan either.
    if (own.gains or not bounds.restricts) and not (bounds.horizon or bounds.soft(system).size):
        bounds = bounds._replace(horizon=1)
        knots = np.arange(1)
        steps = np.arange(2)
    else:
        bounds, knots, steps = _planned(system, law, bounds)
    low, high = _tightened(system, law, bounds, steps, signals, known)
    limits = Limits(bounds, H, knots, steps, low, high)
    realization = realization._replace(
        law=law, offset_free=own.offset_free, limits=limits, gains=own.gains
    )
    return LimitedController(controller, realization)


def _planned(system: System, law: Law, bounds: Bounds) -> tuple[Bounds, Array, Array]:
    """Return the bounds with their horizon, the knots of a plan, and the steps to check."""
    tail = settling_steps(expected_loop(law)[0])
    n, m = system.B.shape
    signals = expected_signals(system, law)[np.append(n + np.arange(m), bounds.soft(system))]
    pulse = abs(predicted(law, signals, np.eye(tail + 1, 1), np.arange(tail + 1))[..., -m:])
    size = (pulse / (pulse.max(axis=0) + TINY)).max(axis=2)
    dead = int(np.argmax(size > _UNREACHED, axis=0).max())
    if not bounds.horizon:
        energy = np.cumsum((size[:, :m] ** 2).sum(axis=1))
        moves = np.clip(np.searchsorted(energy, _SPENT * energy[-1]), _FEWEST_MOVES, _MOST_MOVES)
        low, high = bounds.on_controls(system)
        slewed = np.isfinite(bounds.rate)
        if slewed.any():  # It must have time to swing right across.
            swing = ((high - low)[slewed] / bounds.rate[slewed]).max()
            moves = max(moves, min(swing, _MOST_FOR_RATES))
        bounds = bounds._replace(horizon=int(min(moves, bounds.longest(system))))
    slow = np.clip(settling_steps(system.A, 1 / np.e), tail, _SLOWER * tail)  # Of the open loop.
    return bounds, *planned_steps(bounds.horizon, max(dead - 1, 0), int(min(slow, _SLOWEST)), tail)


def _typical(samples: Samples, rng: np.random.Generator) -> Array:
    """Return a log of redrawn samples, whose mean is exactly theirs."""
    rows = samples.draw(rng, _STEPS, 0)
    model = samples.model
    rows = rows - rows.mean(axis=0) + samples.moments.mean
    return model.driven(rows, np.zeros(len(model.F))) if samples.forecast else rows


def _tightened(
    system: System, law: Law, bounds: Bounds, steps: Array, signals: Array, known: Array
) -> tuple[Array, Array]:
    """Return the soft limits, tightened by the CVaR of the linear law's prediction errors."""
    soft = bounds.soft(system)
    known = np.column_stack([known, np.ones(len(known))])[: -steps[-1]]
    ahead = predicted(law, expected_signals(system, law)[soft], np.zeros((steps[-1] + 1, 0)), steps)
    low, high = np.empty((2, len(steps), len(soft)))
    for i, (step, free) in enumerate(zip(steps, ahead, strict=True)):
        missed = signals[step : step + len(known), soft] - known @ free.T
        low[i] = bounds.low[soft] + cvar(-missed, bounds.risk)
        high[i] = bounds.high[soft] - cvar(missed, bounds.risk)
    cramped = low > high
    if cramped[: bounds.horizon + 1].any():
        names = [signal_names(system)[i] for i in soft[cramped[: bounds.horizon + 1].any(axis=0)]]
        text = (
            f"The limits on {listed(names)} are narrower than the samples' own spread, so they "
            "will be passed more often than the risk says. Widen them, or weight those signals "
            "more in Q."
        )
        warn(LimitWarning(text))
    low[cramped] = high[cramped] = (low[cramped] + high[cramped]) / 2
    return low, high


def _check_sensors(sensor: System, bounds: Bounds) -> None:
    """Warn of a range that leaves out readings of the model's own log."""
    logged = details(sensor).logged
    if bounds.sensors is None or logged is None:
        return
    for name, (low, high), (least, greatest) in zip(
        sensor.output_labels, bounds.sensors.T, logged[:2].T, strict=False
    ):
        if least < low or greatest > high:
            text = (
                f"The log of {name} ran from {least:.4g} to {greatest:.4g}, which passes its "
                f"sensor's range of {low:g} to {high:g}. A true reading outside that range would "
                "be taken as missing, and open the loop. Give all that the sensor can read."
            )
            warn(SensorWarning(text))


def _check_controls(system: System, bounds: Bounds, controls: Array) -> None:
    """Warn of hard limits that the linear law cannot live within."""
    for i, (name, u) in enumerate(zip(system.control_labels, controls.T, strict=True)):
        low = bounds.low[system.nstates + i]
        high = bounds.high[system.nstates + i]
        beyond = max(np.mean((u < low) | (u > high)), np.mean(abs(np.diff(u)) > bounds.rate[i]))
        if not low <= u.mean() <= high:
            cause = f"no control to hold the samples' mean, which takes {u.mean():.4g}"
        elif beyond > 0.5:
            cause = (
                f"no slack for the samples' own spread, which passes them in {beyond:.0%} of steps"
            )
        else:
            continue
        text = (
            f"The limits on {name} leave {cause}. A plant that is not stable by itself may be "
            "lost. Widen them, or raise R."
        )
        warn(LimitWarning(text))
