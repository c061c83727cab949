"""The `wlq` command, with a module for each subcommand. Only this package prints."""

from __future__ import annotations

import io
import re
import sys
import warnings
from argparse import ArgumentParser
from collections.abc import Sequence
from typing import NoReturn

import wlq
from wlq.cli import check, demo, design, experiment, identify, retune, schedule
from wlq.messages import Message

_COMMANDS = {
    "experiment": experiment,
    "identify": identify,
    "design": design,
    "schedule": schedule,
    "check": check,
    "retune": retune,
    "demo": demo,
}


class _Parser(ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"wlq: error: {message}. See {self.prog} --help.\n")


def _parser() -> ArgumentParser:
    parser = _Parser(prog="wlq", description="Wasserstein minimax linear-quadratic control.")
    commands = parser.add_subparsers(dest="command")
    version = f"wlq {wlq.__version__}"
    parser.add_argument("--version", action="version", version=version)
    for name, module in _COMMANDS.items():
        command = commands.add_parser(name, help=module.SUMMARY, description=module.DESCRIPTION)
        module.declare(command)
        command.add_argument("--version", action="version", version=version)
    return parser


def _value_or_flag(word: str) -> str:
    """Keep argparse from taking -1e3 or -inf for a flag."""
    return f" {word}" if re.fullmatch(r"-(?:inf|[\d.]+e[-+]?\d+)", word, re.IGNORECASE) else word


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    parser = _parser()
    words = [_value_or_flag(word) for word in (sys.argv[1:] if argv is None else argv)]
    arguments, rest = parser.parse_known_args(words)
    if len(rest) == 1 and rest[0][:1] != "-" and getattr(arguments, "log", "") is None:
        arguments.log = rest.pop()  # argparse loses an optional positional that follows a flag.
    if rest:
        parser.error(f"unrecognized arguments: {' '.join(rest)}")
    if arguments.command is None:
        parser.print_help()
        return 0
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    is_demo = arguments.command == "demo"
    failure = 1 if is_demo else 2

    def worded(message: Message) -> str:
        return message if is_demo else message.for_shell  # A demo has no such flags.

    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", wlq.WlqWarning)
            status: int = _COMMANDS[arguments.command].run(arguments) or 0
    except wlq.WlqError as error:
        message = worded(error.message)
    except BrokenPipeError:
        return failure
    except OSError as error:
        target = arguments.output if is_demo else error.filename
        message = f"cannot write to {target}: {error.strerror}. Choose another --output."
    except KeyboardInterrupt:
        return 130
    else:
        # Any other warnings are between other libraries.
        ours = [each.message for each in caught if isinstance(each.message, wlq.WlqWarning)]
        for warning in dict.fromkeys(ours):
            print(f"wlq: warning: {worded(warning.message)}", file=sys.stderr)
        return status
    print("wlq: error:", *message.splitlines(), file=sys.stderr)
    return failure
