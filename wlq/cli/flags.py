"""The flags that the commands share, for the logs they read and the files they write."""

from __future__ import annotations

import os
import re
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import wlq
from wlq.errors import InputError
from wlq.files.exporting import PRECISIONS, TARGETS
from wlq.plants.system import System
from wlq.plots import style
from wlq.tables.read import read_log
from wlq.tables.table import Table, columns_named, facts_of

ANSWER: dict[str, Any] = {"nargs": "?", "const": True}
SEVERAL: dict[str, Any] = {"action": "extend", "nargs": "+"}

_REPEATED: dict[str, Any] = {"action": "append", "default": []}
PICTURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")


def declaring(parser: Any) -> Callable[..., object]:
    """Return what declares an argument from its name, its placeholder, its type and its meaning."""
    return lambda name, value, kind, meaning, **more: parser.add_argument(
        name, metavar=value, type=kind, help=meaning, **more
    )


def add_log(parser: ArgumentParser, meaning: str, **more: Any) -> None:
    """Declare the log, and the options of `read_samples`."""
    parser.add_argument("log", metavar="LOG", help=meaning, **more)
    flag = declaring(parser.add_argument_group("reading the log"))
    flag("--missing", "CODE", str, "codes that mark a hole", action="extend", nargs="*")
    flag("--header", "LINE", str, "the line of the names, or 'none'")
    flag("--lines", "LINE", str, "the first line of data, and the last", **SEVERAL)
    flag("--decimal", "MARK", str, "the decimal mark", choices=(".", ","))
    flag("--dt", "SECONDS", float, "put the log on this grid")


def add_columns(parser: ArgumentParser) -> None:
    """Declare what a log of disturbances needs besides."""
    flag = declaring(parser)
    flag("--columns", "NAME", str, "one for each disturbance, or positions from 0", **SEVERAL)
    flag("--seed", None, int, "the source of randomness (default: 0)", default=0)


def given_flags(arguments: Namespace, names: str) -> dict[str, Any]:
    """Return those of some flags that were given, so that the rest keep Python's defaults."""
    values = {name: getattr(arguments, name) for name in names.split()}
    return {name: value for name, value in values.items() if value is not None}


def reading(arguments: Namespace) -> dict[str, Any]:
    """Return the options of `read_samples` that the flags give."""
    header = arguments.header
    lines = _values(arguments.lines, ",:-")
    return {
        "decimal": arguments.decimal,
        "header": None if header is None else _values([header], "")[0] or False,
        "lines": (*lines, None) if lines and len(lines) == 1 else lines,
        "missing": _values(arguments.missing, "" if arguments.decimal == "," else ","),
        "dt": arguments.dt,
    }


def keys(words: list[str]) -> list[Any]:
    """Return columns' names, or their positions."""
    return [int(word) if re.fullmatch(r"\d{1,9}", word) else word for word in words]


def log_for(system: System, arguments: Namespace) -> Table:
    """Read the log. Chosen columns stand for the disturbances, whatever their names."""
    labels = system.disturbance_labels
    columns = _values(arguments.columns, "," if len(labels) > len(arguments.columns or ()) else "")
    table = read_log(arguments.log, labels, columns, **reading(arguments))
    named = any(columns_named(label, table.columns) for label in labels)
    if len(table.columns) != len(labels) and not named:
        raise InputError(
            f"{arguments.log}: expected a column for each of {', '.join(labels)}, got "
            f"{', '.join(map(str, table.columns))}. Choose them, in that order, with --columns. If "
            "they are a plant's controls and outputs, use wlq identify."
        )
    if named or not (columns or len(labels) == 1):
        return table
    return Table(np.asarray(table), labels, *facts_of(table))


def _values(words: list[str] | None, separators: str) -> Any:
    if words is None:
        return None
    if separators:
        words = re.split(f"[{separators}]", separators[0].join(words))
    return [_value(word.strip()) for word in words if word]


def _value(word: str) -> Any:
    if word.lower() in ("none", "false"):
        return None
    if re.fullmatch(r"-?\d{1,18}", word):
        return int(word)
    return float(word) if re.fullmatch(r"-?\d*\.?\d+(e[-+]?\d+)?", word, re.IGNORECASE) else word


def yes_or_no(word: str) -> bool:
    """Read a flag's answer."""
    if word.lower() not in ("yes", "no", "true", "false"):
        raise ArgumentTypeError(f"expected yes or no, got {word!r}")
    return word.lower() in ("yes", "true")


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
    flag = declaring(parser)
    within = "keep the exported controller within these; 'none' is no limit"
    flag("--limit", ("NAME", "LOW", "HIGH"), str, within, nargs=3, **_REPEATED)
    change = "and a control's change in one step within this"
    flag("--rate", ("NAME", "MOST"), str, change, nargs=2, **_REPEATED)
    valid = "a reading outside this range is taken as missing"
    flag("--sensor", ("NAME", "LOW", "HIGH"), str, valid, nargs=3, **_REPEATED)
    flag("--precision", None, str, "of exported numbers (default: double)", choices=PRECISIONS)
    flag("--target", None, str, "C for an 8-bit board, such as the Arduino Uno", choices=TARGETS)


def limits_of(arguments: Namespace) -> dict[str, Any]:
    """Return those arguments of `with_limits` that the flags give."""

    def intervals(given: list[list[str]]) -> dict[str, Any]:
        return {name: (_number(low), _number(high)) for name, low, high in given}

    given = {
        "limits": intervals(arguments.limit),
        "rates": {name: _number(most) for name, most in arguments.rate},
        "sensors": intervals(arguments.sensor),
    }
    return {argument: values for argument, values in given.items() if values}


def write(arguments: Namespace, saved: Any, controller: Any = None, draw: Any = None) -> None:
    """Save a thing, export a controller or draw on a figure, as each output's suffix asks."""
    for path in arguments.output:
        suffix = path.suffix.lower()
        if suffix == ".json":
            wlq.save(saved, path)
        elif suffix == ".html":
            wlq.export(saved, path)
        elif suffix in PICTURES:
            style.save_figure(draw, path)
        else:
            target = arguments.target if suffix == ".c" else None
            wlq.export(controller, path, precision=arguments.precision, target=target)


def _number(word: str) -> Any:
    try:
        return None if word.lower() == "none" else float(word)
    except ValueError:
        raise InputError(
            f"--limit, --rate, --sensor: expected a number after the name, got {word!r}."
        ) from None
