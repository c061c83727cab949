"""A PID's gains, under the names, signs and units of the equipment that will run it."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from wlq.controllers.stepping import Realization
from wlq.errors import bad_argument
from wlq.numerics.synthesis.pid import Gains
from wlq.support import checks

_SECONDS = {"s": 1.0, "seconds": 1.0, "min": 60.0, "minutes": 60.0}
_LIBRARIES = ("simple-pid", "arduino")

Span = tuple[float, float]


class Scales(NamedTuple):
    """The equipment's units."""

    output_span: Span | None = None
    control_span: Span | None = None
    seconds: float = 1.0
    """In its unit of time."""

    @classmethod
    def checked(cls, output_span: Any, control_span: Any, time_unit: Any) -> Scales:
        """Check the arguments of `settings`."""
        unit = "s" if time_unit is None else checks.choice("time_unit", time_unit, list(_SECONDS))
        spans = _as_span("output_span", output_span), _as_span("control_span", control_span)
        return cls(*spans, _SECONDS[unit])


def _as_span(name: str, span: Any) -> Span | None:
    if span is None:
        return None
    low, high = checks.shaped(name, span, (2,)).tolist()
    if not low < high:
        raise bad_argument(
            name,
            f"expected (low, high) with low below high, got ({low:g}, {high:g}). The direction "
            "goes into the action, and not into the span.",
        )
    return low, high


def _per_cent(span: Span | None) -> float:
    """Return the equipment's units in one of the signal's own."""
    return 1.0 if span is None else 100 / (span[1] - span[0])


def settings_of(
    realization: Realization, scales: Scales, limits: Span | None = None
) -> dict[str, Any]:
    """Return the settings of a single PID, with any limits on its control."""
    (gains,) = realization.gains
    if gains.form in _LIBRARIES and scales.seconds != 1:
        raise bad_argument("time_unit", f"{gains.form} works in seconds. Leave it out.")
    dt = float(realization.sensor.dt) / scales.seconds
    times = "ti", "td", "filter_time", "tracking_time", "setpoint_time"
    changes: dict[str, Any] = {name: getattr(gains, name) / scales.seconds for name in times}
    changes["kp"] = gains.kp * _per_cent(scales.control_span) / _per_cent(scales.output_span)
    gains = gains._replace(**changes)
    if limits and scales.control_span:
        low, high = (np.array(limits) - scales.control_span[0]) * _per_cent(scales.control_span)
        limits = float(low), float(high)

    if gains.form == "simple-pid":
        return _simple_pid(gains, dt, limits)
    if gains.form == "arduino":
        return _arduino(gains, dt, limits)
    settings = _own(gains) if gains.form in ("PID", "PI") else _industrial(gains)
    settings["sample_time"] = dt
    if limits:
        settings["output_limits"] = limits
    if scales.output_span:
        settings["proportional_band"] = 100 / abs(gains.kp)
    if scales.seconds == _SECONDS["min"]:
        settings["repeats_per_minute"] = 1 / gains.ti
    return settings


def _simple_pid(gains: Gains, dt: float, limits: Span | None) -> dict[str, Any]:
    """Return the keywords of simple_pid.PID, which takes gains of either sign."""
    settings: dict[str, Any] = {
        "Kp": gains.kp,
        "Ki": gains.kp / gains.ti,
        "Kd": gains.kp * gains.td,
        "sample_time": dt,
        "proportional_on_measurement": gains.setpoint_weight == 0,
    }
    if limits:
        settings["output_limits"] = tuple(end if np.isfinite(end) else None for end in limits)
    return settings


def _arduino(gains: Gains, dt: float, limits: Span | None) -> dict[str, Any]:
    """Return the arguments of the library's constructor and setters. It ignores negative gains."""
    size = abs(gains.kp)
    settings: dict[str, Any] = {
        "Kp": size,
        "Ki": size / gains.ti,
        "Kd": size * gains.td,
        "POn": "P_ON_M" if gains.setpoint_weight == 0 else "P_ON_E",
        "ControllerDirection": "DIRECT" if gains.kp > 0 else "REVERSE",
        "SampleTime": max(round(1000 * dt), 1),
    }
    if limits:
        settings["OutputLimits"] = limits
    return settings


def _industrial(gains: Gains) -> dict[str, Any]:
    """Return a PLC's settings. By ISA's convention, reverse action lowers u as y rises."""
    settings: dict[str, Any] = {
        "kp": abs(gains.kp),
        "action": "reverse" if gains.kp > 0 else "direct",
        "ti": gains.ti,
        "td": gains.td,
        "filter_time": gains.filter_time,
    }
    if gains.form == "custom":
        settings["setpoint_weight"] = gains.setpoint_weight
    if gains.setpoint_time:
        settings["setpoint_time"] = gains.setpoint_time
    return settings


def _own(gains: Gains) -> dict[str, Any]:
    names = "kp", "ti", "td", "filter_time", "setpoint_weight", "setpoint_time", "tracking_time"
    return {name: getattr(gains, name) for name in names}
