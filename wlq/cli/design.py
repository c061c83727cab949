"""`wlq design`: from a model, or from a plant file and a log, to a controller."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

import wlq
from wlq.cli.logs import SEVERAL, add_columns, add_log, log_for, yes_or_no
from wlq.cli.outputs import (
    PICTURES,
    add_exports,
    add_outputs,
    announce,
    check_outputs,
    export,
    limits_of,
)
from wlq.files.plants import read_plant
from wlq.pipeline.specifications import FORMS, MARGIN
from wlq.plots import style

_FEWEST_ROWS, _WINDOWS, _SHORTEST_TEST = 600, 8, 200
_SPECIFICATIONS = (
    "delay_margin",
    "offset_free",
    "settling_time",
    "max_sensitivity",
    "control_noise",
    "form",
)


def add_parser(commands: Any) -> argparse.ArgumentParser:
    """Declare the command and its flags."""
    parser: argparse.ArgumentParser = commands.add_parser(
        "design",
        help="design a controller from a model, or from a plant file and a log",
        description="Design a controller, and print its guarantee. With a log, back-test it too.",
    )
    flag = parser.add_argument
    flag(
        "plant",
        type=Path,
        metavar="PLANT",
        help="a model from wlq identify (.json), or a TOML or MATLAB file with A, B, Q, R, dt and "
        "discrete; one to copy is at wlq.examples.SOLAR_PLANT",
    )
    add_log(parser, "for a plant file, the disturbance's log, with a row for each step", nargs="?")
    add_columns(parser)
    weight: dict[str, Any] = {"type": float, "metavar": "WEIGHT", **SEVERAL}
    flag("--Q", help="on a model's outputs or a plant's states: one, or one for each", **weight)
    flag("--R", help="on the controls (default for a model: tuned)", **weight)
    flag("--moves", help="on their changes", **weight)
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
        "--settling-time", type=float, metavar="TIME", help="after a step of the set point, to 5%%"
    )
    flag(
        "--max-sensitivity",
        type=float,
        metavar="MS",
        help="the sensitivity's peak (default with no --R: 1.6)",
    )
    flag(
        "--control-noise",
        type=float,
        metavar="RMS",
        help="that the sensors' noise may put on each control",
        **SEVERAL,
    )
    flag("--form", choices=FORMS, default=FORMS[0], help="of the controller (default: observer)")
    flag("--delay-margin", type=float, default=0, metavar="TIME", help="the least delay margin")
    flag(
        "--offset-free",
        type=_offset_free,
        nargs="?",
        const=True,
        metavar="yes|no|TIME",
        help="add integral action (default: yes for a model)",
    )
    flag("--model-error", type=float, metavar="KAPPA", help="a model's error (default: measured)")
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
        help="and tests on so many (default: an eighth of the rest)",
    )
    add_exports(parser)
    add_outputs(
        parser,
        "write the design (.json), the controller (.c, .mat) or a picture (.png, .pdf, .svg)",
    )
    parser.set_defaults(run=_run, failure=2, flags=True)
    return parser


def _offset_free(word: str) -> bool | float:
    return yes_or_no(word) if word.isalpha() else float(word)


def _run(arguments: argparse.Namespace) -> int:
    inputs = [arguments.plant, arguments.log or arguments.plant]
    check_outputs(arguments.output, (".json", ".c", ".mat", *PICTURES), inputs)
    limits, rates = limits_of(arguments)
    shared = {name: getattr(arguments, name) for name in ("confidence", "margin", "seed")}
    given = _model(arguments) if arguments.plant.suffix.lower() == ".json" else _plant(arguments)
    given |= {
        key: X[0] if len(X) == 1 else X
        for key in ("Q", "R", "moves")
        if (X := getattr(arguments, key))
    }
    memory = arguments.memory
    solution = wlq.design(
        memory=int(memory) if memory.isdecimal() and len(memory) < 18 else memory,
        **{name: getattr(arguments, name) for name in _SPECIFICATIONS},
        model_error="auto" if arguments.model_error is None else arguments.model_error,
        **given,
        **shared,
    )
    limited = solution.with_limits(limits, rates=rates) if limits or rates else None
    controller, result = limited or solution.controller, _backtest(solution, arguments, shared)

    for path in arguments.output:
        if path.suffix.lower() == ".json":
            wlq.save(solution, path)
        elif path.suffix.lower() not in PICTURES:
            export(controller, path, arguments)
        else:
            style.save_figure(lambda figure: _draw(solution, result, figure), path)
    pid = solution.controller if isinstance(solution.controller, wlq.PID) else None
    print(*filter(None, [solution, pid, limited, result]), sep="\n\n")
    if limited and any(path.suffix.lower() == ".json" for path in arguments.output):
        print("\nThe saved design is the linear one, as guaranteed. Exports have the limits.")
    announce(arguments.output)
    return 0


def _model(arguments: argparse.Namespace) -> dict[str, Any]:
    model = wlq.load(arguments.plant)
    if not isinstance(model, wlq.Model):
        raise wlq.InputError(
            f"{arguments.plant}: expected a model from wlq identify, got a {type(model).__name__}."
        )
    if arguments.log is not None:
        raise wlq.InputError(f"{arguments.log}: a model brings its own log. Leave this one out.")
    return {"system": model}


def _plant(arguments: argparse.Namespace) -> dict[str, Any]:
    if arguments.log is None:
        raise wlq.InputError(
            "expected a model (.json), or a plant file and then a LOG of its disturbance. With a "
            "log of controls and outputs, run wlq identify first."
        )
    plant = read_plant(arguments.plant)
    return plant._asdict() | {"samples": log_for(plant.system, arguments)}


def _backtest(
    solution: wlq.Solution[Any], arguments: argparse.Namespace, shared: dict[str, Any]
) -> wlq.Backtest | str:
    """Return the back-test, or why there is none."""
    rows, train, test = len(solution.problem.samples), arguments.train, arguments.test
    asked = (train, test) != (None, None)
    if not asked and arguments.log is None:
        return ""
    if not asked and rows < _FEWEST_ROWS:
        return f"There is no back-test: it needs {_FEWEST_ROWS} rows, or --train and --test."
    train = rows // 3 if train is None else train
    test = max((rows - train) // _WINDOWS, _SHORTEST_TEST) if test is None else test
    try:
        return wlq.backtest(solution.problem, train=train, test=test, **shared)
    except wlq.WlqError as error:
        if asked:
            raise
        return f"There is no back-test: {error}"


def _draw(solution: wlq.Solution[Any], result: wlq.Backtest | str, figure: Any) -> None:
    if isinstance(result, wlq.Backtest):
        result.plot(ax=figure.subplots())
    elif result:
        wlq.plot_adversary(solution, ax=figure.subplots())
    else:
        solution.plot(figure=figure)
