"""The figure by which a tuning is judged."""

from __future__ import annotations

from collections.abc import Sequence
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
    names: Sequence[list[str]],
    dt: float,
    figure: Any,
) -> Array:
    """Draw each step's outputs above its controls, and the sensitivity beside them."""
    figure = style.figure_of(figure, (11, 4.8))
    grid = figure.subplot_mosaic([["a", "b", "S"], ["c", "d", "S"]])
    for (title, (time, values, band)), column in zip(steps.items(), ("ac", "bd"), strict=True):
        signals = zip(values.T, band.T, strict=True)
        for panel, labels in zip(map(grid.get, column), names, strict=True):
            for i, name in enumerate(labels):
                style.band(panel, time, *next(signals), i, name)
            panel.set_ylabel("Change" if labels[1:] else style.literal(f"Change in {labels[0]}"))
            if labels[1:]:
                style.legend(panel)
        grid[column[0]].set_title(style.literal(title), fontsize="medium")
        grid[column[1]].set_xlabel(style.time_label(dt))
    grid["a"].axhspan(0.95, 1.05, color=style.GREY, alpha=0.15, linewidth=0)
    style.band(grid["S"], *sensitivity, 0, None)
    grid["S"].axhline(1, color=style.GREY, linewidth=0.6)
    grid["S"].set(xscale="log", xlabel=style.frequency_label(dt), ylim=(0, None))
    peak = sensitivity.values.max()
    grid["S"].set_title(f"Sensitivity, with a peak of {peak:.2f}", fontsize="medium")
    return np.array([grid[key] for key in "acbdS"])
