"""The figure by which a tuning is judged."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from wlq.numerics.linalg.dense import Array
from wlq.plots import style


class Curves(NamedTuple):
    """Some signals along one axis, and their uncertainty, by (point, signal)."""

    axis: Array
    values: Array
    band: Array


def plot_tuning(
    steps: dict[str, Curves],
    sensitivity: Curves,
    names: tuple[list[str], list[str]],
    unit: str,
    figure: Any,
) -> Array:
    """Draw each step's outputs above its controls, and the sensitivity beside them."""
    figure = style.figure_of(figure, (11, 4.8))
    grid = figure.subplot_mosaic([["a", "b", "S"], ["c", "d", "S"]])
    for (title, (time, values, band)), column in zip(steps.items(), ("ac", "bd"), strict=True):
        first = 0
        for panel, labels in zip(map(grid.get, column), names, strict=True):
            for i, name in enumerate(labels):
                _draw(panel, Curves(time, values[:, first + i], band[:, first + i]), i, name)
            panel.set_ylabel(
                style.literal(f"Change in {labels[0]}") if len(labels) == 1 else "Change"
            )
            if len(labels) > 1:
                style.legend(panel)
            first += len(labels)
        grid[column[0]].set_title(style.literal(title), fontsize="medium")
        grid[column[1]].set_xlabel("Step" if unit == "step" else f"Time [{unit}]")
    grid["a"].axhspan(0.95, 1.05, color=style.GREY, alpha=0.15, linewidth=0)
    _draw(grid["S"], sensitivity, 0, None)
    grid["S"].axhline(1, color=style.GREY, linewidth=0.6)
    grid["S"].set(xscale="log", xlabel=f"Frequency [rad/{unit}]", ylim=(0, None))
    grid["S"].set_title(
        f"Sensitivity, with a peak of {sensitivity.values.max():.2f}", fontsize="medium"
    )
    return np.array([grid[key] for key in "acbdS"])


def _draw(panel: Any, curve: Curves, index: int, name: str | None) -> None:
    (axis, values, band), colour = curve, style.SIGNALS[index % len(style.SIGNALS)]
    panel.fill_between(axis, values - band, values + band, color=colour, alpha=0.2, linewidth=0)
    panel.plot(axis, values, color=colour, **style.named(name))
