"""What the comment at the head of exported code says of its controller."""

from __future__ import annotations

import json
import textwrap
from collections.abc import Iterable

import numpy as np

from wlq.controllers.base import BaseController, realization_of, stepper_of
from wlq.controllers.margins import margins_if_any
from wlq.controllers.stepping import Realization
from wlq.numerics.synthesis.pid import Gains
from wlq.plants.data import details

_WIDTH = 96
"""With the mark that starts a comment, a line is then within 100 columns."""


def quoted(text: str) -> str:
    """Return a name as a JSON string that cannot end a comment, or hold a trigraph."""
    return json.dumps(text).replace("*", r"\u002a").replace("??", r"?\u003f")


def wrapped(paragraphs: Iterable[str]) -> list[str]:
    """Return the lines of some paragraphs, with a blank one before each."""
    lines = []
    for text in paragraphs:
        lines += ["", *textwrap.wrap(text, _WIDTH)]
    return lines


def signal_lines(controller: BaseController, *, matlab: bool = False) -> list[str]:
    """Return the list of what each array holds."""

    def entry(array: str, i: int) -> str:
        return f"{array}({i + 1})" if matlab else f"{array}[{i}]"

    plant, sensor, *_ = realization_of(controller)
    stepper = stepper_of(controller)
    more = details(sensor)
    read = stepper.p - more.measured
    lines = []
    for i, label in enumerate(sensor.output_labels):
        line = f"  {entry('y', i) if i < read else entry('measured', i - read)}  {quoted(label)}"
        if stepper.sensors is not None and np.isfinite(stepper.sensors[:, i]).any():
            line += ", valid from {:g} to {:g}".format(*stepper.sensors[:, i])
        lines.append(line)
    lines += [
        f"  {entry('u', i)}  {quoted(label)}" for i, label in enumerate(sensor.control_labels)
    ]
    targets = stepper.targets
    for i, label in enumerate(targets.names):
        lines.append(f"  {entry('setpoint', i)}  {quoted(label)}, by default {targets.origin[i]:g}")
    if more.integrators:
        lines += ["", "The caller must sum each integral. Start it at 0, and after each step add:"]
        n = plant.nstates - more.integrators
        x = plant.state_labels
        for i, row in enumerate(plant.at(0).A[n:, :n]):
            terms = (f"{row[j]:+.17g} * {quoted(x[j])}" for j in np.flatnonzero(row))
            lines.append(f"  {entry('y', read - more.integrators + i)} += {' '.join(terms)}")
        lines.append("where each state is measured from its value at the set point.")
    return lines


def described(controller: BaseController, *, clips: bool) -> list[str]:
    """Return the paragraphs on its timing and its law, which may be clipped in place of MPC."""
    realization = realization_of(controller)
    stepper = stepper_of(controller)
    dt = realization.sensor.dt
    timing = "unspecified" if dt is True else repr(float(dt))
    paragraphs = [f"The sampling time is {timing}. {_lateness(realization)}"]
    if stepper.horizon:
        paragraphs.append(f"The law has {stepper.horizon} stages. After them it keeps to the last.")
    if realization.feedforward is not None:
        paragraphs.append("It follows the reference that it was made for, and ignores set points.")
    if realization.offset_free:
        time = f"{realization.offset_free:.3g}"
        paragraphs.append(f"It removes a steady-state error, with a time constant of {time}.")
    if stepper.rows > 1:
        paragraphs.append(f"It has a preview of {stepper.rows} rows of set points, from now on.")
    if realization.law.Y is None:
        paragraphs.append("A missing reading is taken to be at the set point.")
    if stepper.sensors is None:
        paragraphs.append("Its sensors were given no range, so it believes any finite reading.")
    if clips and realization.limits and realization.limits.bounds.restricts:
        paragraphs.append("It clips u to its limits and rates, with anti-windup.")
    loops = realization_of(getattr(controller, "controller", controller)).gains
    for gains in loops:
        numbers = ", ".join(f"{name} {getattr(gains, name):.6g}" for name in Gains._fields[:6])
        loop = f"u[{gains.control}]" if len(loops) > 1 else "It"
        paragraphs.append(f"{loop} is a PID, with {numbers}.")
    return paragraphs


def _lateness(realization: Realization) -> str:
    """Say how soon after reading y the control must be applied."""
    plant = realization.plant
    margins = margins_if_any(plant, realization.feedback)
    unit = " steps" if plant.dt is True else ""
    text = "Apply u as soon after reading y as you can."
    if plant.delay.any():
        delays = ", ".join(f"{delay:g}" for delay in plant.delay)
        text = f"The design allows for u acting late by {delays}{unit}. Add no more than you must."
    if margins and margins.delay < np.inf:
        text += (
            f" The delay margin is {margins.delay:.3g}{unit}: any later and the loop is unstable,"
            f" so keep within {margins.delay / 4:.3g}{unit}."
        )
    return text
