"""A picture with a slider, or a still one where ipywidgets is absent."""

from __future__ import annotations

import base64
import io
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from wlq.numerics.linalg.dense import Array


def slider(name: str, stops: Array, draw: Callable[[int, Array], object], count: int) -> Any:
    """Return a widget that draws on `count` axes for each stop, or the axes for the middle one."""
    middle = len(stops) // 2
    size: dict[str, Any] = {"figsize": (3.6 * count, 3.5), "layout": "constrained"}
    try:
        import ipywidgets
    except ImportError:
        import matplotlib.pyplot as plt

        axes = np.ravel(plt.subplots(1, count, **size)[1])
        draw(middle, axes)
        return axes

    @cache
    def picture(stop: int) -> bytes:
        from matplotlib.figure import Figure

        figure = Figure(**size)
        file = io.BytesIO()
        draw(stop, np.ravel(figure.subplots(1, count)))
        figure.savefig(file, dpi=80, format="png")
        return file.getvalue()

    class Slider(ipywidgets.VBox):
        def _repr_mimebundle_(self, **options: Any) -> dict[str, Any]:
            """Add the picture itself, for a page that cannot run widgets."""
            still = {"image/png": base64.b64encode(picture(middle)).decode()}
            return super()._repr_mimebundle_(**options) | still

    options = [(f"{stop:.3g}", i) for i, stop in enumerate(stops)]
    slider = ipywidgets.SelectionSlider(options=options, value=middle, description=name)
    image = ipywidgets.Image(value=picture(middle), format="png")
    slider.observe(lambda change: setattr(image, "value", picture(change["new"])), "value")
    return Slider([slider, image])
