"""The demos that start from a log of controls and outputs."""

from __future__ import annotations

from pathlib import Path

import numpy as np

import wlq
from wlq.plots.style import save, save_figure

_HEATER = """\
A heater on a teaching board. All that we have is a step test of its power and its temperature,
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


def heater(path: str | None, output: Path | None) -> None:
    """Go from a step test to a thermostat and its C."""
    model = wlq.identify(path or wlq.examples.HEATER_LOG, controls="power", outputs="temperature")
    solution = wlq.design(model, settling_time=200, seed=0)
    controller = solution.with_limits({"power": (0, 100)})
    setpoint = np.repeat([50.0, 40.0, 60.0], 600)
    runs = wlq.simulate(solution.problem, controller, setpoint=setpoint, runs=20, seed=0)
    mean = runs.outputs[0].mean(axis=0).reshape(3, -1)
    ends = ", ".join(f"{end:.2f}" for end in mean[:, -100:].mean(axis=1))
    source = "from your file" if path else "simulated by the tclab package"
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


def motor(path: str | None, output: Path | None) -> None:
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
