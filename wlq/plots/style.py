"""What all figures share: colours, axes, and text that stays text."""

from __future__ import annotations

import io
import zlib
from collections.abc import Callable, Iterable
from itertools import chain
from typing import TYPE_CHECKING, Any

import numpy as np

from wlq.errors import bad_argument
from wlq.numerics.linalg.dense import Array
from wlq.support.paths import as_path, write_whole

if TYPE_CHECKING:
    from pathlib import Path

    from matplotlib.axes import Axes

UNCERTAINTY = "the model's uncertainty, two standard errors"
"""What a legend says of a `band`."""

_SHADE: dict[str, Any] = {"alpha": 0.2, "linewidth": 0}
"""A band and its key in the legend look alike."""

# Each controller has a hue of its own, most from Okabe and Ito's palette. Markers repeat the hues.
BLUE = "#0072B2"
WINE = "#882255"
GREY = "#666666"
SIGNALS = (BLUE, "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
_KNOWN = {
    "minimax": (BLUE, "o"),
    "LQG": ("#D55E00", "s"),
    "LQG with forecast": ("#CC79A7", "v"),
    "DR-LQG": ("#E69F00", "p"),
    "LQR": ("#B5A800", "D"),
    "H-infinity": ("#009E73", "^"),
    "H-infinity with offset": ("#5B9E12", "<"),
    "PI": ("#7040C0", "P"),
    "PID": ("#B020B8", "X"),
}
_OTHER_COLOURS = ("#000000", "#C8102E", "#187A28", "#2030C0", "#999999")
_OTHER_MARKERS = "*>phd"


def look(name: str | None) -> tuple[str, str]:
    """Return a controller's colour and marker, which depend on its name alone."""
    if name is None or name in _KNOWN:
        return _KNOWN[name or "minimax"]
    code = zlib.crc32(str(name).encode(errors="replace"))
    return _OTHER_COLOURS[code % len(_OTHER_COLOURS)], _OTHER_MARKERS[code % len(_OTHER_MARKERS)]


def looks(names: Iterable[str]) -> dict[str, tuple[str, str]]:
    """Return the looks of controllers that are drawn together. One that is taken is passed over."""
    found: dict[str, tuple[str, str]] = {}
    others = list(zip(_OTHER_COLOURS, _OTHER_MARKERS, strict=True))
    for name in names:
        spare = (each for each in [look(name), *others] if each not in found.values())
        found[name] = next(spare, look(name))
    return found


def literal(text: str) -> str:
    """Keep matplotlib from reading a user's text as mathematics."""
    return str(text).replace("$", r"\$")


def time_label(dt: float) -> str:
    """Name an axis of time."""
    return "Step" if dt is True else "Time [s]"


def frequency_label(dt: float) -> str:
    """Name an axis of frequency."""
    return f"Frequency [rad/{'step' if dt is True else 's'}]"


def band(panel: Axes, axis: Array, values: Array, width: Array, index: int, name: Any) -> None:
    """Draw a signal, in the colour for its index, with its uncertainty."""
    colour = SIGNALS[index % len(SIGNALS)]
    panel.fill_between(axis, values - width, values + width, color=colour, **_SHADE)
    panel.plot(axis, values, color=colour, **named(name))


def panels(ax: Any, count: int, *, stacked: bool = True, shared: bool = True) -> Array:
    """Return `count` axes: the user's, or those of a new figure."""
    import matplotlib.pyplot as plt

    if ax is None:
        shape = (count, 1) if stacked else (1, count)
        size = (7.6, max(4.0, 1.4 * count)) if stacked else (4.2 * count, 3.4)
        ax = plt.subplots(*shape, figsize=size, sharex=shared, layout="constrained")[1]
    axes = np.ravel(ax)
    if len(axes) != count or not all(isinstance(item, plt.Axes) for item in axes):
        raise bad_argument("ax", f"expected {count} matplotlib Axes, got {ax!r}.")
    return axes


def figure_of(figure: Any, size: tuple[float, float]) -> Any:
    """Return the user's figure or a new one, at a size in inches."""
    if figure is None:
        import matplotlib.pyplot as plt

        figure = plt.figure()
    figure.set(layout_engine="constrained", size_inches=size)
    return figure


def legend(ax: Axes, *others: Axes) -> None:
    """List beside a panel the lines and bands that wlq has named, even with a leading underscore.

    Names that only the other panels have are listed too.
    """
    lines: list[Any] = [
        line for line in ax.lines if line.get_gid() or not str(line.get_label()).startswith("_")
    ]
    other_lines = chain.from_iterable(other.lines for other in others)
    more = {line.get_label(): line for line in other_lines if line.get_gid()}
    listed_already = {line.get_label() for line in lines}
    lines += [line for name, line in more.items() if name not in listed_already]
    lines += [shade for shade in ax.collections if shade.get_gid()]
    if lines:
        box = ax.legend(
            lines,
            ["."] * len(lines),
            fontsize="small",
            loc="upper left",
            bbox_to_anchor=(1, 1),
            frameon=False,
        )
        for text, line in zip(box.get_texts(), lines, strict=True):
            text.set_text(str(line.get_label()))


def explain_bands(figure: Any, bands: dict[str, str]) -> None:
    """Put a legend under a figure, from the meaning of each band and its colour."""
    from matplotlib.patches import Patch

    keys = [Patch(color=colour, **_SHADE) for colour in bands.values()]
    options = {"fontsize": "small", "frameon": False, "ncols": len(bands)}
    figure.legend(keys, list(bands), loc="outside lower center", **options)


def named(name: str | None) -> dict[str, Any]:
    """Return the keywords that put a line in the legend."""
    return {} if name is None else {"label": literal(name), "gid": "wlq"}


def rendered(draw: Callable[[Any], object], kind: str) -> bytes:
    """Draw on a figure, with no display and no pyplot state, and return it in some format."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7.6, 4.4), layout="constrained")
    file = io.BytesIO()
    draw(figure)
    figure.savefig(file, dpi=130, format=kind)
    return file.getvalue()


def save_figure(draw: Callable[[Any], object], path: Path) -> None:
    """Draw on a figure and write it, whole or not at all."""
    write_whole({as_path(path): rendered(draw, path.suffix[1:].lower())})


def save(draw: Callable[[Array], object], count: int, path: Path) -> None:
    """Do the same on `count` stacked axes."""
    save_figure(lambda figure: draw(np.ravel(figure.subplots(count, sharex=True))), path)
