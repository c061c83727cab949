"""The files that a command writes."""

from __future__ import annotations

import argparse
import os
from collections.abc import Sequence
from pathlib import Path

from wlq.errors import InputError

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
