"""What is asked of a design, and the few numbers that are tuned to meet it."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from wlq.errors import InputError
from wlq.support import checks

MARGIN = 0.5
"""The disk margin that a dynamic controller gets, unless another is asked for."""

ITERATIONS = 600


class Ambiguity(NamedTuple):
    """The adversary's penalty or, if that is None, the radius of the ambiguity set."""

    penalty: float | None = None
    radius: float | None = None


class Specifications(NamedTuple):
    """What is asked of a design, besides a low guarantee. Times are in the unit of `dt`."""

    margin: float = 0.0
    delay_margin: float = 0.0
    offset_free: bool | float | None = False
    """None asks for integral action if the plant allows it."""
    method: str = "auto"
    iterations: int = ITERATIONS
    progress: bool = False
    rough: bool = False
    """The design only serves to choose a radius, so any long search may be skipped."""

    def asking(self, **given: Any) -> Specifications:
        """Check a user's arguments, and put them in place of these."""
        if "margin" in given:
            expected = "a disk margin from 0 to 2, such as 0.5"
            given["margin"] = disk = checks.real_number("margin", given["margin"], expected)
            if not 0 <= disk <= 2:
                raise InputError(f"margin: expected {expected}, got {disk:g}.")
        if "delay_margin" in given:
            given["delay_margin"] = checks.positive(
                "delay_margin", given["delay_margin"], or_zero=True
            )
        if isinstance(integral := given.pop("offset_free", None), bool | np.bool_):
            given["offset_free"] = bool(integral)
        elif integral is not None:
            given["offset_free"] = checks.positive("offset_free", integral)
        return self._replace(**given)


class Tuning(NamedTuple):
    """The numbers from which a law is synthesized. The defaults leave the game's own solution."""

    effort: float = 0.0
    """log₁₀ of a factor on R."""
    damping: float = -np.inf
    """log₁₀ of the further noise that the forecast's or the Kalman filter assumes, over its own."""
    weakening: float = 0.0
    """The share by which 1/λ is lowered. At 1 the gain is LQG's."""
    shaping: float = 0.0
    """The H∞ weight on the sensitivity, as a share of the margins that are asked for."""
    descent: float = 0.0
    """The share of the way from a closed-form law to the end of a descent from it."""
    observer: float | None = None
    """log₁₀ of the disturbance observer's time constant in steps, if there is one."""
