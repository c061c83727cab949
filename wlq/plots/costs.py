"""Figures of costs and guarantees."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from wlq.numerics.linalg.dense import Array
from wlq.plots import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_WIDE = 30
"""Positive numbers that span more than this factor get a logarithmic axis."""

_CROWDED = 80
"""With more windows than this their markers would overlap, and are left out."""

_HOPELESS = 1e9
"""A cost this many times the guarantee has diverged, and would flatten the rest of a plot."""


def plot_comparison(
    costs: Mapping[str, tuple[float, float]], curve: Array | None, radius: float, ax: Axes | None
) -> Axes:
    """Draw each controller's (nominal, worst-case) cost. An unbounded one is only listed."""
    panel = style.panels(ax, 1)[0]
    drawn = []
    if curve is not None:
        drawn += [*curve[np.isfinite(curve).all(axis=1)]]
        entry = style.named("minimax, at each penalty")
        panel.plot(*np.reshape(drawn, (-1, 2)).T, color=style.BLUE, linewidth=1, **entry)
    for name, point in costs.items():
        colour, marker = style.looks(costs)[name]
        points = [point] if np.isfinite(point).all() else []
        entry = style.named(name if points else f"{name} (unbounded)")
        panel.plot(*np.reshape(points, (-1, 2)).T, marker, color=colour, markersize=9, **entry)
        drawn += points
    nominal, worst = np.transpose(drawn)
    panel.set(xscale=_scale(nominal), yscale=_scale(worst))
    panel.set(xlabel="Nominal cost", ylabel=f"Worst-case cost at radius {radius:.3g}")
    panel.margins(0.12)
    style.legend(panel)
    return panel


def plot_backtest(
    edges: Array, promised: Array, paid: Mapping[str, Array], broken: Array, ax: Axes | None
) -> Axes:
    """Draw the guarantee as a step over each window, and each controller's cost within it."""
    panel = style.panels(ax, 1)[0]
    middles = (edges[1:] + edges[:-1]) / 2
    steps = np.repeat(edges, 2)[1:-1], np.repeat(promised, 2)
    panel.plot(*steps, color=style.BLUE, linestyle="--", **style.named("minimax's guarantee"))
    size = 6 if len(middles) < _CROWDED else 0
    for name, costs in paid.items():
        colour, marker = style.looks(paid)[name]
        entry = style.named(name)
        finite = np.where(costs < _HOPELESS * promised.max(), costs, np.nan)
        if np.isnan(finite).any() and promised.any():
            entry = style.named(f"{name} (off the scale)")
        # Minimax is drawn last and smaller, as it often costs what LQG with the forecast does.
        shrunk = size * (0.7 if name == "minimax" else 1.2)
        panel.plot(middles, finite, marker=marker, markersize=shrunk, color=colour, **entry)
    if broken.any():
        marked = {"color": style.WINE, "markersize": 12, **style.named("guarantee broken")}
        panel.plot(middles[broken], paid["minimax"][broken], "x", markeredgewidth=2, **marked)
    drawn = np.concatenate([line.get_ydata() for line in panel.lines])
    panel.set(xlabel="Row of the log", ylabel="Cost per stage", yscale=_scale(drawn))
    if panel.get_yscale() == "linear":
        panel.set_ylim(bottom=0)
    style.legend(panel)
    return panel


def plot_guarantee(
    radii: Array, guarantees: Array, penalties: Array, critical: float, ax: Any
) -> Array:
    """Draw the guarantee and the penalty against the radius."""
    axes = style.panels(ax, 2, stacked=False)
    curves = {"Guaranteed cost": guarantees, "Penalty": penalties}
    for panel, (name, values) in zip(axes, curves.items(), strict=True):
        panel.plot(radii, values, "o-", color=style.BLUE, markersize=4)
        panel.set(xlabel="Radius", ylabel=name, xscale=_scale(radii), yscale=_scale(values))
    axes[1].axhline(critical, color=style.GREY, linestyle="--", **style.named("critical penalty"))
    style.legend(axes[1])
    return axes


def plot_reliability(radii: Array, fractions: Array, label: str | None, ax: Axes | None) -> Axes:
    """Draw the fraction of data sets whose guarantee holds against the radius."""
    panel = style.panels(ax, 1)[0]
    colour, marker = style.look(label)
    panel.plot(radii, fractions, marker=marker, color=colour, **style.named(label))
    panel.set(xlabel="Radius", ylabel="Fraction of guarantees that hold")
    panel.set(xscale=_scale(radii), ylim=(0, 1.05))
    style.legend(panel)
    return panel


def _scale(values: Array) -> str:
    values = values[np.isfinite(values)]
    return "log" if values.size and 0 < values.min() < values.max() / _WIDE else "linear"
