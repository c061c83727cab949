"""`wlq identify`: from a log of controls and outputs to a model."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace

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
    flag("--order", None, int, "the number of states (default: chosen)")
    late = "whether a row's outputs were read a step after its controls were set"
    flag("--controls-first", "yes|no", yes_or_no, late, **ANSWER)
    before = "the controls under which the plant was at steady state until the log began"
    flag("--controls-before", "VALUE", float, before, nargs="+")
    add_outputs(parser, "write the model (.json) or its picture (.png, .pdf, .svg)")


def run(arguments: Namespace) -> None:
    """Fit, print and write."""
    check_outputs(arguments.output, (".json", *PICTURES), arguments.log)
    groups = [keys(getattr(arguments, name)) for name in ("controls", "outputs", "measured")]
    wanted, places = [key for group in groups for key in group], iter(range(sum(map(len, groups))))
    options = reading(arguments)
    logs = [read_signals(path, wanted, held=len(groups[0]), **options) for path in arguments.log]
    controls, outputs, measured = ([next(places) for _ in group] for group in groups)
    given = given_flags(arguments, "order controls_first controls_before")
    model = wlq.identify(logs, controls=controls, outputs=outputs, measured=measured, **given)
    write(arguments, model, draw=lambda figure: model.plot(figure=figure))
    print(for_shell(model))
    announce(arguments.output)
