"""`wlq identify`: from a log of controls and outputs to a model."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from typing import Any

import wlq
from wlq.cli.flags import (
    ANSWER,
    PICTURES,
    SEVERAL,
    add_log,
    add_outputs,
    announce,
    check_outputs,
    declaring,
    given_flags,
    keys,
    reading,
    write,
    yes_or_no,
)
from wlq.support.display import for_shell
from wlq.tables.read import read_signals

SUMMARY = "fit a model to a log of controls and outputs"
DESCRIPTION = "Fit a model to a log of what was set and what was measured, and print it."


def declare(parser: ArgumentParser) -> None:
    """Declare the command's flags."""
    add_log(parser, "a log of the controls and the outputs, or several", nargs="+")
    flag = declaring(parser)
    flag("--controls", "NAME", str, "the columns that were set", required=True, **SEVERAL)
    flag("--outputs", "NAME", str, "the columns to be controlled", required=True, **SEVERAL)
    flag("--measured", "NAME", str, "disturbances that have a sensor", default=[], **SEVERAL)
    under_feedback = "the set points' columns, whose moves show that a loop was tested"
    flag("--setpoints", "NAME", str, under_feedback, default=[], **SEVERAL)
    unaided = "your word that the controls did not depend on the outputs"
    flag("--open-loop", "yes|no", yes_or_no, unaided, **ANSWER)
    flag("--resample", "STEP", float, "the model's step, if the log's is needlessly short")
    flag("--order", None, int, "the number of states (default: chosen)")
    late = "whether a row's outputs were read a step after its controls were set"
    flag("--controls-first", "yes|no", yes_or_no, late, **ANSWER)
    before = "the controls under which the plant was at steady state until the log began"
    flag("--controls-before", "VALUE", float, before, nargs="+")
    add_outputs(parser, "write the model (.json) or its picture (.png, .pdf, .svg)")


def run(arguments: Namespace) -> None:
    """Fit, print and write."""
    check_outputs(arguments.output, (".json", *PICTURES), arguments.log)
    # The reader holds its first columns between readings, which suits controls and set points.
    wanted: list[Any] = []
    places: dict[str, Any] = {}
    for group in "controls", "setpoints", "outputs", "measured":
        columns = keys(getattr(arguments, group))
        places[group] = list(range(len(wanted), len(wanted) + len(columns)))
        wanted += columns
    held = len(places["controls"]) + len(places["setpoints"])
    logs = [read_signals(path, wanted, held=held, **reading(arguments)) for path in arguments.log]
    given = given_flags(arguments, "order controls_first controls_before open_loop resample")
    model = wlq.identify(logs, **(places | given))
    write(arguments, model, draw=lambda figure: model.plot(figure=figure))
    print(for_shell(model))
    announce(arguments.output)
