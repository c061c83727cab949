"""Figures of signals: trajectories, and samples."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from wlq.numerics.linalg.dense import Array
from wlq.plots import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BANDS = {(5, 95): 0.14, (25, 75): 0.26}
"""The percentiles that are shaded, as in a fan chart, and how darkly."""

_MOST_POINTS = 500
"""A scatter of more samples is thinned, as it would only be a blot."""

_LARGEST_DRAWN = 1e300
"""Matplotlib's limits overflow on numbers near the greatest double."""


class Trace(NamedTuple):
    """A signal's runs, as (run, time), and what it was meant to do."""

    name: str
    runs: Array
    reference: Array | None = None
    limits: tuple[float, ...] = ()


def plot_bands(signals: Sequence[Trace], dt: float, label: str | None, goal: str, ax: Any) -> Array:
    """Draw each signal as a mean with percentile bands. `goal` names its reference."""
    shared = ax is not None and np.size(ax) == 1 < len(signals)
    axes = np.resize(style.panels(ax, 1 if shared else len(signals)), len(signals))
    every = ", ".join(trace.name for trace in signals)
    for panel, (name, runs, reference, limits) in zip(axes, signals, strict=True):
        entry = " ".join(filter(None, [label, name])) if shared else label
        colour = style.look(entry)[0]
        times = dt * np.arange(runs.shape[1])
        runs = np.where(abs(runs) < _LARGEST_DRAWN / len(runs), runs, np.nan)
        for band, alpha in _BANDS.items():
            low, high = np.percentile(runs, band, axis=0)
            meaning = _once(panel, f"{band[1] - band[0]}% of runs") if len(runs) > 1 else {}
            panel.fill_between(times, low, high, color=colour, alpha=alpha, linewidth=0, **meaning)
        panel.plot(times, runs.mean(axis=0), color=colour, **style.named(entry))
        if reference is not None:
            panel.plot(times, reference[: len(times)], "k--", linewidth=1, **_once(panel, goal))
        for limit in filter(np.isfinite, limits):
            panel.axhline(limit, color=style.WINE, linestyle=":", **_once(panel, "limit"))
        panel.set_ylabel(style.literal(every if shared else name))
    axes[-1].set_xlabel(style.time_label(dt))
    style.legend(axes[0], *axes[1:])
    return axes


def _once(panel: Axes, name: str) -> dict[str, Any]:
    """Name a line or a band, unless the panel has one of that name already."""
    taken = {each.get_label() for each in (*panel.lines, *panel.collections)}
    return style.named(None if name in taken else name)


def plot_moves(before: Array, after: Array, labels: Sequence[str], ax: Axes | None) -> Axes:
    """Draw samples of one or two disturbances, each joined to where it is moved."""
    panel = style.panels(ax, 1)[0]
    if len(labels) == 1:
        before, after = (np.column_stack([X, np.arange(len(X))]) for X in (before, after))
        labels = [*labels, "Sample"]
    stride = -(-len(before) // _MOST_POINTS)
    before = before[::stride]
    after = after[::stride]
    paths = np.stack([before, after, np.full_like(before, np.nan)], axis=1).reshape(-1, 2)
    panel.plot(*paths.T, color=style.GREY, linewidth=0.6, alpha=0.6)
    panel.plot(*before.T, "o", color=style.GREY, markerfacecolor="white", **style.named("samples"))
    panel.plot(*after.T, "o", color=style.WINE, **style.named("moved by the adversary"))
    panel.set(xlabel=style.literal(labels[0]), ylabel=style.literal(labels[1]))
    style.legend(panel)
    return panel
