"""`wlq design`: from a model, or from a plant file and a log, to a controller."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import wlq
from wlq.cli.flags import (
    ANSWER,
    PICTURES,
    SEVERAL,
    add_columns,
    add_exports,
    add_log,
    add_outputs,
    announce,
    check_outputs,
    declaring,
    given_flags,
    limits_of,
    log_for,
    write,
    yes_or_no,
)
from wlq.controllers.pid import settings_text
from wlq.controllers.pid_form import FORMS
from wlq.files.exporting import SUFFIXES
from wlq.files.plants import read_plant
from wlq.pipeline.specifications import MARGIN
from wlq.support.display import for_shell

SUMMARY = "design a controller from a model, or from a plant file and a log"
DESCRIPTION = "Design a controller, and print its guarantee. With a log, back-test it too."
_PLANT = """a model from wlq identify (.json), or a TOML or MATLAB file with A, B, Q, R, dt and
discrete; one to copy is at wlq.examples.SOLAR_PLANT"""
_OUTPUT = "write the design (.json), the controller (.c, .m, .mat), a report (.html) or a picture"
_FEWEST_ROWS = 600
"""A back-test needs a third of these to train on, and a window or two to test."""

_WINDOWS = 8
"""About so many windows show a pattern, and take a few seconds."""

_SHORTEST_TEST = 200
"""The mean cost of a shorter window is mostly chance. A guess."""

_ASKED = "delay_margin offset_free settling_time max_sensitivity control_noise form model_error"
_ASKED += " max_overshoot pairing preview"


def declare(parser: ArgumentParser) -> None:
    """Declare the command's flags."""
    flag = declaring(parser)
    flag("plant", "PLANT", Path, _PLANT)
    add_log(parser, "for a plant file, the disturbance's log, with a row for each step", nargs="?")
    add_columns(parser)
    weighed = "on a model's outputs or a plant's states: one, or one for each"
    flag("--Q", "WEIGHT", float, weighed, **SEVERAL)
    flag("--R", "WEIGHT", float, "on the controls (default for a model: tuned)", **SEVERAL)
    flag("--moves", "WEIGHT", float, "on their changes", **SEVERAL)
    flag("--confidence", None, float, "how often the guarantee should hold (default: 0.95)")
    flag("--memory", "STEPS", str, "how many past steps to forecast from (default: auto)")
    flag("--margin", None, float, f"the least disk margin (default: {MARGIN})")
    flag("--settling-time", "TIME", float, "after a step of the set point, to 5%%")
    flag("--max-sensitivity", "MS", float, "the sensitivity's peak (default with no --R: 1.6)")
    noise = "that the sensors' noise may put on each control"
    flag("--control-noise", "RMS", float, noise, **SEVERAL)
    flag("--form", None, str, "of the controller (default: observer)", choices=FORMS)
    flag(
        "--max-overshoot", "PERCENT", float, "of a step in the set point (default with no --R: 10)"
    )
    flag("--pairing", "CONTROL", str, "for a PID in each loop, each output's control", **SEVERAL)
    flag("--preview", "TIME", float, "how far ahead the set point is known")
    ends: dict[str, Any] = {"nargs": 2, "metavar": ("LOW", "HIGH"), "type": float}
    parser.add_argument("--output-span", help="print a PID's settings in per cent of it", **ends)
    parser.add_argument("--control-span", help="the same for its control", **ends)
    flag("--time-unit", None, str, "of those settings", choices=("s", "min"))
    flag("--delay-margin", "TIME", float, "the least delay margin")
    integral = "add integral action (default: yes for a model)"
    flag("--offset-free", "yes|no|TIME", _offset_free, integral, **ANSWER)
    flag("--model-error", "KAPPA", float, "a model's error (default: measured)")
    flag("--train", "ROWS", int, "back-test designs on so many rows (default: a third)")
    flag("--test", "ROWS", int, "and tests on so many (default: an eighth of the rest)")
    add_exports(parser)
    add_outputs(parser, _OUTPUT)


def _offset_free(word: str) -> bool | float:
    return yes_or_no(word) if word.isalpha() else float(word)


def run(arguments: Namespace) -> None:
    """Design, print and write."""
    inputs = [arguments.plant, arguments.log or arguments.plant]
    check_outputs(arguments.output, (".json", *SUFFIXES, ".html", *PICTURES), inputs)
    limits = limits_of(arguments)
    shared = given_flags(arguments, "confidence margin seed")
    given = _model(arguments) if arguments.plant.suffix.lower() == ".json" else _plant(arguments)
    given |= {key: np.squeeze(X) for key, X in given_flags(arguments, "Q R moves").items()}
    memory = arguments.memory
    if memory is not None:
        given["memory"] = int(memory) if memory.isdecimal() and len(memory) < 18 else memory
    solution = wlq.design(**given, **shared, **given_flags(arguments, _ASKED))
    limited = solution.with_limits(**limits) if limits else None
    settings = _scaled_settings(limited or solution.controller, arguments)
    result = _backtest(solution, arguments, shared)
    write(arguments, solution, limited or solution.controller, partial(_draw, solution, result))
    pid = solution.controller if hasattr(solution.controller, "loops") else None
    shown = filter(None, [solution, pid, limited, settings, result])
    print(*map(for_shell, shown), sep="\n\n")
    if limited and any(path.suffix.lower() == ".json" for path in arguments.output):
        print("\nThe saved design is the linear one, as guaranteed. Exports have the limits.")
    announce(arguments.output)


def _scaled_settings(controller: Any, arguments: Namespace) -> str:
    """Return a PID's settings in the equipment's units, if any were given."""
    scales = given_flags(arguments, "output_span control_span time_unit")
    if not scales:
        return ""
    if not hasattr(controller, "settings"):
        raise wlq.InputError("--output-span, --control-span, --time-unit: expected a PID's --form.")
    return f"Settings in the equipment's units: {settings_text(controller, **scales)}."


def _model(arguments: Namespace) -> dict[str, Any]:
    model = wlq.load(arguments.plant)
    if not isinstance(model, wlq.Model):
        got = type(model).__name__
        raise wlq.InputError(f"{arguments.plant}: expected a model from wlq identify, got a {got}.")
    if arguments.log is not None:
        raise wlq.InputError(f"{arguments.log}: a model brings its own log. Leave this one out.")
    return {"system": model}


def _plant(arguments: Namespace) -> dict[str, Any]:
    if arguments.log is None:
        raise wlq.InputError(
            "expected a model (.json), or a plant file and then a LOG of its disturbance. With a "
            "log of controls and outputs, run wlq identify first."
        )
    plant = read_plant(arguments.plant)
    return plant._asdict() | {"samples": log_for(plant.system, arguments)}


def _backtest(
    solution: wlq.Solution[Any], arguments: Namespace, shared: dict[str, Any]
) -> wlq.Backtest | str:
    """Return the back-test, or why there is none."""
    rows = len(solution.problem.samples)
    train = arguments.train
    test = arguments.test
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
        return f"There is no back-test: {error.message.for_shell}"


def _draw(solution: wlq.Solution[Any], result: wlq.Backtest | str, figure: Any) -> None:
    if isinstance(result, wlq.Backtest):
        result.plot(ax=figure.subplots())
    elif result:
        wlq.plot_adversary(solution, ax=figure.subplots())
    else:
        solution.plot(figure=figure)
