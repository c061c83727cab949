"""The files that a command writes."""

from __future__ import annotations

import argparse
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import wlq
from wlq.errors import InputError
from wlq.files.exporting import PRECISIONS, TARGETS

PICTURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")


def add_outputs(parser: argparse.ArgumentParser, meaning: str) -> None:
    """Declare the flag."""
    parser.add_argument(
        "--output",
        type=Path,
        action="append",
        default=[],
        metavar="FILE",
        help=f"{meaning}; may be repeated",
    )


def check_outputs(
    outputs: list[Path], suffixes: Sequence[str], inputs: Sequence[str | Path]
) -> None:
    """Fail before the work, not after it."""
    for path in outputs:
        if path.suffix.lower() not in suffixes:
            raise InputError(
                f"--output: expected a name that ends in {', '.join(suffixes)}, got {path}."
            )
    sources = [given for given in map(os.path.expanduser, inputs) if os.path.exists(given)]
    for path in (Path(os.path.expanduser(path)) for path in _written(outputs)):
        if os.path.exists(path) and any(os.path.samefile(path, given) for given in sources):
            raise InputError(f"--output: {path} is one of the inputs. Choose another name.")
        if os.path.isdir(path) or not os.access(os.path.dirname(path) or ".", os.W_OK):
            raise InputError(f"--output: {path} is a folder, or its folder cannot be written to.")


def announce(outputs: list[Path]) -> None:
    """Say what was written."""
    if outputs:
        print("\nWrote", ", ".join(str(path) for path in _written(outputs)) + ".")


def _written(outputs: list[Path]) -> list[Path]:
    return outputs + [path.with_suffix(".h") for path in outputs if path.suffix.lower() == ".c"]


def add_exports(parser: argparse.ArgumentParser) -> None:
    """Declare the limits of an exported controller, and its form."""
    flag = parser.add_argument
    flag(
        "--limit",
        nargs=3,
        action="append",
        default=[],
        metavar=("NAME", "LOW", "HIGH"),
        help="keep the exported controller within these; 'none' is no limit",
    )
    flag(
        "--rate",
        nargs=2,
        action="append",
        default=[],
        metavar=("NAME", "MOST"),
        help="and a control's change in one step within this",
    )
    flag("--precision", choices=PRECISIONS, help="of exported numbers (default: double)")
    flag("--target", choices=TARGETS, help="C for an 8-bit board, such as the Arduino Uno")


def limits_of(arguments: argparse.Namespace) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the limits and the rates that the flags give."""
    limits = {name: (_number(low), _number(high)) for name, low, high in arguments.limit}
    return limits, {name: _number(most) for name, most in arguments.rate}


def export(controller: Any, path: Path, arguments: argparse.Namespace) -> None:
    """Write a controller in the form that the flags ask for."""
    target = arguments.target if path.suffix.lower() == ".c" else None
    wlq.export(controller, path, precision=arguments.precision, target=target)


def _number(word: str) -> Any:
    try:
        return None if word.lower() == "none" else float(word)
    except ValueError:
        raise wlq.InputError(
            f"--limit, --rate: expected a number after the name, got {word!r}."
        ) from None
