"""`wlq check`: whether a design's guarantee held on a new log."""

from __future__ import annotations

import argparse
from typing import Any

import numpy as np

import wlq
from wlq.analysis.payment import payment
from wlq.cli.logs import add_log, log_for
from wlq.disturbances.samples import as_samples
from wlq.problems.problem import engine_of
from wlq.problems.seam import is_broken
from wlq.support import checks
from wlq.support.display import Sheet

_SETTLING = 100
_FEWEST_ROWS = 10


def add_parser(commands: Any) -> argparse.ArgumentParser:
    """Declare the command and its flags."""
    parser: argparse.ArgumentParser = commands.add_parser(
        "check",
        help="replay a new log on a saved design",
        description="Replay a log on a design's model, and say whether its guarantee held. The "
        "exit status is 0 if it did, 1 if it did not, and 2 for a mistake.",
    )
    parser.add_argument("design", metavar="DESIGN", help="a solution, from wlq design or wlq.save")
    add_log(parser)
    parser.set_defaults(run=_run, failure=2, flags=True)
    return parser


def _run(arguments: argparse.Namespace) -> int:
    solution = wlq.load(arguments.design)
    if not isinstance(solution, wlq.Solution):
        raise wlq.InputError(
            f"{arguments.design}: expected a Solution, got a {type(solution).__name__}, which has "
            "no guarantee. Save the whole solution."
        )
    engine = engine_of(solution.problem)
    samples = as_samples(log_for(engine.system, arguments), engine.system, None, arguments.log)
    log, fewest = np.asarray(samples.log), engine.horizon or _FEWEST_ROWS
    if len(log) < fewest:
        raise wlq.InputError(f"{arguments.log}: expected at least {fewest} rows, got {len(log)}.")
    unpaid = 0 if engine.horizon else min(len(log) // 10, _SETTLING)
    loop, noise = engine.loop(solution.controller), checks.generator(arguments.seed)
    paid, promised = (
        payment(engine, log, unpaid, noise, loop, settled=True).cost,
        solution.guaranteed_cost,
    )
    broken = is_broken(paid, promised)
    verdict = "The guarantee held."
    if broken:
        verdict = (
            "The guarantee was broken. Design again, on a log that has these conditions in it."
        )
    notes = ["The loop ran on across the log's breaks, and paid for any jump."] * bool(
        samples.breaks.size
    )
    title = f"Cost per stage over {len(log) - unpaid} rows" + f", after {unpaid} to settle" * bool(
        unpaid
    )
    rows = [("guaranteed", f"{promised:.6g}"), ("paid", f"{paid:.6g}")]
    print(Sheet(title, rows, notes=[*notes, verdict]).text())
    return int(broken)
