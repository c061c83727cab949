"""`wlq demo`: the examples, explained."""

from __future__ import annotations

import tempfile
import warnings
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

import numpy as np

import wlq
from wlq.cli.flags import declaring
from wlq.examples._logs import simulated_heater
from wlq.plots.style import save, save_figure
from wlq.support import checks
from wlq.tables.read import read_log
from wlq.tables.table import columns_named
from wlq.warnings import LayoutWarning, warn

SUMMARY = "run an example"
DESCRIPTION = """Design a minimax controller for the IEEE 39-bus power grid, and compare it with
LQR, LQG and H-infinity. Or go from a test of a heater or a motor to a controller. Or design on a
measured solar log, and back-test it."""
_SAMPLES = """your own samples: for the grid a column for each of w1 to w10, as in
wlq.examples.SAMPLE_FILE; for the battery a column of power in kW, every 15 minutes; for the heater,
power and temperature; for the motor, drive and response"""
_RADIUS = 0.5
"""The grid's default radius."""

_CONFIDENCE = 0.95
"""That of a radius which is chosen from the user's samples, as in `design`."""


_WEEK = 7 * 96
"""The rows in a week of the solar log, which has one for each quarter of an hour."""


_SOLAR = """\
A battery smooths what a solar array exports. The cost is ramp^2 + charge^2/10, in kW and kWh.
We have the {rows} quarter-hours of power {source}.
wlq fits a forecast to them, and guards against what the forecast may miss."""

_BACKTEST = """\
Would such a guarantee have held? Design on three weeks, test on the fourth, and move on a week."""

_INTRODUCTION = """\
The IEEE 39-bus grid: 10 generators, each pushed by an uncertain demand for power.
We have {data}, and doubt that they tell the whole story.
So we guard against every distribution within radius {radius:.6g} of them{reason}.
Think of an adversary who may shift the samples, at a penalty for the distance."""


_READING = """\
Nominal is the cost if the samples are the whole truth. Worst case is the cost against each
controller's own worst adversary. Minimax costs more in the first column, and less in the second."""
_HEATER = """\
A heater on a teaching board. All that we have is a test of its power and its temperature,
{source}. wlq fits a model to it."""

_DESIGN = """\
wlq tunes for the least error after a load, within a peak sensitivity of 1.6, and to settle in
200 s. Its guarantee covers both the disturbances that the log shows and the model's error."""

_RUN = """\
Simulated on the model, with the power within 0 to 100: hold 50, 40 and 60 for 600 steps each.
  first peak          {peak:.2f}
  end of each hold    {ends}"""

_MOTOR = """\
A DC motor and generator, {source}.
It is far from linear, and the model shows it. Time is in rows, as the log has no clock."""

_HONEST = """\
What the model cannot explain counts as disturbance, so the guarantee is wide."""


def declare(parser: ArgumentParser) -> None:
    """Declare the command's flags."""
    flag = declaring(parser)
    examples = "heater", "motor", "solar", "grid"
    flag("--example", None, str, "(default: grid)", choices=examples, default="grid")
    radius = f"how far to guard, on the grid (default: {_RADIUS}, or chosen from --samples)"
    flag("--radius", "R", float, radius)
    flag("--samples", "FILE", str, _SAMPLES)
    flag("--output", "DIR", Path, "write pictures, and any C or CSV")


def run(arguments: Namespace) -> None:
    """Run the example."""
    warnings.simplefilter("ignore", wlq.DriftWarning)  # The demo says it in its own words.
    name = arguments.example
    if name == "grid":
        _grid(arguments.radius, arguments.samples, arguments.output)
    elif arguments.radius is not None:
        raise wlq.InputError(f"--radius: the {name} example chooses its own. Leave the flag out.")
    else:
        _prepare(arguments.output)
        example = {"heater": _heater, "motor": _motor, "solar": _solar}[name]
        example(arguments.samples, arguments.output)


def _solar(path: str | None, output: Path | None) -> None:
    log = read_log(path or wlq.examples.SOLAR_LOG, ["solar"])
    problem = wlq.examples.solar_battery(log)
    solution = wlq.design(problem.system, problem.Q, problem.R, log, seed=0)
    result = wlq.backtest(problem, train=3 * _WEEK, test=_WEEK, seed=0)
    if output is not None:
        save(lambda axes: result.plot(ax=axes[0]), 1, output / "backtest.png")
    source = "of your file" if path else "that NREL measured at its SERF East array in 2016"
    print(_SOLAR.format(rows=len(problem.samples), source=source), solution, sep="\n\n")
    print("", _BACKTEST, "", result, "", sep="\n")
    print(f"Drew it in {output / 'backtest.png'}." if output else "Add --output DIR to draw it.")


def _prepare(output: Path | None) -> None:
    """Fail before the work, not after it."""
    if output is not None:
        output.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=output).close()


def _grid(radius: float | None, path: str | None, output: Path | None) -> None:
    if radius is not None:
        checks.positive("--radius", radius, or_zero=True)
    samples = None if path is None else _samples(path)
    finite, average = (wlq.examples.ieee39(horizon, samples) for horizon in (150, None))
    data = "10 samples of it for each step"
    reason = ""
    if samples is not None:
        data = f"{len(samples)} samples of it from your file"
        if radius is None:
            try:
                radius = wlq.choose_radius(average, confidence=_CONFIDENCE, seed=0)
            except wlq.InputError as error:
                raise wlq.InputError(f"{path}: {error}") from None
            reason = f",\nwhich was chosen from them at {_CONFIDENCE:.0%} confidence"
    radius = _RADIUS if radius is None else radius
    _prepare(output)

    results = [_result("Over 150 steps (15 s), after a jolt to generator 10:", finite, radius)]
    results.append(_result("In the long run (average cost):", average, radius))
    comparison = wlq.compare(finite, radius=radius)
    if output is not None:
        _write(finite, comparison, output)
    print(_INTRODUCTION.format(data=data, radius=radius, reason=reason), *results, sep="\n\n")
    print("  All the rotor angles may drift together, which costs nothing.", end="\n\n")
    print("Over 150 steps, beside the usual controllers:", comparison, "", _READING, sep="\n")
    if output is not None:
        print(f"\nWrote the pictures and comparison.csv to {output}.")


def _samples(path: str) -> Any:
    """Read a file whose columns have the grid's names or, failing that, are in the grid's order."""
    table = wlq.read_samples(path)
    labels = wlq.examples.ieee39(horizon=None).system.disturbance_labels
    if len(table.columns) != len(labels) or any(columns_named(w, table.columns) for w in labels):
        return table
    if any(isinstance(name, str) for name in table.columns):
        warn(LayoutWarning("No column is named w1 to w10, so they were taken in order."))
    return np.asarray(table)


def _result(title: str, problem: Any, radius: float) -> str:
    critical = problem.critical_penalty
    solution = problem.solve(radius=radius)
    penalty = solution.penalty
    cost = solution.guaranteed_cost
    return f"""\
{title}
  critical penalty  {critical:<10.6g} at or below this, the adversary can make the cost infinite
  chosen penalty    {penalty:<10.6g} the one that gives the best guarantee for the radius
  guaranteed cost   {cost:<10.6g} the mean cost per step is at most this, within the radius"""


def _write(problem: Any, comparison: wlq.Comparison, output: Path) -> None:
    radius = comparison.radius

    def responses(axes: Any) -> None:
        for name in ("LQG", "minimax"):
            controller = comparison[name].controller
            adversary = problem.worst_case(controller, radius=radius).adversary
            runs = wlq.simulate(problem, controller, adversary, seed=0)
            runs.plot(["omega10", "u10"], ax=axes, label=name)
        axes[0].set_title("Each controller against its own worst adversary")

    comparison.to_csv(output / "comparison.csv")
    solution = problem.solve(radius=radius)
    radii = (radius or _RADIUS) * np.geomspace(0.02, 2, 9)
    save(lambda axes: comparison.plot(ax=axes[0]), 1, output / "comparison.png")
    save(responses, 2, output / "simulation.png")
    save(lambda axes: wlq.plot_adversary(solution, ax=axes[0]), 1, output / "adversary.png")
    save(lambda axes: wlq.plot_guarantee(problem, radii, ax=axes), 2, output / "guarantee.png")


def _heater(path: str | None, output: Path | None) -> None:
    """Go from a test that runs itself to a thermostat and its C."""
    test = wlq.Experiment({"power": (0, 100)}, {"temperature": (35, 60)}, dt=1, start=0, seed=0)
    model = wlq.identify(
        path or test.run(simulated_heater()), controls="power", outputs="temperature"
    )
    solution = wlq.design(model, settling_time=200, seed=0)
    controller = solution.with_limits({"power": (0, 100)}, sensors={"temperature": (-10, 150)})
    setpoint = np.repeat([50.0, 40.0, 60.0], 600)
    runs = wlq.simulate(solution.problem, controller, setpoint=setpoint, runs=20, seed=0)
    mean = runs.outputs[0].mean(axis=0).reshape(3, -1)
    ends = ", ".join(f"{end:.2f}" for end in mean[:, -100:].mean(axis=1))
    source = (
        "from your file" if path else "run by wlq.Experiment, with the board simulated by two lags"
    )
    parts = _HEATER.format(source=source), model, _DESIGN, solution
    print(*parts, _RUN.format(peak=mean[0].max(), ends=ends), sep="\n\n", end="\n\n")
    if output is None:
        print("Add --output DIR for the controller's C, and for pictures.")
        return
    wlq.save(model, output / "heater-model.json")
    wlq.export(controller, output / "heater.c")
    save_figure(lambda figure: model.plot(figure=figure), output / "heater-model.png")
    save_figure(lambda figure: solution.plot(figure=figure), output / "heater-tuning.png")
    title = "The limited controller, simulated on the model"
    save(lambda axes: runs.plot(ax=axes)[0].set_title(title), 2, output / "heater-run.png")
    print(f"Wrote heater.c, heater.h, the model and three pictures to {output}.")


def _motor(path: str | None, output: Path | None) -> None:
    """Show what a plant that is far from linear gets."""
    model = wlq.identify(path or wlq.examples.MOTOR_LOG, controls="drive", outputs="response")
    solution = wlq.design(model, Q=1e-6, R=0.01, seed=0)
    source = (
        "from your file" if path else "as published by Wilson R. Lacerda Junior with sysidentpy"
    )
    print(_MOTOR.format(source=source), model, solution, _HONEST, sep="\n\n", end="\n\n")
    if output is not None:
        save_figure(lambda figure: model.plot(figure=figure), output / "motor-model.png")
    print(f"Drew it in {output / 'motor-model.png'}." if output else "Add --output DIR to draw it.")
