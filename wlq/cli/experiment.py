"""`wlq experiment`: write the C of a test that runs itself."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from pathlib import Path

import wlq
from wlq.cli.flags import SEVERAL, announce, check_outputs, declaring, given_flags
from wlq.files.exporting import PRECISIONS, TARGETS

SUMMARY = "write the C of a test that runs itself, within a safe range"
DESCRIPTION = """Write a relay test as C, for your own hardware. Its log goes into wlq identify. A
sketch for an Arduino is at wlq.examples.AUTOTUNE_SKETCH. It is no safety interlock."""


def declare(parser: ArgumentParser) -> None:
    """Declare the command's flags."""
    flag = declaring(parser)
    ranged = {"nargs": "+", "action": "extend", "required": True}
    flag("--controls", "WORD", str, "NAME LOW HIGH for each, which it never leaves", **ranged)
    flag(
        "--outputs", "WORD", str, "NAME LOW HIGH for each, which it tries to keep within", **ranged
    )
    flag("--dt", "SECONDS", float, "the step", required=True)
    flag("--start", "VALUE", float, "the controls now, and at the end", required=True, **SEVERAL)
    flag("--rows", None, int, "the most that it may take (default: 5000 for each control)")
    flag("--seed", None, int, "of the random levels")
    flag("--precision", None, str, "of its numbers (default: double)", choices=PRECISIONS)
    flag("--target", None, str, "C for an 8-bit board, such as the Arduino Uno", choices=TARGETS)
    flag("--output", "FILE", Path, "the file to write (.c)", required=True)


def run(arguments: Namespace) -> None:
    """Check and write."""
    check_outputs([arguments.output], (".c",), [])
    experiment = wlq.Experiment(
        _ranges("--controls", arguments.controls),
        _ranges("--outputs", arguments.outputs),
        **given_flags(arguments, "dt start rows seed"),
    )
    wlq.export(experiment, arguments.output, **given_flags(arguments, "precision target"))
    print(f"The test takes at most {experiment.rows} rows. It is no safety interlock.")
    announce([arguments.output])


def _ranges(flag: str, words: list[str]) -> dict[str, tuple[float, float]]:
    try:
        triples = zip(words[::3], words[1::3], words[2::3], strict=True)
        return {name: (float(low), float(high)) for name, low, high in triples}
    except ValueError:
        got = " ".join(words)
        raise wlq.InputError(f"{flag}: expected NAME LOW HIGH for each, got {got}.") from None
