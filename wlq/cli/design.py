"""`wlq design`: from a plant file and a log to a controller."""

from __future__ import annotations

import argparse
import os
from pathlib import Path
from typing import Any

import wlq
from wlq.cli.logs import add_log, log_for
from wlq.files.exporting import PRECISIONS
from wlq.files.plants import read_plant
from wlq.plots import style
from wlq.problems.seam import MARGIN

_PICTURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")
_SUFFIXES = (".json", ".c", ".mat", *_PICTURES)
_FEWEST_ROWS, _WINDOWS, _SHORTEST_TEST = 600, 8, 200


def add_parser(commands: Any) -> argparse.ArgumentParser:
    """Declare the command and its flags."""
    parser: argparse.ArgumentParser = commands.add_parser(
        "design",
        help="design a controller from a plant file and a log",
        description="Design a controller, print its guarantee, and back-test it on the log.",
    )
    parser.add_argument(
        "plant",
        type=Path,
        metavar="PLANT",
        help="a TOML or MATLAB file with A, B, Q, R, dt and discrete; one to copy is at "
        "wlq.examples.SOLAR_PLANT",
    )
    add_log(parser)
    flag = parser.add_argument
    flag(
        "--confidence",
        type=float,
        default=0.95,
        help="how often the guarantee should hold (default: 0.95)",
    )
    flag(
        "--memory",
        default="auto",
        metavar="STEPS",
        help="how many past steps to forecast from (default: auto)",
    )
    flag("--margin", type=float, default=MARGIN, help=f"the least disk margin (default: {MARGIN})")
    flag(
        "--train",
        type=int,
        metavar="ROWS",
        help="back-test designs on so many rows (default: a third)",
    )
    flag(
        "--test",
        type=int,
        metavar="ROWS",
        help="and pays for so many (default: an eighth of the rest)",
    )
    flag(
        "--precision",
        choices=PRECISIONS,
        default="double",
        help="of exported numbers (default: double)",
    )
    flag(
        "--output",
        type=Path,
        action="append",
        default=[],
        metavar="FILE",
        help="write the design (.json), the controller (.c, .mat) or the back-test's picture "
        "(.png, .pdf, .svg); may be repeated",
    )
    parser.set_defaults(run=_run, failure=2, flags=True)
    return parser


def _run(arguments: argparse.Namespace) -> int:
    _check_outputs(arguments.output, [arguments.plant, Path(arguments.log)])
    system, Q, R, N, V = read_plant(arguments.plant)
    log, memory = log_for(system, arguments), arguments.memory
    shared = {name: getattr(arguments, name) for name in ("confidence", "margin", "seed")}
    memory = int(memory) if memory.isdecimal() and len(memory) < 18 else memory
    solution = wlq.design(system, Q, R, log, N=N, memory=memory, measurement_covariance=V, **shared)

    train = len(log) // 3 if arguments.train is None else arguments.train
    test = (
        max((len(log) - train) // _WINDOWS, _SHORTEST_TEST)
        if arguments.test is None
        else arguments.test
    )
    asked, result = (arguments.train, arguments.test) != (None, None), None
    excuse = f"it needs {_FEWEST_ROWS} rows, or --train and --test."
    if asked or len(log) >= _FEWEST_ROWS:
        try:
            result = wlq.backtest(solution.problem, train=train, test=test, **shared)
        except wlq.WlqError as error:
            if asked:
                raise
            excuse = str(error)

    for path in arguments.output:
        if path.suffix.lower() == ".json":
            wlq.save(solution, path)
        elif path.suffix.lower() not in _PICTURES:
            wlq.export(solution.controller, path, precision=arguments.precision)
        elif result is None:
            style.save(lambda axes: wlq.plot_adversary(solution, ax=axes[0]), 1, path)
        else:
            style.save(lambda axes: result.plot(ax=axes[0]), 1, path)
    print(solution, result or f"There is no back-test: {excuse}", sep="\n\n")
    if arguments.output:
        print("\nWrote", ", ".join(str(path) for path in _written(arguments.output)) + ".")
    return 0


def _written(outputs: list[Path]) -> list[Path]:
    return outputs + [path.with_suffix(".h") for path in outputs if path.suffix.lower() == ".c"]


def _check_outputs(outputs: list[Path], inputs: list[Path]) -> None:
    """Fail before the work, not after it."""
    for path in outputs:
        if path.suffix.lower() not in _SUFFIXES:
            raise wlq.InputError(
                f"--output: expected a name that ends in {', '.join(_SUFFIXES)}, got {path}."
            )
    sources = [given for given in map(os.path.expanduser, inputs) if os.path.exists(given)]
    for path in (Path(os.path.expanduser(path)) for path in _written(outputs)):
        if os.path.exists(path) and any(os.path.samefile(path, given) for given in sources):
            raise wlq.InputError(f"--output: {path} is one of the inputs. Choose another name.")
        if os.path.isdir(path) or not os.access(os.path.dirname(path) or ".", os.W_OK):
            raise wlq.InputError(
                f"--output: {path} is a folder, or its folder cannot be written to."
            )
