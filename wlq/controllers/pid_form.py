"""The forms that a PID takes in other people's equipment."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar, Literal

from wlq.errors import bad_argument
from wlq.support import checks

_FILTERED = ("measurement", "derivative")


@dataclass(frozen=True)
class PIDForm:
    """The difference equation of some equipment's PID, for ``design(form=)``.

    The derivative acts on the measurement, and all is sampled by backward differences. The default
    is the parallel PID with no filter. The names that `design` takes are the instances
    `SIMPLE_PID`, `ARDUINO`, `STANDARD` and `SERIES`.

    Parameters
    ----------
    filter_on : {None, "derivative", "measurement"}, optional
        Where a first-order filter acts: nowhere, on the derivative term, or on every term.
    filter_ratio : float, optional
        The derivative time over the filter's, often called N.
    filter_time : float, optional
        The filter's time constant, in the unit of `dt`. With neither, wlq chooses it.
    setpoint_weight : float, tuple of float or None, optional
        The fraction of the set point that the proportional term sees, or those to choose from.
        None lets wlq choose any from 0 to 1.
    series : bool, optional
        Whether the PI acts on the derivative's output, as in interacting controllers.
    derivative : bool, optional
        False gives a PI.
    setpoint_filter : bool, optional
        Whether the equipment can pass the set point through a first-order filter.
    feedforward : bool, optional
        Whether it can add a measured disturbance, through a gain, a lead-lag and a dead time.

    Examples
    --------
    >>> wlq.PIDForm(filter_on="derivative", filter_ratio=10) == wlq.PIDForm.STANDARD
    True
    """

    filter_on: Literal["derivative", "measurement"] | None = None
    _: KW_ONLY
    filter_ratio: float | None = None
    filter_time: float | None = None
    setpoint_weight: float | tuple[float, ...] | None = 1.0
    series: bool = False
    derivative: bool = True
    setpoint_filter: bool = False
    feedforward: bool = True

    SIMPLE_PID: ClassVar[PIDForm]
    ARDUINO: ClassVar[PIDForm]
    STANDARD: ClassVar[PIDForm]
    SERIES: ClassVar[PIDForm]

    def __post_init__(self) -> None:
        if self.filter_on is not None:
            checks.choice("filter_on", self.filter_on, _FILTERED)
        given = [
            name for name in ("filter_ratio", "filter_time") if getattr(self, name) is not None
        ]
        for name in given:
            checks.positive(name, getattr(self, name))
        if len(given) > 1:
            raise bad_argument("filter_ratio, filter_time", "expected at most one, got both.")
        if given and self.filter_on is None:
            raise bad_argument(
                "filter_on", f'expected "derivative" or "measurement" with a {given[0]}, got None.'
            )
        if self.series and self.filter_on == "measurement":
            raise bad_argument(
                "filter_on", 'expected "derivative" or None, as a series form has one filter.'
            )
        if not isinstance(self.setpoint_weight, tuple | float | int | None) or self.weights == ():
            expected = "a number, a tuple of numbers, or None"
            raise checks.invalid("setpoint_weight", expected, self.setpoint_weight)
        for weight in self.weights or ():
            if not 0 <= checks.real_number("setpoint_weight", weight) <= 1:
                raise checks.invalid("setpoint_weight", "a fraction from 0 to 1", weight)
        for name in "series", "derivative", "setpoint_filter", "feedforward":
            if not isinstance(getattr(self, name), bool):
                raise checks.invalid(name, "True or False", getattr(self, name))

    @property
    def weights(self) -> tuple[float, ...] | None:
        """The set-point weights that it allows, or None for any."""
        weight = self.setpoint_weight
        return weight if isinstance(weight, tuple | None) else (weight,)


# simple-pid can also weigh the set point by 0. But it clamps its integral alone, and with any
# limits it may then never reach the set point.
PIDForm.SIMPLE_PID = PIDForm(feedforward=False)
PIDForm.ARDUINO = PIDForm(setpoint_weight=(0.0, 1.0), feedforward=False)
PIDForm.STANDARD = PIDForm("derivative", filter_ratio=10)
PIDForm.SERIES = PIDForm("derivative", filter_ratio=10, series=True)

NAMED_FORMS = {
    "PID": PIDForm("measurement", setpoint_weight=None, setpoint_filter=True),
    "PI": PIDForm(setpoint_weight=None, setpoint_filter=True, derivative=False),
    "simple-pid": PIDForm.SIMPLE_PID,
    "arduino": PIDForm.ARDUINO,
    "standard": PIDForm.STANDARD,
    "series": PIDForm.SERIES,
}

FORMS = ("observer", *NAMED_FORMS)


def as_form(form: Any) -> str | PIDForm:
    """Check the argument `form`."""
    return form if isinstance(form, PIDForm) else checks.choice("form", form, FORMS)


def name_of(form: PIDForm) -> str:
    """Return a form's name, or "custom" if it has none."""
    return next((name for name, known in NAMED_FORMS.items() if known == form), "custom")
