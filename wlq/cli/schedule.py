"""`wlq schedule`: from a design at each operating point to one controller."""

from __future__ import annotations

import argparse
from typing import Any

import wlq
from wlq.cli.logs import SEVERAL
from wlq.cli.outputs import add_exports, add_outputs, announce, check_outputs, export, limits_of


def add_parser(commands: Any) -> argparse.ArgumentParser:
    """Declare the command and its flags."""
    parser: argparse.ArgumentParser = commands.add_parser(
        "schedule",
        help="join designs at several operating points by gain scheduling",
        description="Join saved designs into one gain-scheduled controller, and print it.",
    )
    flag = parser.add_argument
    flag(
        "designs", nargs="+", metavar="DESIGN", help="from wlq design, one for each operating point"
    )
    flag("--by", metavar="NAME", help="the scheduling variable (default: the first output)")
    flag(
        "--at",
        type=float,
        metavar="VALUE",
        help="its value for each design (default: theirs)",
        **SEVERAL,
    )
    add_exports(parser)
    add_outputs(parser, "write the schedule (.json, .c)")
    parser.set_defaults(run=_run, failure=2, flags=True)
    return parser


def _run(arguments: argparse.Namespace) -> int:
    check_outputs(arguments.output, (".json", ".c"), arguments.designs)
    (limits, rates), designs = limits_of(arguments), [wlq.load(path) for path in arguments.designs]
    schedule = wlq.schedule(designs, by=arguments.by, at=arguments.at)
    print(schedule)
    if limits or rates:
        if not all(isinstance(each, wlq.Solution) for each in designs):
            raise wlq.InputError(
                "--limit, --rate: expected whole designs, as wlq design saves them."
            )
        limited = [each.with_limits(limits, rates=rates) for each in designs]
        schedule = wlq.schedule(limited, by=arguments.by, at=arguments.at)
        print("", limited[0], sep="\n")
    for path in arguments.output:
        if path.suffix.lower() == ".json":
            wlq.save(schedule, path)
        else:
            export(schedule, path, arguments)
    announce(arguments.output)
    return 0
