"""`wlq schedule`: from a design at each operating point to one controller."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace

import wlq
from wlq.cli.flags import (
    SEVERAL,
    add_exports,
    add_outputs,
    announce,
    check_outputs,
    declaring,
    limits_of,
    write,
)
from wlq.errors import InputError

SUMMARY = "join designs at several operating points by gain scheduling"
DESCRIPTION = "Join saved designs into one gain-scheduled controller, and print it."


def declare(parser: ArgumentParser) -> None:
    """Declare the command's flags."""
    flag = declaring(parser)
    flag("designs", "DESIGN", str, "from wlq design, one for each operating point", nargs="+")
    flag("--by", "NAME", str, "the scheduling variable (default: the first output)")
    flag("--at", "VALUE", float, "its value for each design (default: theirs)", **SEVERAL)
    add_exports(parser)
    add_outputs(parser, "write the schedule (.json, .c)")


def run(arguments: Namespace) -> None:
    """Join, print and write."""
    check_outputs(arguments.output, (".json", ".c"), arguments.designs)
    limits = limits_of(arguments)
    designs = [wlq.load(path) for path in arguments.designs]
    schedule = wlq.schedule(designs, by=arguments.by, at=arguments.at)
    print(schedule)
    if limits:
        if not all(isinstance(each, wlq.Solution) for each in designs):
            raise InputError("--limit, --rate, --sensor: expected whole designs, from wlq design.")
        limited = [each.with_limits(**limits) for each in designs]
        schedule = wlq.schedule(limited, by=arguments.by, at=arguments.at)
        print("", limited[0], sep="\n")
    write(arguments, schedule, schedule)
    announce(arguments.output)
