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

_OPTION = re.compile(
    r"\b(columns|missing|header|lines|decimal|memory|margin|precision|test)="
    r"""(\[[^\]]*\]|\([^)]*\)|'[^']*'|"[^"]*"|\w+(?:\.\d+)?|)"""
)


def add_log(parser: argparse.ArgumentParser) -> None:
    """Declare the log, and the options of `read_samples`."""
    parser.add_argument(
        "log", metavar="LOG", help="the disturbance's log, with a row for each step"
    )
    group = parser.add_argument_group("reading the log")
    several: dict[str, Any] = {"action": "extend", "nargs": "+"}
    group.add_argument(
        "--columns", metavar="NAME", help="one for each disturbance, or positions from 0", **several
    )
    group.add_argument(
        "--missing", metavar="CODE", help="codes that mark a hole", action="extend", nargs="*"
    )
    group.add_argument("--header", metavar="LINE", help="the line of the names, or 'none'")
    group.add_argument(
        "--lines", metavar="LINE", help="the first line of data, and the last", **several
    )
    group.add_argument("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark")
    parser.add_argument("--seed", type=int, default=0, help="the source of randomness (default: 0)")


def log_for(system: System, arguments: argparse.Namespace) -> Table:
    """Read the log. Chosen columns stand for the disturbances, whatever their names."""
    labels, header = system.disturbance_labels, arguments.header
    columns = _values(arguments.columns, "," if len(labels) > len(arguments.columns or ()) else "")
    lines = _values(arguments.lines, ",:-")
    table = read_log(
        arguments.log,
        labels,
        columns,
        decimal=arguments.decimal,
        header=None if header is None else _values([header], "")[0] or False,
        lines=(*lines, None) if lines and len(lines) == 1 else lines,
        missing=_values(arguments.missing, "" if arguments.decimal == "," else ","),
    )
    named = any(columns_named(label, table.columns) for label in labels)
    if len(table.columns) != len(labels) and not named:
        raise InputError(
            f"{arguments.log}: expected a column for each of {', '.join(labels)}, got "
            f"{', '.join(map(str, table.columns))}. Choose them, in that order, with --columns."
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
    return [_value(part) for part in parts if part]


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
        return f"--{match[1]} {'none' if value == 'False' else value}".rstrip()

    message = message.replace(
        "pass np.asarray(table) to take them in order", "give their order with --columns"
    )
    return _OPTION.sub(flag, message)
