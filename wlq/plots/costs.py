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


def plot_comparison(
    costs: Mapping[str, tuple[float, float]], radius: float, ax: Axes | None
) -> Axes:
    """Draw each controller's (nominal, worst-case) cost. An unbounded one is only listed."""
    panel, drawn = style.panels(ax, 1)[0], []
    for name, point in costs.items():
        colour, marker = style.look(name)
        points = [point] if np.isfinite(point).all() else []
        entry = style.named(name if points else f"{name} (unbounded)")
        panel.plot(*np.reshape(points, (-1, 2)).T, marker, color=colour, markersize=9, **entry)
        drawn += points
    nominal, worst = np.transpose(drawn)
    panel.set(xscale=_scale(nominal), yscale=_scale(worst))
    panel.set(xlabel="Nominal cost", ylabel=f"Worst-case cost at radius {radius:g}")
    panel.margins(0.12)
    style.legend(panel)
    return panel


def plot_guarantee(
    radii: Array, guarantees: Array, penalties: Array, critical: float, ax: Any
) -> Array:
    """Draw the guarantee and the penalty against the radius."""
    axes = style.panels(ax, 2, stacked=False)
    for panel, values, name in zip(
        axes, (guarantees, penalties), ("Guaranteed cost", "Penalty"), strict=True
    ):
        panel.plot(radii, values, "o-", color=style.BLUE, markersize=4)
        panel.set(xlabel="Radius", ylabel=name, xscale=_scale(radii), yscale=_scale(values))
    axes[1].axhline(critical, color=style.GREY, linestyle="--", **style.named("critical penalty"))
    style.legend(axes[1])
    return axes


def plot_reliability(radii: Array, shares: Array, label: str | None, ax: Axes | None) -> Axes:
    """Draw the share of data sets whose guarantee holds against the radius."""
    panel, (colour, marker) = style.panels(ax, 1)[0], style.look(label)
    panel.plot(radii, shares, marker=marker, color=colour, **style.named(label))
    panel.set(xlabel="Radius", ylabel="Share of guarantees that hold")
    panel.set(xscale=_scale(radii), ylim=(0, 1.05))
    style.legend(panel)
    return panel


def _scale(values: Array) -> str:
    values = values[np.isfinite(values)]
    return "log" if values.size and 0 < values.min() < values.max() / _WIDE else "linear"
