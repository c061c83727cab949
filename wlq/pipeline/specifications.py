"""What is asked of a design, and the few numbers that are tuned to meet it."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from wlq.errors import bad_argument
from wlq.support import checks

MARGIN = 0.5
"""The disk margin that a dynamic controller gets, unless another is asked for."""

MAX_SENSITIVITY = 1.6
"""The peak of the sensitivity when wlq chooses R, unless another is asked for."""

CONFIDENCE = 0.95
"""How often a guarantee should hold, unless another is asked for."""

FORMS = ("observer", "PID", "PI")
ITERATIONS = 600

ASKED = (
    "margin",
    "delay_margin",
    "offset_free",
    "max_sensitivity",
    "control_noise",
    "settling_time",
    "form",
    "confidence",
)
"""The specifications that are arguments of `design`, under the same names."""

LASTING = (*ASKED, "free_weight")


class Default(float):
    """An argument's default, which gives way to what a solution's problem was designed for."""


DEFAULT_MARGIN = Default(MARGIN)
DEFAULT_CONFIDENCE = Default(CONFIDENCE)
NO_MARGIN = Default(0)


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
    max_sensitivity: float | None = None
    control_noise: tuple[float, ...] | None = None
    """The greatest RMS of each control that the sensors' noise may cause."""
    settling_time: float | None = None
    form: str = "observer"
    free_weight: bool = False
    """R is wlq's to choose, for the least integrated error after a load."""
    confidence: float | None = None
    """That for which the radius was chosen, if wlq chose it."""
    is_chosen: bool = False
    """These come from a design or a solve, and are not just the defaults of a problem's class."""
    holds_alternatives: bool = False
    """The search must look at the other models that fit the log, as its first result failed one."""
    method: str = "auto"
    iterations: int = ITERATIONS
    progress: bool = False
    rough: bool = False
    """The design only serves to choose a radius, so any long search may be skipped."""

    def asking(self, **given: Any) -> Specifications:
        """Check a user's arguments, and put them in place of these."""
        if self.is_chosen:
            given = {name: X for name, X in given.items() if not isinstance(X, Default)}
        if "margin" in given:
            expected = "a disk margin from 0 to 2, such as 0.5"
            given["margin"] = disk = checks.real_number("margin", given["margin"], expected)
            if not 0 <= disk <= 2:
                raise bad_argument("margin", f"expected {expected}, got {disk:g}.")
        if "delay_margin" in given:
            delay = given["delay_margin"]
            given["delay_margin"] = checks.positive("delay_margin", delay, or_zero=True)
        if isinstance(integral := given.pop("offset_free", None), bool | np.bool_):
            given["offset_free"] = bool(integral)
        elif integral is not None:
            given["offset_free"] = checks.positive("offset_free", integral)
        for name in {"max_sensitivity", "settling_time"} & given.keys():
            given[name] = None if given[name] is None else checks.positive(name, given[name])
        if (given.get("max_sensitivity") or 2) <= 1:
            raise bad_argument(
                "max_sensitivity",
                f"expected more than 1, which is the least that any feedback "
                f"has, got {given['max_sensitivity']:g}. From 1.2 to 2 is usual.",
            )
        if (noise := given.get("control_noise")) is not None:
            noise = checks.real_array("control_noise", noise).ravel()
            given["control_noise"] = tuple(checks.positive("control_noise", rms) for rms in noise)
        if "form" in given:
            given["form"] = checks.choice("form", given["form"], FORMS)
        return self._replace(**given)

    @property
    def lasting(self) -> dict[str, Any]:
        """Those that stay with a solution. The rest only say how one search was run."""
        return {name: getattr(self, name) for name in LASTING}

    @property
    def integral_is_free(self) -> bool:
        """Whether there is to be integral action, at a speed that wlq chooses."""
        return self.offset_free is None or self.offset_free is True

    @property
    def required(self) -> list[str]:
        """The names of those that it is an error to miss."""
        names = "max_sensitivity", "control_noise", "settling_time"
        return [name for name in names if getattr(self, name) is not None]


class Tuning(NamedTuple):
    """The numbers from which a law is synthesized. The defaults leave the game's own solution."""

    effort: float = 0.0
    """log₁₀ of a factor on R."""
    damping: float = -np.inf
    """log₁₀ of the further noise that the forecast's or the Kalman filter assumes, over its own."""
    weakening: float = 0.0
    """The share by which 1/λ is lowered. At 1 the gain is LQG's.

    For an identified plant, any share leaves the model's error out of the game.
    """
    shaping: float = 0.0
    """The H∞ weight on the sensitivity, as a share of the margins that are asked for."""
    descent: float = 0.0
    """The share of the way from a closed-form law to the end of a descent from it."""
    observer: float | None = None
    """log₁₀ of the disturbance observer's time constant in steps, if there is one."""
    white: float = 0.0
    """The RMS of white noise that it assumes at the input, over the load's."""
    lead: float = 0.0
    """log₁₀ of a factor on its correction to the state."""
    setpoint: float | None = None
    """log₁₀ of the time constant of the set point's filter, in steps."""
    proportional: float = 0.0
    """For a PID, log₁₀ of |kp|. The next three are of its times, in steps."""
    integral: float = 0.0
    derivative: float = -np.inf
    smoothing: float = -np.inf
    setpoint_weight: float = 1.0
