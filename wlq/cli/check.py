"""`wlq check`: whether a design's guarantee held on a new log."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from typing import Any, NamedTuple

import numpy as np

import wlq
from wlq.analysis.logged_cost import logged_cost
from wlq.analysis.runs import loop_of, realized_cost
from wlq.cli.flags import SEVERAL, add_columns, add_log, declaring, keys, log_for, reading
from wlq.disturbances.samples import Samples, as_samples
from wlq.identification.records import Run
from wlq.pipeline.evaluation import is_broken
from wlq.plants.data import details
from wlq.plants.targets import Targets
from wlq.problems.problem import plant_of, samples_for
from wlq.support import checks
from wlq.support.display import Sheet, listed
from wlq.tables.read import read_signals
from wlq.tables.table import facts_of

SUMMARY = "test a saved design's guarantee on a new log"
DESCRIPTION = """Say whether a design's guarantee held on a log. The exit status is 0 if it did, 1
if it did not, and 2 for a mistake."""
_SETTLING = 100
"""A replay starts from rest, so up to so many of its first rows are not charged. A guess."""

_FEWEST_ROWS = 10
"""The mean cost of fewer rows than this says nothing."""


class _Account(NamedTuple):
    """What a log cost."""

    rows: str
    """Says which rows were counted."""
    cost: float
    notes: list[str]
    is_covered: bool = True
    """Whether the logged loop was the one that the guarantee is for."""


def declare(parser: ArgumentParser) -> None:
    """Declare the command's flags."""
    parser.add_argument("design", metavar="DESIGN", help="a solution, from wlq design or wlq.save")
    add_log(parser, "a log of the running loop or, for a plant that was given, of its disturbance")
    add_columns(parser)
    setpoint_text = (
        "of a running loop: a number or column for each output (default: the operating point)"
    )
    declaring(parser)("--setpoint", "VALUE", str, setpoint_text, **SEVERAL)


def run(arguments: Namespace) -> int:
    """Print the verdict, and return the exit status."""
    solution = wlq.load(arguments.design)
    if not isinstance(solution, wlq.Solution):
        raise wlq.InputError(
            f"{arguments.design}: expected a Solution, got a {type(solution).__name__}, which has "
            "no guarantee. Save the whole solution."
        )
    system = solution.problem.system
    running = details(system).innovations
    if running:
        account = _running(solution, arguments)
    elif arguments.setpoint:
        raise wlq.InputError("--setpoint: a log of the disturbance has none. Leave it out.")
    else:
        samples = as_samples(log_for(system, arguments), system, None, arguments.log)
        account = _replayed(solution, samples, arguments)
    verdict = "The guarantee held."
    broken = is_broken(account.cost, solution.guaranteed_cost)
    if broken:
        verdict = (
            "The guarantee was broken. Design again, on a log that has these conditions in it."
        )
        if not account.is_covered:
            verdict = "The logged cost is above the guarantee."
    figures = [("logged cost" if running else "realized cost", f"{account.cost:.6g}")]
    figures.append(("guaranteed", f"{solution.guaranteed_cost:.6g}"))
    print(
        Sheet(
            f"Cost per stage over {account.rows}", figures, notes=[*account.notes, verdict]
        ).text()
    )
    return int(broken)


def _require_rows(count: int, fewest: int, arguments: Namespace) -> None:
    if count < fewest:
        raise wlq.InputError(f"{arguments.log}: expected at least {fewest} rows, got {count}.")


def _replayed(solution: wlq.Solution[Any], samples: Samples, arguments: Namespace) -> _Account:
    plant = plant_of(solution.problem)
    log = np.asarray(samples.log)
    _require_rows(len(log), plant.horizon or _FEWEST_ROWS, arguments)
    unpaid = 0 if plant.horizon else min(len(log) // 10, _SETTLING)
    loop = loop_of(plant, solution.controller)
    noise = checks.generator(arguments.seed)
    paid = realized_cost(plant, log, unpaid, noise, loop, settled=True).cost
    note = "The loop ran on across the log's breaks, so the cost includes any jump."
    rows = f"{len(log) - unpaid} rows" + (f", after {unpaid} to settle" if unpaid else "")
    return _Account(rows, paid, [note] if samples.breaks.size else [])


def _running(solution: wlq.Solution[Any], arguments: Namespace) -> _Account:
    """Add up what the logged loop cost and, if another controller ran it, replay its residuals."""
    system = solution.problem.system
    targets = Targets(system)
    names = system.control_labels + system.output_labels
    setpoints = list(map(_number_or_name, arguments.setpoint or [])) or targets.origin.tolist()
    signals = keys(arguments.columns or names)
    if (len(setpoints), len(signals)) != (len(targets.names), len(names)):
        raise wlq.InputError(
            f"--setpoint, --columns: expected one for each of {listed(targets.names)}, and one for "
            f"each of {listed(names)}."
        )
    logged = [each for each in setpoints if isinstance(each, str)]
    m = system.ncontrols
    options = reading(arguments)
    options["dt"] = options["dt"] or (None if system.dt is True else system.dt)
    wanted = signals[:m] + logged + signals[m:]
    table = read_signals(arguments.log, wanted, held=m + len(logged), **options)
    u, r, y = np.hsplit(np.asarray(table), [m, m + len(logged)])
    columns = iter(r.T)
    r = np.column_stack(
        [next(columns) if isinstance(each, str) else np.full(len(u), each) for each in setpoints]
    )
    _require_rows(max(map(len, np.split(u, table.breaks))), _FEWEST_ROWS, arguments)
    runs = list(map(Run, np.split(u, table.breaks), np.split(y, table.breaks)))
    logged_loop = logged_cost(solution, runs, np.split(r, table.breaks))
    notes = [
        f"{name} was at a limit in {fraction:.0%} of those rows. The guarantee is for the linear "
        "loop, and does not apply while limits are active."
        for name, fraction in logged_loop.limited.items()
    ]
    if logged_loop.is_off and not notes:
        notes = ["The outputs stayed away from the set point. If it had another, give --setpoint."]
    if not logged_loop.is_own:
        log = wlq.Table(np.hstack([u, y]), names, *facts_of(table))
        replayed = _replayed(solution, samples_for(solution.problem, log), arguments).cost
        notes.append(
            "These controls are not this design's, or it had another --setpoint. On the model,\n"
            f"with this log's residuals, the design would have cost {replayed:.6g}."
        )
    rows = f"the {logged_loop.rows} rows in which the loop had settled"
    is_covered = logged_loop.is_own and not logged_loop.limited
    return _Account(rows, logged_loop.cost, notes, is_covered)


def _number_or_name(word: str) -> float | str:
    try:
        return checks.real_number("--setpoint", float(word))
    except ValueError:
        return word
