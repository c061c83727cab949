"""The flags and the reading that the commands on a log share."""

from __future__ import annotations

import argparse
import re
from typing import Any

import numpy as np

from wlq.errors import InputError
from wlq.plants.system import System
from wlq.tables.read import read_log
from wlq.tables.table import Table, columns_named, facts_of

SEVERAL: dict[str, Any] = {"action": "extend", "nargs": "+"}

_OPTION = re.compile(
    r"\b(columns|missing|header|lines|decimal|memory|margin|precision|test|dt|order|measured"
    r"|delay_margin|model_error|offset_free|controls_first|controls_before|max_sensitivity"
    r"|control_noise|settling_time|target|form|at)="
    r"""(\[[^\]]*\]|\([^)]*\)|'[^']*'|"[^"]*"|\w+(?:\.\d+)?(?:e?-\d+)?|)"""
)


def add_log(parser: argparse.ArgumentParser, meaning: str, **more: Any) -> None:
    """Declare the log, and the options of `read_samples`."""
    parser.add_argument("log", metavar="LOG", help=meaning, **more)
    group = parser.add_argument_group("reading the log")
    group.add_argument(
        "--missing", metavar="CODE", help="codes that mark a hole", action="extend", nargs="*"
    )
    group.add_argument("--header", metavar="LINE", help="the line of the names, or 'none'")
    group.add_argument(
        "--lines", metavar="LINE", help="the first line of data, and the last", **SEVERAL
    )
    group.add_argument("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark")
    group.add_argument("--dt", type=float, metavar="SECONDS", help="put the log on this grid")


def add_columns(parser: argparse.ArgumentParser) -> None:
    """Declare what a log of disturbances needs besides."""
    parser.add_argument(
        "--columns", metavar="NAME", help="one for each disturbance, or positions from 0", **SEVERAL
    )
    parser.add_argument("--seed", type=int, default=0, help="the source of randomness (default: 0)")


def reading(arguments: argparse.Namespace) -> dict[str, Any]:
    """Return the options of `read_samples` that the flags give."""
    header, lines = arguments.header, _values(arguments.lines, ",:-")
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


def log_for(system: System, arguments: argparse.Namespace) -> Table:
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
    parts = [
        part
        for word in words
        for part in (re.split(f"[{separators}]", word) if separators else [word])
    ]
    return [_value(part.strip()) for part in parts if part]


def _value(word: str) -> Any:
    if word.lower() in ("none", "false"):
        return None
    if re.fullmatch(r"-?\d{1,18}", word):
        return int(word)
    return float(word) if re.fullmatch(r"-?\d*\.?\d+(e[-+]?\d+)?", word, re.IGNORECASE) else word


def as_flags(message: str) -> str:
    """Turn the keyword arguments that a message suggests into flags."""

    def flag(match: re.Match[str]) -> str:
        value = match[2]
        if value[:1] in ("[", "("):
            value = value[1:-1].replace(", None", "").replace(", ", " ")
        name = match[1].replace("_", "-")
        words = {"False": "none"} if name == "header" else {"False": "no", "True": "yes"}
        return f"--{name} {words.get(value, value)}".rstrip()

    message = message.replace(
        "pass np.asarray(table) to take them in order", "give their order with --columns"
    )
    message = message.replace("See model.plot()", "Draw it with --output model.png")
    return _OPTION.sub(flag, message.replace("or False if", "or no if"))


def yes_or_no(word: str) -> bool:
    """Read a flag's answer."""
    if word.lower() not in ("yes", "no", "true", "false"):
        raise argparse.ArgumentTypeError(f"expected yes or no, got {word!r}")
    return word.lower() in ("yes", "true")
