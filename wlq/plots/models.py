"""The figure of an identified model."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from wlq.numerics.linalg.dense import Array
from wlq.plots import style

_MOST_POINTS = 20_000
"""A longer log is thinned, as a figure cannot show more."""


class ValidationData(NamedTuple):
    """What is drawn of a model."""

    names: tuple[list[str], list[str]]
    """Of the inputs, and of the outputs."""
    dt: float
    log: tuple[Array, Array, Array]
    """The inputs, the outputs and their simulation, a row for each step."""
    fits: list[float]
    steps: tuple[Array, Array]
    """The step responses and their uncertainty, by (step, output, input)."""
    correlations: Array
    """Of the errors, by (lag from 1, output)."""
    chance: float
    """The correlation that white errors seldom pass."""


def plot_model(data: ValidationData, figure: Any) -> Array:
    """Draw, for each output, its simulation, its step responses and its errors' correlation."""
    (inputs, outputs), dt, log, fits, (steps, uncertainty), correlations, chance = data
    figure = style.figure_of(figure, (11, 2.6 * len(outputs) + 1.8))
    ratios = {"width_ratios": [2.2, 1, 1], "height_ratios": [1.6] * len(outputs) + [1]}
    axes = figure.subplots(len(outputs) + 1, 3, **ratios)
    stride = -(-len(log[0]) // _MOST_POINTS)
    clock = style.time_label(dt)
    time = np.arange(0, len(log[0]), stride) * dt
    later = np.arange(len(steps)) * dt
    u, y, simulated = (X[::stride] for X in log)
    for i, (name, (along, step, white)) in enumerate(zip(outputs, axes, strict=False)):
        along.plot(time, y[:, i], color=style.GREY, linewidth=2.5, alpha=0.45, **style.named("log"))
        entry = style.named(f"model, fit {fits[i]:.0f}%")
        along.plot(time, simulated[:, i], color=style.BLUE, linewidth=1, **entry)
        along.set_ylabel(style.literal(name))
        for j, label in enumerate(inputs):
            style.band(step, later, steps[:, i, j], uncertainty[:, i, j], j, label)
        white.axhspan(-chance, chance, color=style.GREY, alpha=0.2, linewidth=0)
        white.bar(1 + np.arange(len(correlations)), correlations[:, i], color=style.BLUE, width=0.5)
        style.legend(along)
        if len(inputs) > 1:
            style.legend(step)
    for j, label in enumerate(inputs):
        width = 0.3 if np.count_nonzero(np.diff(u[:, j])) > 200 else 1
        look = {"color": style.SIGNALS[j % len(style.SIGNALS)], **style.named(label)}
        axes[-1, 0].step(time, u[:, j], where="post", linewidth=width, **look)
    style.legend(axes[-1, 0])
    titles = "The log and its simulation", "Response to a unit step", "Residual correlation"
    for panel, title in zip(axes[0], titles, strict=True):
        panel.set_title(title, fontsize="medium")
    for panel, label in ((axes[-1, 0], clock), (axes[-2, 1], clock), (axes[-2, 2], "Lag")):
        panel.set_xlabel(label)
    for panel in axes[-1, 1:]:
        panel.set_visible(False)
    white_noise = "the correlation of white residuals, 19 times in 20"
    style.explain_bands(figure, {style.UNCERTAINTY: style.BLUE, white_noise: style.GREY})
    return axes
