"""`wlq identify`: from a log of controls and outputs to a model."""

from __future__ import annotations

import argparse
from typing import Any

import wlq
from wlq.cli.logs import add_log, keys, reading, yes_or_no
from wlq.cli.outputs import PICTURES, add_outputs, announce, check_outputs
from wlq.plots import style
from wlq.tables.read import read_signals


def add_parser(commands: Any) -> argparse.ArgumentParser:
    """Declare the command and its flags."""
    parser: argparse.ArgumentParser = commands.add_parser(
        "identify",
        help="fit a model to a log of controls and outputs",
        description="Fit a model to a log of what was set and what was measured, and print it.",
    )
    add_log(parser, "a log of the controls and the outputs, or several", nargs="+")
    flag = parser.add_argument
    named: dict[str, Any] = {"action": "extend", "nargs": "+", "metavar": "NAME"}
    flag("--controls", required=True, help="the columns that were set", **named)
    flag("--outputs", required=True, help="the columns to be controlled", **named)
    flag("--measured", default=[], help="disturbances that have a sensor", **named)
    flag("--order", type=int, help="the number of states (default: chosen)")
    flag(
        "--controls-first",
        type=yes_or_no,
        nargs="?",
        const=True,
        metavar="yes|no",
        help="whether a row's outputs were read a step after its controls were set",
    )
    flag(
        "--controls-before",
        type=float,
        nargs="+",
        metavar="VALUE",
        help="the controls under which the plant was at steady state until the log began",
    )
    add_outputs(parser, "write the model (.json) or its picture (.png, .pdf, .svg)")
    parser.set_defaults(run=_run, failure=2, flags=True)
    return parser


def _run(arguments: argparse.Namespace) -> int:
    check_outputs(arguments.output, (".json", *PICTURES), arguments.log)
    groups = [keys(getattr(arguments, name)) for name in ("controls", "outputs", "measured")]
    wanted, places = [key for group in groups for key in group], iter(range(sum(map(len, groups))))
    logs = [
        read_signals(path, wanted, held=len(groups[0]), **reading(arguments))
        for path in arguments.log
    ]
    controls, outputs, measured = ([next(places) for _ in group] for group in groups)
    model = wlq.identify(
        logs,
        controls=controls,
        outputs=outputs,
        measured=measured,
        order="auto" if arguments.order is None else arguments.order,
        controls_first=arguments.controls_first,
        controls_before=arguments.controls_before,
    )
    for path in arguments.output:
        if path.suffix.lower() == ".json":
            wlq.save(model, path)
        else:
            style.save_figure(lambda figure: model.plot(figure=figure), path)
    print(model)
    announce(arguments.output)
    return 0
