"""A new log of a design: read, diagnosed, and costed."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from wlq.analysis.findings import FEWEST_ROWS, Diagnosed, diagnosed
from wlq.analysis.logged_cost import logged_cost
from wlq.analysis.runs import loop_of, realized_cost
from wlq.controllers.base import realization_of
from wlq.controllers.closed_loop import ClosedLoop, stage_costs
from wlq.controllers.scheduled import ScheduledController
from wlq.disturbances.samples import Samples
from wlq.errors import bad_argument
from wlq.identification.model import Model, identification_of
from wlq.identification.records import Run, as_log
from wlq.identification.residuals import whitened_residuals
from wlq.messages import Message, option
from wlq.numerics.identification.changes import Change
from wlq.numerics.linalg.dense import Array
from wlq.plants.system import System
from wlq.plants.targets import Targets
from wlq.problems.problem import plant_of
from wlq.problems.solution import Solution
from wlq.support import checks
from wlq.support.display import listed
from wlq.support.progress import progress_bar
from wlq.tables.grid import same_step

_SETTLING = 100
"""A replay starts from rest, so up to so many of its first rows are not charged. A guess."""

_FEWEST_ROWS = 10
"""The mean cost of fewer rows than this says nothing."""


class LogCosts(NamedTuple):
    """What a log cost."""

    stages: Array
    rows: Array
    """The row of the log that each of those was in."""
    counted: str
    notes: tuple[str, ...] = ()
    is_covered: bool = True
    """Whether the logged loop was the one that the guarantee is for."""


class LoopLog(NamedTuple):
    """A running loop's log, and what its longest run shows."""

    runs: list[Run]
    setpoints: list[Array]
    first_row: int
    """That of the longest run, in the whole log."""
    longest: int
    diagnosis: Diagnosed


def plants_of(subject: Any) -> list[System]:
    """Return the plant of a design or a model, or each of a schedule's."""
    if isinstance(subject, Solution):
        return [subject.problem.system]
    if isinstance(subject, Model):
        return [identification_of(subject).system]
    if isinstance(subject, ScheduledController):
        return [realization_of(each).plant for each in subject.controllers]
    remedy = "A controller alone has no guarantee. Save the whole solution."
    raise checks.invalid("solution", "a Solution, a Model or a schedule", subject, remedy)


def _weights(subject: Any, system: System, run: Run) -> Array:
    """Return each local model's weight in each row."""
    if not isinstance(subject, ScheduledController):
        return np.ones((len(run.u), 1))
    value = run.y[:, system.output_labels.index(subject.by)]
    return np.column_stack([np.interp(value, subject.at, row) for row in np.eye(len(subject.at))])


def loop_log(subject: Any, log: Any, setpoint: Any, progress: bool) -> LoopLog:
    """Read a running loop's log, and look for changes in its longest run."""
    plants = plants_of(subject)
    system = plants[0]
    targets = Targets(system if len(plants) == 1 else subject.system)
    if isinstance(setpoint, Mapping):
        checks.positions("setpoint", list(setpoint), targets.names)
        defaults = dict(zip(targets.names, targets.origin.tolist(), strict=True))
        setpoint = list((defaults | dict(setpoint)).values())
    given = targets.origin.tolist() if setpoint is None else checks.one_or_several(setpoint)
    if len(given) != len(targets.names):
        expected = f"a number or a column's name for each of {listed(targets.names)}"
        raise checks.invalid("setpoint", expected, setpoint)
    columns = [each for each in given if isinstance(each, str)]
    m = system.ncontrols
    keys = system.control_labels + columns + system.output_labels
    record = as_log(log, keys, m + len(columns), None)
    if record.dt and system.dt is not True and not same_step(record.dt, system.dt):
        raise bad_argument(
            "log",
            f"expected the design's step of {system.dt:g}, got {record.dt:g}. Log each of the "
            "controller's steps, or put the log on that grid with "
            + Message("wlq.read_samples(dt=).", "--dt."),
        )
    runs = []
    setpoints = []
    for held, y in record.runs:
        logged = iter(held[:, m:].T)
        values = [
            next(logged) if isinstance(X, str) else checks.real_number("setpoint", X) for X in given
        ]
        runs.append(Run(held[:, :m], y))
        setpoints.append(np.column_stack([np.broadcast_to(X, len(y)) for X in values]))
    longest = int(np.argmax([len(run.u) for run in runs]))
    run = runs[longest]
    _require_rows(len(run.u), _FEWEST_ROWS)
    diagnosis = Diagnosed([], can_tell=False)
    if len(run.u) >= FEWEST_ROWS:
        with progress_bar("Checking", None, progress, if_slow=True) as tick:
            diagnosis = diagnosed(plants, _weights(subject, system, run), run, tick)
    return LoopLog(runs, setpoints, sum(len(X.u) for X in runs[:longest]), longest, diagnosis)


def _require_rows(count: int, fewest: int) -> None:
    if count < fewest:
        raise bad_argument("log", f"it is too short: expected at least {fewest} rows, got {count}.")


def replayed_costs(solution: Solution[Any], samples: Samples, rng: np.random.Generator) -> LogCosts:
    """Run the design along a log of its disturbance."""
    plant = plant_of(solution.problem)
    log = np.asarray(samples.log)
    _require_rows(len(log), plant.horizon or _FEWEST_ROWS)
    loop = loop_of(plant, solution.controller)
    if plant.horizon:
        cost = realized_cost(plant, log, 0, rng, loop).cost
        return LogCosts(np.array([cost]), np.zeros(1, int), f"{len(log)} rows")
    unpaid = min(len(log) // 10, _SETTLING)
    signals = ClosedLoop(loop.plant, loop.law).replayed(log, rng, settled=True)
    counted = f"{len(log) - unpaid} rows, after {unpaid} to settle"
    note = "The loop ran on across the log's breaks, so the cost includes any jump."
    stages = stage_costs(signals[unpaid:], loop.weight)
    return LogCosts(
        stages, np.arange(unpaid, len(log)), counted, (note,) if samples.breaks.size else ()
    )


def logged_costs(solution: Solution[Any], loop: LoopLog, rng: np.random.Generator) -> LogCosts:
    """Add up what the logged loop cost and, if another controller ran it, replay its residuals."""
    system = solution.problem.system
    logged = logged_cost(solution, loop.runs, loop.setpoints)
    notes: list[str] = []
    for name, fraction in logged.limited.items():
        notes.append(
            f"{name} was at a limit in {fraction:.0%} of those rows. The guarantee is for the "
            "linear loop, and does not apply while limits are active."
        )
        control = system.control_labels.index(name)
        loop.diagnosis.changes.append(Change("saturated", control, 0, fraction, np.zeros(0)))
    if logged.is_off and not notes:
        text = "The outputs stayed away from the set point. If it had another, give "
        notes.append(text + option("setpoint") + ".")
    if not logged.is_own:
        replayed = replayed_costs(solution, Samples(*whitened_residuals(system, loop.runs)), rng)
        notes.append(
            "These controls are not this design's, or it had another "
            + option("setpoint")
            + ". On the model,\nwith this log's residuals, the design would have cost "
            + f"{replayed.stages.mean():.6g}."
        )
    counted = f"the {len(logged.rows)} rows in which the loop had settled"
    is_covered = logged.is_own and not logged.limited
    return LogCosts(logged.stages, logged.rows, counted, tuple(notes), is_covered)
