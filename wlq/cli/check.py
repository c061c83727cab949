"""`wlq check`: whether a design still holds on a new log, and what has changed."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from typing import Any

import numpy as np

import wlq
from wlq.analysis.loop_logs import plants_of
from wlq.cli.flags import (
    PICTURES,
    SEVERAL,
    add_columns,
    add_log,
    add_outputs,
    announce,
    check_outputs,
    declaring,
    given_flags,
    keys,
    log_for,
    reading,
    write,
)
from wlq.errors import bad_argument
from wlq.plants.data import details
from wlq.plants.system import System
from wlq.support import checks
from wlq.support.display import for_shell, listed
from wlq.tables.read import read_signals
from wlq.tables.table import facts_of

SUMMARY = "test a saved design on a new log, and say what has changed"
DESCRIPTION = """Say whether a design's guarantee and margins held on a log. The exit status is 0 if
they did, 1 if they did not, and 2 for a mistake."""


def declare(parser: ArgumentParser) -> None:
    """Declare the command's flags."""
    declare_loop(parser, "a solution, a model or a schedule, as wlq saves them")
    declaring(parser)("--window", "ROWS", int, "of the tracked bound (default: an eighth)")
    add_outputs(parser, "write a report (.html) or a picture (.png, .pdf, .svg)")


def declare_loop(parser: ArgumentParser, design: str) -> None:
    """Declare a saved design, and a new log of it."""
    parser.add_argument("design", metavar="DESIGN", help=design)
    add_log(parser, "a log of the running loop or, for a plant that was given, of its disturbance")
    add_columns(parser)
    meaning = "of a running loop: a number or column for each output (default: the operating point)"
    declaring(parser)("--setpoint", "VALUE", str, meaning, **SEVERAL)


def run(arguments: Namespace) -> int:
    """Print the verdict, and return the exit status."""
    check_outputs(arguments.output, (".html", *PICTURES), [arguments.design, arguments.log])
    design: Any = wlq.load(arguments.design)
    result = wlq.check(
        design, **new_log(design, arguments), **given_flags(arguments, "window seed")
    )
    write(arguments, result, draw=lambda figure: result.plot(figure=figure))
    print(for_shell(result))
    announce(arguments.output)
    return 0 if result.holds else 1


def new_log(design: Any, arguments: Namespace) -> dict[str, Any]:
    """Return the arguments `log` and `setpoint`."""
    system = plants_of(design)[0]
    if details(system).innovations:
        return _running(system, arguments)
    if arguments.setpoint:
        raise bad_argument("--setpoint", "a log of the disturbance has none. Leave it out.")
    return {"log": log_for(system, arguments)}


def _running(system: System, arguments: Namespace) -> dict[str, Any]:
    """Read a running loop's log, and give its columns the model's names."""
    names = system.control_labels + system.output_labels
    outputs = system.output_labels[: len(system.C) - details(system).measured]
    setpoints = list(map(_number_or_name, arguments.setpoint or []))
    signals = keys(arguments.columns or names)
    if len(signals) != len(names) or len(setpoints) not in (0, len(outputs)):
        raise bad_argument(
            "--setpoint, --columns",
            f"expected one for each of {listed(outputs)}, and one for each of {listed(names)}.",
        )
    logged = list(dict.fromkeys(each for each in setpoints if isinstance(each, str)))
    m = system.ncontrols
    options = reading(arguments)
    options["dt"] = options["dt"] or (None if system.dt is True else system.dt)
    wanted = signals[:m] + logged + signals[m:]
    table = read_signals(arguments.log, wanted, held=m + len(logged), **options)
    log = wlq.Table(np.asarray(table), names[:m] + logged + names[m:], *facts_of(table))
    return {"log": log, "setpoint": setpoints or None}


def _number_or_name(word: str) -> float | str:
    try:
        return checks.real_number("--setpoint", float(word))
    except ValueError:
        return word
