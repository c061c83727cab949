"""Design again, for a plant that has changed."""

from __future__ import annotations

from typing import Any

import numpy as np

from wlq.analysis.findings import RETUNABLE, finding_of
from wlq.analysis.loop_logs import LoopLog, loop_log
from wlq.errors import bad_argument
from wlq.identification.fitting import model_of_runs
from wlq.identification.model import Model, identification_of
from wlq.identification.records import Run
from wlq.numerics.identification.changes import VALVE_FAULTS, undone
from wlq.pipeline.evaluation import feedback_of
from wlq.pipeline.failures import explained
from wlq.pipeline.performance import Performance
from wlq.plants.data import time_unit
from wlq.problems.problem import plant_of
from wlq.problems.solution import Solution, compared
from wlq.support import checks
from wlq.support.display import Sheet
from wlq.workflows.design import design

_FAULTS = (*VALVE_FAULTS, "frozen", "noise")

_MOST_ROWS = 10_000
"""The latest so many rows are used of the new log. More would only cost time."""


def retune(
    solution: Solution[Any],
    log: Any,
    *,
    setpoint: Any = None,
    seed: checks.Seed = None,
    progress: bool = True,
) -> Solution[Any]:
    """Design again, with the same specifications and form, for the plant since its last change.

    The new model is fitted to the new log, together with the old one as the changed plant would
    have given it. So the old model speaks wherever the new log is silent.

    Parameters
    ----------
    solution : Solution
        The design that is running, on a `Model`.
    log, setpoint : optional
        As in `check`.
    seed, progress : optional
        As in `design`.

    Returns
    -------
    Solution
        It prints beside the old design, both on the new model. To hand over with no bump, give its
        controller's first step the control that is `applied`.

    Raises
    ------
    InputError
        If the cause is a valve or a sensor, or the log shows nothing new.

    See Also
    --------
    check
    """
    if not (isinstance(solution, Solution) and hasattr(solution.problem, "model")):
        raise checks.invalid("solution", "a Solution for a Model", solution)
    problem = solution.problem
    with explained(problem.system):
        model = _changed_model(problem.model, loop_log(solution, log, setpoint, progress))
    asked = dict(solution.specifications)
    if asked["confidence"] is None:
        del asked["confidence"]
    if not plant_of(problem).defaults.free_weight:
        asked |= {"R": problem.R, "moves": problem.moves}
    if problem.model_error != identification_of(problem.model).uncertainty.model_error:
        asked["model_error"] = problem.model_error
    new = design(model, problem.Q, **asked, seed=seed, progress=progress)
    with explained(problem.system):
        return compared(new, _side_by_side(solution, new))


def _changed_model(model: Model, loop: LoopLog) -> Model:
    system, old_runs, *_ = identification_of(model)
    changes = loop.diagnosis.changes
    for change in changes:
        if change.kind in _FAULTS:
            finding = finding_of(change, system, loop.first_row)
            raise bad_argument(
                "log", f"the cause is {finding.signal}, and not the tuning. {finding.advice}"
            )
    changes = [change for change in changes if change.kind in RETUNABLE]
    if not changes:
        remedy = "Keep the design."
        if not loop.diagnosis.can_tell:
            remedy = "It has too few steps of the set point to tell, so log some more."
        raise bad_argument(
            "log", f"it shows nothing new: no change of gain, delay or dynamics. {remedy}"
        )

    runs = []
    for u, y in old_runs:
        u = u.copy()
        for change in changes:
            u[:, change.signal] = undone(u[:, change.signal], change)
        runs.append(Run(u, y))
    u, y = loop.runs[loop.longest]
    last = max(change.row for change in loop.diagnosis.changes)
    since = np.s_[max(last, len(u) - _MOST_ROWS) :]
    return model_of_runs(model, [*runs, Run(u[since], y[since])])


def _side_by_side(old: Solution[Any], new: Solution[Any]) -> Sheet:
    plant = plant_of(new.problem)
    dt = float(plant.system.dt)
    columns = []
    for solution in old, new:
        loop = Performance(plant, feedback_of(plant, plant.as_controller(solution.controller)))
        column = ["unstable"] * 3
        if loop.stable:
            outputs = loop.load_response[:, : len(plant.targets.held)]
            figures = loop.peak_sensitivity(exact=True), abs(outputs).sum() * dt
            column = [f"{figure:.3g}" for figure in (*figures, loop.control_noise.max())]
        columns.append([*column, repr(solution.controller).strip("<>")])
    error = f"IAE after a unit load{time_unit(plant.system).replace(' ', ', times ')}"
    names = "peak sensitivity", error, "noise on the controls", "controller"
    return Sheet(
        "Both on the new model", list(zip(names, *columns, strict=True)), ("", "Old", "New")
    )
