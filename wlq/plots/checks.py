"""The picture of a running loop's check."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from wlq.numerics.linalg.dense import Array
from wlq.plots import style

_MOST_POINTS = 20_000
"""A longer log is thinned, as a figure cannot show more."""


class CheckedLog(NamedTuple):
    """What is drawn of a check."""

    dt: float
    signals: Mapping[str, Array]
    setpoints: Mapping[str, Array]
    edges: Array
    """The row at which each window begins, and then the end of the last."""
    costs: Array
    bounds: Array
    changes: Mapping[str, float]
    """The time of each change, by its description."""


def plot_check(log: CheckedLog, figure: Any) -> Array:
    """Draw a panel for each signal, and one for the windows' costs, with a line at each change."""
    count = len(log.signals) + (1 if log.costs.size else 0)
    figure = style.figure_of(figure, (8.6, 1 + 1.6 * count))
    axes = np.ravel(figure.subplots(count, sharex=True))
    dt = float(log.dt)
    for panel, (name, values) in zip(axes, log.signals.items(), strict=False):
        shown = np.s_[:: -(-len(values) // _MOST_POINTS)]
        times = dt * np.arange(len(values))[shown]
        panel.plot(times, values[shown], color=style.BLUE, linewidth=0.7)
        if name in log.setpoints:
            panel.plot(times, log.setpoints[name][shown], "k--", **style.named("set point"))
        panel.set_ylabel(style.literal(name))
    if log.costs.size:
        edges = np.repeat(dt * log.edges, 2)[1:-1]
        axes[-1].plot(edges, np.repeat(log.costs, 2), color=style.BLUE, **style.named("cost"))
        looks = {"color": style.GREY, "linestyle": "--", **style.named("tracked bound")}
        axes[-1].plot(edges, np.repeat(log.bounds, 2), **looks)
        axes[-1].set(ylabel="Cost per stage", yscale="log" if log.costs.min() > 0 else "linear")
    for i, (label, time) in enumerate(log.changes.items(), 1):
        for panel in axes:
            entry = style.named(label if panel is axes[0] else None)
            panel.axvline(time, color=style.SIGNALS[i % len(style.SIGNALS)], **entry)
    for panel in axes:
        style.legend(panel)
    axes[-1].set_xlabel(style.time_label(log.dt))
    return axes
