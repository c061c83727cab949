"""Monte Carlo runs of a closed loop."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wlq.analysis.runs import Draws, closed, run
from wlq.analysis.trajectories import Simulation
from wlq.controllers.adversary import Adversary
from wlq.disturbances.sources import Source, as_source
from wlq.errors import InputError, ShapeError
from wlq.numerics.game.law import Law
from wlq.plants.signals import matched, require_timebase
from wlq.problems.problem import Problem, engine_of
from wlq.support import checks
from wlq.support.allocation import require_memory, within_memory

_RUNS = 1000
_STEPS = 200


def simulate(
    problem: Problem,
    controller: Any,
    disturbance: Any = None,
    *,
    runs: int = _RUNS,
    steps: int | None = None,
    x0: ArrayLike | None = None,
    seed: checks.Seed = None,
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

    Returns
    -------
    Simulation
        The trajectories and their costs.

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
    engine, rng = engine_of(problem), checks.generator(seed)
    loop = closed(engine, controller)
    system, law = engine.system, loop.law
    n, m, k = system.nstates, system.ncontrols, system.ndisturbances
    if isinstance(runs, float) and np.isfinite(runs):
        require_memory(runs * (n + m + k), f"runs={runs}")  # More useful, for runs=1e9.
    runs = checks.count("runs", runs)
    steps = None if steps is None else checks.count("steps", steps)

    adversary = disturbance if isinstance(disturbance, Adversary) else None
    samples = adversary._samples if adversary else engine.samples if disturbance is None else None
    source = samples.draw if samples else as_source("disturbance", disturbance, k)
    if source is None:
        source, runs, steps = _replay(disturbance, k, runs, steps)
    steps = steps or problem.horizon or _STEPS
    model = samples.forecast._model if samples and samples.forecast else None
    require_memory(
        runs
        * (
            (steps + 5) * (n + m + k + (n + m if loop.limited else 0))
            + 7 * law.order
            + 3 * (len(model.F) if model else 0)
            + 3 * len(law.C)
        ),
        f"{runs} runs of {steps} steps",
    )
    if adversary:
        _require_fit(adversary, problem, law)
    lengths = {
        "controller": len(law.Theta) if law.Theta.ndim == 3 else None,
        "plant": system.horizon,
        "weights": len(loop.weight) if loop.weight.ndim == 3 else None,
        "reference": None if loop.reference is None else len(loop.reference.u),
        "adversary": adversary._horizon if adversary else None,
        "samples": len(samples.rows) if samples and samples.per_stage else None,
    }
    for name, length in lengths.items():
        if length is not None and length < steps:
            raise InputError(
                f"steps: expected at most the {length} stages of the {name}, got {steps}."
            )

    x0 = loop.x0 if x0 is None else x0
    start = checks.shaped("x0", x0, (n,), (n, 1), (n, runs)).reshape(n, -1)
    with np.errstate(over="ignore", invalid="ignore"), within_memory():
        signals = np.zeros((steps + 1, n + m + k, runs))
        signals[0, :n] = start
        costs, corrections = run(
            system,
            loop if steps == engine.horizon else loop._replace(Qf=None),
            Draws(source, model, adversary),
            signals,
            rng,
        )
    if not np.isfinite(costs).all() or not np.isfinite(signals[-1]).all():
        signals[np.isnan(signals)] = costs[np.isnan(costs)] = np.inf
    return Simulation(system, signals.transpose(1, 2, 0), costs, corrections, loop)


def _replay(recorded: Any, k: int, runs: int, steps: int | None) -> tuple[Source, int, int]:
    """Return a source that plays an array back, with its numbers of runs and steps."""
    w = checks.shaped("disturbance", recorded, (k, "runs", "steps"))
    if runs not in (_RUNS, w.shape[1]) or (steps or 0) > w.shape[2]:
        raise ShapeError(
            f"disturbance: expected shape ({k}, {runs}, {steps or 'steps'}) to match runs and "
            f"steps, got {w.shape}."
        )
    return lambda _rng, _runs, t: w[:, :, t].T, w.shape[1], steps or w.shape[2]


def _require_fit(adversary: Adversary, problem: Problem, law: Law) -> None:
    ours, theirs = (
        (system.nstates, system.ncontrols, system.ndisturbances)
        for system in (problem.system, adversary.system)
    )
    if ours != theirs:
        raise ShapeError(
            f"disturbance: expected an adversary with (n, m, k) = {ours}, got {theirs}."
        )
    if adversary._order not in (0, law.order):
        raise ShapeError(
            f"disturbance: expected an adversary for a controller of order {law.order}, got one "
            f"for order {adversary._order}. Use problem.worst_case(controller, ...).adversary."
        )
    for key in "xuw":
        order = matched("disturbance", adversary.system._labels[key], problem.system._labels[key])
        if order != sorted(order):
            raise InputError(
                "disturbance: expected an adversary for this plant, got one whose signals are in "
                "another order. Use problem.worst_case(controller, ...).adversary."
            )
    require_timebase(problem.system.dt, adversary.system.dt, "disturbance")
