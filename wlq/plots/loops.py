"""Figures that overlay several controllers' loops."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from wlq.numerics.linalg.dense import Array
from wlq.plots import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Sweep(NamedTuple):
    """Each controller's cost along one axis, and where on that the radius is."""

    axis: Array
    costs: dict[str, Array]
    radius: float


def plot_shifts(sweeps: Mapping[str, Sweep], ax: Any) -> Array:
    """Draw each sweep on a panel of its own."""
    axes = style.panels(ax, len(sweeps), stacked=False, shared=False)
    for panel, (label, (axis, costs, radius)) in zip(axes, sweeps.items(), strict=True):
        for cost, look in _looks(
            {name: X if np.isfinite(X).all() else None for name, X in costs.items()}
        ):
            panel.plot(axis[: len(cost)], cost, **look)
        panel.axvline(radius, color=style.GREY, linestyle=":", **style.named("the radius"))
        panel.set(xlabel=label, yscale="log")
    axes[0].set_ylabel("True cost per stage")
    style.legend(axes[-1])
    return axes


def _looks(curves: Mapping[str, Array | None]) -> Iterator[tuple[Array, dict[str, Any]]]:
    """Yield each curve with its style. One that would hide another is dashed; None is unstable."""
    drawn: list[Array] = []
    for name, curve in curves.items():
        hides = curve is not None and any(np.allclose(curve, X, 1e-2, 0) for X in drawn)
        look = {"color": style.looks(curves)[name][0], "linestyle": "--" if hides else "-"}
        if curve is None:
            yield np.array([np.nan]), look | style.named(f"{name} (unstable)")
        else:
            drawn.append(curve)
            yield curve, look | style.named(name)


def plot_sensitivities(
    frequencies: Array, sizes: Mapping[str, Array | None], unit: str, ax: Axes | None
) -> Axes:
    """Draw the size of each sensitivity against the frequency."""
    panel = style.panels(ax, 1)[0]
    for size, look in _looks(sizes):
        panel.loglog(frequencies[: len(size)], size, **look)
    panel.axhline(1, color=style.GREY, linewidth=0.6)
    panel.set(xlabel=f"Frequency [rad/{unit}]", ylabel="Sensitivity at the plant's input")
    style.legend(panel)
    return panel


def plot_responses(
    time: Array, responses: Mapping[str, Array | None], names: Sequence[str], unit: str, ax: Any
) -> Array:
    """Draw each signal on a panel of its own, or only the first if one panel is given."""
    axes = style.panels(ax, 1 if ax is not None and np.size(ax) == 1 else len(names))
    for response, look in _looks(responses):
        for panel, signal in zip(axes, np.atleast_2d(response), strict=False):
            panel.plot(time[: len(signal)], signal, **look)
    for panel, name in zip(axes, names, strict=False):
        panel.set_ylabel(style.literal(name))
    axes[-1].set_xlabel("Step" if unit == "step" else f"Time [{unit}]")
    style.legend(axes[0])
    return axes


def plot_poles(poles: Mapping[str, Array], ax: Axes | None, paths: Array | None = None) -> Axes:
    """Draw each loop's poles in the z-plane, zoomed to those that are not at the origin."""
    panel, circle = style.panels(ax, 1)[0], np.exp(2j * np.pi * np.linspace(0, 1, 721))
    panel.plot(circle.real, circle.imag, color=style.GREY, linewidth=0.6)
    if paths is not None:
        panel.plot(paths.real, paths.imag, ".", color=style.GREY, markersize=2)
    for i, (name, z) in enumerate(poles.items()):
        (colour, marker), size = style.looks(poles)[name], 7 + 1.2 * (len(poles) - 1 - i)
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
