"""Monte Carlo runs of a closed loop."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wlq.analysis.runs import Draws, Loop, Runs, Scenario, closed
from wlq.analysis.trajectories import Simulation
from wlq.controllers.adversary import Adversary, policy_of
from wlq.disturbances.sources import Source, as_source
from wlq.errors import ShapeError, bad_argument
from wlq.numerics.linalg.dense import Array
from wlq.plants.data import details, origin_of
from wlq.plants.signals import matched, require_timebase
from wlq.plants.system import System
from wlq.plants.targets import Targets
from wlq.problems.problem import Problem, plant_of
from wlq.support import checks
from wlq.support.allocation import require_memory, within_memory
from wlq.support.progress import progress_bar

_RUNS = 1000
"""By default. The mean cost then has an error of about 3% of the runs' deviation."""

_STEPS = 200
"""By default, for a problem with no horizon. A guess at what shows a transient."""


def simulate(
    problem: Problem,
    controller: Any,
    disturbance: Any = None,
    *,
    runs: int = _RUNS,
    steps: int | None = None,
    x0: ArrayLike | None = None,
    seed: checks.Seed = None,
    setpoint: Any = None,
    measured: ArrayLike | None = None,
    applied: Callable[[Array, int], ArrayLike] | ArrayLike | None = None,
    missing: ArrayLike | None = None,
    progress: bool = True,
) -> Simulation:
    """Run a closed loop many times at once.

    Under output feedback, the measurements get normal noise of the problem's covariance.

    Parameters
    ----------
    problem : problem
        Gives the plant, the cost and the samples.
    controller : controller
        A `LimitedController`, or any that `worst_case` takes.
    disturbance : optional
        None redraws the problem's samples or, with a memory, adds redrawn errors to the forecast,
        from a past at its mean. It may also be an `Adversary`; a frozen SciPy
        distribution, of dimension k or drawn for each entry; a function ``(rng, runs, t)`` that
        returns a (runs, k) array; or an array (k, runs, steps) to replay, which then sets the
        numbers of runs and steps.
    runs : int, optional
        The number of runs.
    steps : int, optional
        The length of a run. The default is the horizon, or 200 for an average cost.
    x0 : (n,) or (n, runs) array_like, optional
        The initial state. The default is the problem's, or zero.
    seed : int or numpy.random.Generator, optional
        The source of randomness.
    setpoint : (p,) or (p, steps) array_like or mapping, optional
        The set points, as in `step`, or a column of them for each step. The cost is then on the
        distance from them. A controller with a preview sees the columns to come.
    measured : (d,) or (d, steps) array_like, optional
        The values of an identified model's measured disturbances, in place of random ones.
    applied : callable or (m, steps) array_like, optional
        What the actuator really does, which the controller is told: a function ``(u, t)`` of the
        (m, runs) controls, or the controls themselves, with NaN wherever it obeys.
    missing : (steps,) or (p, steps) array_like of bool, optional
        The steps, after the first, whose reading is lost. With a row for each of the controller's
        sensors, only those that are marked are lost.
    progress : bool, optional
        Whether a long simulation shows a progress bar in a terminal or a notebook.

    Returns
    -------
    Simulation
        The trajectories and their costs.

    See Also
    --------
    compare, backtest, Simulation.plot

    Examples
    --------
    >>> problem = wlq.examples.double_integrator(horizon=50)
    >>> solution = problem.solve(radius=0.2)
    >>> result = wlq.simulate(problem, solution.controller, solution.adversary, seed=0)
    >>> result.states.shape
    (2, 1000, 51)
    >>> bool(abs(result.costs.mean() / solution.guaranteed_cost - 1) < 0.05)
    True
    """
    plant = plant_of(problem)
    rng = checks.generator(seed)
    loop = closed(plant, controller)
    system = plant.system
    law = loop.law
    n = loop.plant.nstates
    m = system.ncontrols
    k = system.ndisturbances
    if isinstance(runs, float) and np.isfinite(runs):
        require_memory(runs * (n + m + k), f"runs={runs}")  # More useful, for runs=1e9.
    runs = checks.count("runs", runs)
    steps = None if steps is None else checks.count("steps", steps)

    adversary = disturbance if isinstance(disturbance, Adversary) else None
    policy = policy_of(adversary) if adversary else None
    samples = plant.samples if disturbance is None else None
    if policy:
        samples = policy.samples
    source = samples.draw if samples else as_source("disturbance", disturbance, k)
    if source is None:
        source, runs, steps = _replay(disturbance, k, runs, steps)
    given = {"setpoint": setpoint, "measured": measured, "applied": applied, "missing": missing}
    steps = steps or problem.horizon or _length(system, **given) or _STEPS
    model = samples.model if samples and samples.forecast else None
    trajectories = (steps + 5) * (n + m + k + (n + m if loop.limits else 0))
    states = 7 * law.order + 3 * (len(model.F) if model else 0) + 3 * len(law.C)
    require_memory(runs * (trajectories + states), f"{runs} runs of {steps} steps")
    if adversary:
        _require_fit(adversary, loop)
    lengths = {
        "controller": len(law.Theta) if law.Theta.ndim == 3 else None,
        "plant": system.horizon,
        "weights": len(loop.weight) if loop.weight.ndim == 3 else None,
        "reference": None if loop.reference is None else len(loop.reference.u),
        "adversary": policy.horizon if policy else None,
        "samples": len(samples.rows) if samples and samples.per_stage else None,
    }
    for name, length in lengths.items():
        if length is not None and length < steps:
            raise checks.invalid("steps", f"at most the {length} stages of the {name}", steps)

    own = system.nstates
    scenario = _scenario(system, steps, len(law.C) - details(system).measured, **given)
    x0 = loop.x0[:own] if x0 is None else x0
    start = checks.shaped("x0", x0, (own,), (own, 1), (own, runs)).reshape(own, -1)
    bar = progress_bar("Simulating", steps, progress, if_slow=True)
    with np.errstate(over="ignore", invalid="ignore"), within_memory(), bar as tick:

        def counted(rng: np.random.Generator, runs: int, t: int) -> Array:
            tick()
            return source(rng, runs, t)

        signals = np.zeros((steps + 1, n + m + k, runs))
        draws = Draws(counted, model, policy)
        signals[0, :own] = start
        loop = loop if steps == plant.horizon else loop._replace(Qf=None)
        costs, corrections = Runs(system, loop, draws, scenario, signals).run(rng)
    if not np.isfinite(costs).all() or not np.isfinite(signals[-1]).all():
        signals[np.isnan(signals)] = costs[np.isnan(costs)] = np.inf
    return Simulation(system, signals.transpose(1, 2, 0), costs, corrections, loop, scenario)


def _length(system: System, **given: Any) -> int | None:
    """Return the number of steps that some argument has a value for, if any has."""
    sizes = {"measured": details(system).measured, "applied": system.ncontrols, "missing": 1}
    sizes["setpoint"] = len(system.C) - details(system).measured - details(system).integrators
    for name, value in given.items():
        for part in value.values() if isinstance(value, Mapping) else [value]:
            with suppress(ValueError):
                shape = np.shape(part)
                size = 1 if part is not value else sizes[name]
                if (len(shape) == 2 or (len(shape) == 1 and size == 1)) and shape[-1] > 1:
                    return shape[-1]
    return None


def _scenario(
    system: System,
    steps: int,
    sensors: int,
    *,
    setpoint: Any,
    measured: Any,
    applied: Any,
    missing: Any,
) -> Scenario:
    """Check the arguments that say what happens around the controller."""
    m = system.ncontrols
    count = details(system).measured

    def by_step(name: str, value: Any, size: int) -> Array:
        return checks.trajectory(name, value, size, steps, steps + 1)

    if isinstance(setpoint, Mapping):
        targets = Targets(system)
        paths = np.vstack([by_step("setpoint", value, 1) for value in setpoint.values()])
        unique, back = np.unique(paths, axis=1, return_inverse=True)
        found = [targets.target(dict(zip(setpoint, values, strict=True))) for values in unique.T]
        setpoint = targets.shown @ np.transpose(found)[:, back.ravel()]
    elif setpoint is not None:
        origin = Targets(system).origin
        setpoint = by_step("setpoint", setpoint, len(origin)) - origin[:, None]
    if measured is not None:
        if not count:
            raise bad_argument(
                "measured", "expected none, as the plant has no measured disturbances."
            )
        measured = by_step("measured", measured, count) - origin_of(system)[0][-count:, None]
    if missing is not None:
        lost = checks.shaped("missing", missing, (steps,), (steps, 1), (sensors, steps))
        missing = np.broadcast_to(lost.reshape(-1, steps) != 0, (sensors, steps))
    scenario = Scenario(setpoint, measured, None, missing)
    if applied is None:
        return scenario
    if callable(applied):
        return scenario._replace(
            applied=lambda u, t: checks.shaped("applied", applied(u, t), u.shape)
        )
    obeys = by_step("applied", np.not_equal(applied, applied), m)[..., None] != 0
    manual = by_step("applied", np.nan_to_num(applied), m)[..., None]
    return scenario._replace(applied=lambda u, t: np.where(obeys[:, t], u, manual[:, t]))


def _replay(recorded: Any, k: int, runs: int, steps: int | None) -> tuple[Source, int, int]:
    """Return a source that plays an array back, with its numbers of runs and steps."""
    w = checks.shaped("disturbance", recorded, (k, "runs", "steps"))
    if runs not in (_RUNS, w.shape[1]) or (steps or 0) > w.shape[2]:
        raise bad_argument(
            "disturbance",
            f"expected shape ({k}, {runs}, {steps or 'steps'}) to match runs and "
            f"steps, got {w.shape}.",
            ShapeError,
        )
    return lambda _rng, _runs, t: w[:, :, t].T, w.shape[1], steps or w.shape[2]


def _require_fit(adversary: Adversary, loop: Loop) -> None:
    plant = loop.plant
    law = loop.law
    order = policy_of(adversary).order
    both = plant, adversary.system
    ours, theirs = ((each.nstates, each.ncontrols, each.ndisturbances) for each in both)
    if ours != theirs:
        expected = f"an adversary with (n, m, k) = {ours}"
        raise bad_argument("disturbance", f"expected {expected}, got {theirs}.", ShapeError)
    if order not in (0, law.order):
        raise bad_argument(
            "disturbance",
            f"expected an adversary for a controller of order {law.order}, got one "
            f"for order {order}. Use problem.worst_case(controller, ...).adversary.",
            ShapeError,
        )
    for key in "xuw":
        given = details(adversary.system).labels[key]
        places = matched("disturbance", given, details(plant).labels[key])
        if places != sorted(places):
            raise bad_argument(
                "disturbance",
                "expected an adversary for this plant, got one whose signals are in "
                "another order. Use problem.worst_case(controller, ...).adversary.",
            )
    require_timebase(plant.dt, adversary.system.dt, "disturbance")
