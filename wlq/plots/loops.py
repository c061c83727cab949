"""Figures of closed loops: one tuning, or several controllers overlaid."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from wlq.numerics.linalg.dense import Array
from wlq.plots import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Sweep(NamedTuple):
    """Each controller's cost along one axis, and where on that the radius is."""

    axis: Array
    costs: dict[str, list[float]]
    radius: float


class Responses(NamedTuple):
    """What a unit step in `push` does to some signals in each stable loop, by (signal, step)."""

    push: str
    signals: list[str]
    curves: dict[str, Array]


def plot_shifts(sweeps: Mapping[str, Sweep], ax: Any) -> Array:
    """Draw each sweep on a panel of its own."""
    axes = style.panels(ax, len(sweeps), stacked=False, shared=False)
    for panel, (label, (axis, costs, radius)) in zip(axes, sweeps.items(), strict=True):
        bounded = {name: np.array(X) for name, X in costs.items() if np.isfinite(X).all()}
        for cost, look in _looks(costs, bounded):
            panel.plot(axis[: len(cost)], cost, **look)
        panel.axvline(radius, color=style.GREY, linestyle=":", **style.named("the radius"))
        panel.set(xlabel=label, yscale="log")
    axes[0].set_ylabel("True cost per stage")
    style.legend(axes[-1])
    return axes


def _looks(names: Collection[str], curves: Mapping[str, Array]) -> Iterator[tuple[Array, Any]]:
    """Yield each curve with its style. One that would hide another is dashed."""
    drawn: list[Array] = []
    for name, (colour, _) in style.looks(names).items():
        curve = curves.get(name)
        if curve is None:
            yield np.array([np.nan]), {"color": colour, **style.named(f"{name} (unstable)")}
            continue
        dashes = "--" if any(np.allclose(curve, X, 1e-2, 0) for X in drawn) else "-"
        drawn.append(curve)
        yield curve, {"color": colour, "linestyle": dashes, **style.named(name)}


def plot_sensitivities(
    names: Collection[str], frequencies: Array, sizes: Mapping[str, Array], dt: float, ax: Any
) -> Axes:
    """Draw the size of each sensitivity against the frequency."""
    panel = style.panels(ax, 1)[0]
    for size, look in _looks(names, sizes):
        panel.loglog(frequencies[: len(size)], size, **look)
    panel.axhline(1, color=style.GREY, linewidth=0.6)
    panel.set(xlabel=style.frequency_label(dt), ylabel="Sensitivity at the plant's input")
    style.legend(panel)
    return panel


def plot_responses(names: Collection[str], responses: Responses, dt: float, ax: Any) -> Array:
    """Draw each signal on a panel of its own, or only the first if one panel is given."""
    axes = style.panels(ax, 1 if ax is not None and np.size(ax) == 1 else len(responses.signals))
    for response, look in _looks(names, responses.curves):
        for panel, signal in zip(axes, np.atleast_2d(response), strict=False):
            panel.plot(dt * np.arange(len(signal)), signal, **look)
    for panel, name in zip(axes, responses.signals, strict=False):
        panel.set_ylabel(style.literal(name))
    axes[0].set_title(style.literal(f"After a unit step in {responses.push}"), fontsize="medium")
    axes[-1].set_xlabel(style.time_label(dt))
    style.legend(axes[0])
    return axes


def plot_poles(poles: Mapping[str, Array], ax: Axes | None, paths: Array | None = None) -> Axes:
    """Draw each loop's poles in the z-plane, zoomed to those that are not at the origin."""
    panel = style.panels(ax, 1)[0]
    circle = np.exp(2j * np.pi * np.linspace(0, 1, 721))
    panel.plot(circle.real, circle.imag, color=style.GREY, linewidth=0.6)
    if paths is not None:
        panel.plot(paths.real, paths.imag, ".", color=style.GREY, markersize=2)
    for i, (name, z) in enumerate(poles.items()):
        colour, marker = style.looks(poles)[name]
        size = 7 + 1.2 * (len(poles) - 1 - i)
        look = {"color": colour, "markerfacecolor": "none", "markersize": size}
        panel.plot(z.real, z.imag, marker, **look, **style.named(name))
    z = np.concatenate([*poles.values(), [] if paths is None else paths, [1]])
    z = z[(abs(z) > 1e-3) & (abs(z) < 10)]
    middle = (z.real.max() + z.real.min()) / 2
    reach = 1.15 * max(np.ptp(z.real) / 2, abs(z.imag).max(), 1e-3)
    panel.set(xlim=(middle - reach, middle + reach), ylim=(-reach, reach), aspect="equal")
    panel.set(xlabel="Real part", ylabel="Imaginary part")
    style.legend(panel)
    return panel


def plot_gains(radii: Array, gains: Array, names: Sequence[str], now: int, panel: Axes) -> None:
    """Draw each gain against the radius, and mark one radius."""
    for gain, name, dashes in zip(gains.T, names, ("-", "--", "-.", ":"), strict=False):
        panel.plot(radii, gain, dashes, color=style.BLUE, **style.named(name))
        panel.plot(radii[now], gain[now], "o", color=style.BLUE)
    panel.set(xlabel="Radius", ylabel="Gain", xscale="log" if radii[0] > 0 else "linear")
    style.legend(panel)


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
    bands = {"within 5% of the set point": style.GREY}
    if sensitivity.band.any():
        bands[style.UNCERTAINTY] = style.BLUE
    style.explain_bands(figure, bands)
    peak = sensitivity.values.max()
    grid["S"].set_title(f"Sensitivity, with a peak of {peak:.2f}", fontsize="medium")
    return np.array([grid[key] for key in "acbdS"])
