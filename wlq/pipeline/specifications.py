"""What is asked of a design, and the few numbers that are tuned to meet it."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from wlq.controllers.pid_form import NAMED_FORMS, PIDForm, as_form
from wlq.errors import bad_argument
from wlq.numerics.synthesis.pid import Feedforward
from wlq.support import checks

MARGIN = 0.5
"""The disk margin that a dynamic controller gets, unless another is asked for."""

MAX_SENSITIVITY = 1.6
"""The peak of the sensitivity when wlq chooses R, unless another is asked for."""

CONFIDENCE = 0.95
"""How often a guarantee should hold, unless another is asked for."""

MAX_OVERSHOOT = 10.0
"""In per cent, when wlq chooses R, unless another is asked for."""

_UNSEEN = 4e-4
"""An overshoot under this is printed as 0.0%."""

ITERATIONS = 600
"""The most steps of a descent under output feedback, unless another number is asked for."""

ASKED = (
    "margin",
    "delay_margin",
    "offset_free",
    "max_sensitivity",
    "control_noise",
    "settling_time",
    "form",
    "confidence",
    "max_overshoot",
    "pairing",
    "preview",
)
"""The specifications that are arguments of `design`, under the same names."""

LASTING = (*ASKED, "free_weight")

_OPTIONAL = ("max_sensitivity", "control_noise", "settling_time", "max_overshoot")
"""Those that may be None. If one is given, it is an error to miss it."""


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
    offset_free: bool | None = False
    """None asks for integral action if the plant allows it."""
    observer_time: float | None = None
    """The time constant of that integral action, if the user gave one as `offset_free`."""
    max_sensitivity: float | None = None
    control_noise: tuple[float, ...] | None = None
    """The greatest RMS of each control that the sensors' noise may cause."""
    settling_time: float | None = None
    form: str | PIDForm = "observer"
    max_overshoot: float | None = None
    """In per cent of a step in a set point, counting what it does to the other outputs."""
    pairing: Any = None
    """Each output's control, as the user gave it."""
    preview: float = 0.0
    """How far ahead the set point is known."""
    bounds_overshoot: bool = False
    """The feedback itself must keep the overshoot down, as the form cannot soften a set point."""
    free_weight: bool = False
    """R is wlq's to choose, for the least integrated error after a load."""
    confidence: float | None = None
    """That for which the radius was chosen, if wlq chose it."""
    is_chosen: bool = False
    """These come from a design or a solve, and are not just the defaults of a problem's class."""
    holds_alternatives: bool = False
    """The search must look at the other models that fit the log, as its first result failed one."""
    adopts_weight: bool = False
    """The guarantee is for the R that is found, and not for the problem's own."""
    method: str = "auto"
    iterations: int = ITERATIONS
    progress: bool = False
    is_approximate: bool = False
    """The design only serves to choose a radius, so any long search may be skipped."""

    def asking(self, **given: Any) -> Specifications:
        """Check a user's arguments, and put them in place of these."""
        checked: dict[str, Any] = {}
        for name, value in given.items():
            if self.is_chosen and isinstance(value, Default):
                continue
            if name == "offset_free":
                checked |= _integral_action(value)
            elif value is None and name in (*_OPTIONAL, "pairing"):
                checked[name] = None
            else:
                checked[name] = _CHECKS[name](value) if name in _CHECKS else value
        return self._replace(**checked)

    @property
    def lasting(self) -> dict[str, Any]:
        """Those that stay with a solution, as `asking` takes them. The rest are of one search."""
        values = {name: getattr(self, name) for name in LASTING}
        return values | {"offset_free": self.observer_time or self.offset_free}

    @property
    def pid_form(self) -> PIDForm | None:
        """The form, if it is a PID's."""
        return self.form if isinstance(self.form, PIDForm) else NAMED_FORMS.get(self.form)

    @property
    def overshoot_bound(self) -> float | None:
        """The greatest overshoot as a fraction, if there is a bound. None is ever exactly zero."""
        if self.max_overshoot is None:
            return MAX_OVERSHOOT / 100 if self.free_weight else None
        return max(self.max_overshoot / 100, _UNSEEN)

    @property
    def integral_is_free(self) -> bool:
        """Whether there is to be integral action, at a speed that wlq chooses."""
        return self.offset_free is not False and self.observer_time is None

    @property
    def required(self) -> list[str]:
        """The names of those that it is an error to miss."""
        return [name for name in _OPTIONAL if getattr(self, name) is not None]


def _integral_action(offset_free: Any) -> dict[str, Any]:
    """Return the fields for the argument `offset_free`, which may be a time constant."""
    if offset_free is None:
        return {}
    if isinstance(offset_free, bool | np.bool_):
        return {"offset_free": bool(offset_free), "observer_time": None}
    return {"offset_free": True, "observer_time": checks.positive("offset_free", offset_free)}


def _as_margin(margin: Any) -> float:
    expected = "a disk margin from 0 to 2, such as 0.5"
    disk = checks.real_number("margin", margin, expected)
    if not 0 <= disk <= 2:
        raise bad_argument("margin", f"expected {expected}, got {disk:g}.")
    return disk


def _as_peak(max_sensitivity: Any) -> float:
    peak = checks.positive("max_sensitivity", max_sensitivity)
    if peak <= 1:
        raise bad_argument(
            "max_sensitivity",
            f"expected more than 1, which is the least that any feedback has, got {peak:g}. From "
            "1.2 to 2 is usual.",
        )
    return peak


def _as_noise(control_noise: Any) -> tuple[float, ...]:
    values = checks.real_array("control_noise", control_noise).ravel()
    return tuple(checks.positive("control_noise", rms) for rms in values)


def _as_pairing(pairing: Any) -> dict[str, Any] | tuple[Any, ...]:
    """Check the form of the argument `pairing`. Its names are checked against the plant later."""
    if isinstance(pairing, Mapping):
        return dict(pairing)
    if isinstance(pairing, Sequence | np.ndarray) and not isinstance(pairing, str):
        return tuple(pairing.tolist() if isinstance(pairing, np.ndarray) else pairing)
    raise checks.invalid("pairing", "a mapping from each output to its control", pairing)


_CHECKS: dict[str, Callable[[Any], Any]] = {
    "margin": _as_margin,
    "delay_margin": partial(checks.positive, "delay_margin", or_zero=True),
    "max_sensitivity": _as_peak,
    "control_noise": _as_noise,
    "settling_time": partial(checks.positive, "settling_time"),
    "max_overshoot": partial(checks.positive, "max_overshoot", or_zero=True),
    "preview": partial(checks.positive, "preview", or_zero=True),
    "form": as_form,
    "pairing": _as_pairing,
}


class Tuning(NamedTuple):
    """The numbers from which a law is synthesized. The defaults leave the game's own solution.

    Logarithms are to base 10, and times are in steps.
    """

    log_weight: float = 0.0
    """Of a factor on R."""
    log_filter_noise: float = -np.inf
    """Of the further noise, over its own, that slows the forecast's filter or the Kalman filter."""
    relaxation: float = 0.0
    """The fraction by which 1/λ is lowered. At 1 the gain is LQG's.

    For an identified plant, any fraction leaves the model's error out of the game.
    """
    shaping: float = 0.0
    """The H∞ weight on the sensitivity, relative to the margins that are asked for."""
    descent: float = 0.0
    """The fraction of the way from a closed-form law to the end of a descent from it."""
    log_observer_time: float | None = None
    """Of the disturbance observer's time constant, if there is one."""
    input_noise: float = 0.0
    """The RMS of white noise that it assumes at the input, over the load's."""
    log_lead: float = 0.0
    """Of a factor on its correction to the state."""
    log_setpoint_time: float | None = None
    """Of the time constant of the set point's filter, if there is one."""
    log_kp: tuple[float, ...] = ()
    """Of each loop's |kp|, for PIDs. The next three are of their times."""
    log_ti: tuple[float, ...] = ()
    log_td: tuple[float, ...] = ()
    log_filter_time: tuple[float, ...] = ()
    """This is empty if the form fixes it, and so is the one before for a PI."""
    setpoint_weight: float = 1.0
    feedforward: tuple[Feedforward, ...] = ()
    """A PID's paths from the measured disturbances."""
    feedforward_fractions: tuple[float, ...] = ()
    """How much of the feedforward from each is used. If this is empty, all of it is."""
