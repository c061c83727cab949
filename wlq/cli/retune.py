"""`wlq retune`: design again, for a plant that has changed."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from typing import Any

import wlq
from wlq.cli.check import declare_loop, new_log
from wlq.cli.flags import (
    PICTURES,
    add_exports,
    add_outputs,
    announce,
    check_outputs,
    given_flags,
    limits_of,
    write,
)
from wlq.files.exporting import SUFFIXES
from wlq.support.display import for_shell

SUMMARY = "design again, from a log of a loop whose plant has changed"
DESCRIPTION = "Design with the same specifications for the plant as it now is, beside the old one."


def declare(parser: ArgumentParser) -> None:
    """Declare the command's flags."""
    declare_loop(parser, "the solution that is running")
    add_exports(parser)
    add_outputs(parser, "write the design (.json), code (.c, .m, .mat), a report or a picture")


def run(arguments: Namespace) -> None:
    """Retune, print and write."""
    suffixes = (".json", *SUFFIXES, ".html", *PICTURES)
    check_outputs(arguments.output, suffixes, [arguments.design, arguments.log])
    limits = limits_of(arguments)
    old: Any = wlq.load(arguments.design)
    new = wlq.retune(old, **new_log(old, arguments), **given_flags(arguments, "seed"))
    controller = new.with_limits(**limits) if limits else new.controller
    write(arguments, new, controller, lambda figure: new.plot(figure=figure))
    print(for_shell(new))
    announce(arguments.output)
