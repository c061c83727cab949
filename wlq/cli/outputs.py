"""The files that a command writes."""

from __future__ import annotations

import os
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import wlq
from wlq.cli.flags import declaring
from wlq.errors import InputError
from wlq.files.exporting import PRECISIONS, TARGETS
from wlq.plots import style
from wlq.support import checks

_REPEATED: dict[str, Any] = {"action": "append", "default": []}
PICTURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")


def add_outputs(parser: ArgumentParser, meaning: str) -> None:
    """Declare the flag."""
    declaring(parser)("--output", "FILE", Path, f"{meaning}; may be repeated", **_REPEATED)


def check_outputs(
    outputs: list[Path], suffixes: Sequence[str], inputs: Sequence[str | Path]
) -> None:
    """Fail before the work, not after it."""
    for path in outputs:
        if path.suffix.lower() not in suffixes:
            expected = f"a name that ends in {', '.join(suffixes)}"
            raise InputError(f"--output: expected {expected}, got {path}.")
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


def add_exports(parser: ArgumentParser) -> None:
    """Declare the limits of an exported controller, and its form."""
    flag, within = (
        declaring(parser),
        "keep the exported controller within these; 'none' is no limit",
    )
    flag("--limit", ("NAME", "LOW", "HIGH"), str, within, nargs=3, **_REPEATED)
    change = "and a control's change in one step within this"
    flag("--rate", ("NAME", "MOST"), str, change, nargs=2, **_REPEATED)
    flag("--precision", None, str, "of exported numbers (default: double)", choices=PRECISIONS)
    flag("--target", None, str, "C for an 8-bit board, such as the Arduino Uno", choices=TARGETS)


def limits_of(arguments: Namespace) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the limits and the rates that the flags give."""
    limits = {name: (_number(low), _number(high)) for name, low, high in arguments.limit}
    return limits, {name: _number(most) for name, most in arguments.rate}


def write(arguments: Namespace, saved: Any, controller: Any = None, draw: Any = None) -> None:
    """Save a thing, export a controller or draw on a figure, as each output's suffix asks."""
    for path in arguments.output:
        if (suffix := path.suffix.lower()) == ".json":
            wlq.save(saved, path)
        elif suffix in PICTURES:
            style.save_figure(draw, path)
        else:
            target = arguments.target if suffix == ".c" else None
            wlq.export(controller, path, precision=arguments.precision, target=target)


def _number(word: str) -> Any:
    try:
        return None if word.lower() == "none" else float(word)
    except ValueError:
        raise checks.invalid("--limit, --rate", "a number after the name", word) from None
