"""A linear controller, corrected to keep within limits."""

from __future__ import annotations

from typing import Any

import numpy as np

from wlq.controllers.base import BaseController, realization_of
from wlq.controllers.bounds import Bounds, signal_names
from wlq.controllers.dynamic import DynamicController
from wlq.controllers.pid import PID, settings_text
from wlq.controllers.settings import Scales, settings_of
from wlq.controllers.static import Controller
from wlq.controllers.stepping import Realization
from wlq.errors import bad_argument
from wlq.support.display import Sheet, Tabular


class LimitedController(BaseController, Tabular):
    """A linear law, corrected at each step by as little as keeps its predicted path within limits.

    Get one from `Solution.with_limits`; the constructor is private. It reads what its linear law
    reads.

    Attributes
    ----------
    system : System
        The plant.
    controller : Controller or DynamicController
        The linear law, which this is whenever no limit is near.
    risk : float
        The estimated chance, at each step, of passing a limit on a state or an output.
    horizon : int
        How many moves it plans. It checks the limits until the loop has settled after them.
    """

    controller: Controller | DynamicController
    risk: float
    horizon: int
    _bounds: Bounds

    def __init__(
        self, controller: Controller | DynamicController, realization: Realization
    ) -> None:
        assert realization.limits is not None
        bounds = realization.limits.bounds
        self._set(system=realization.plant, controller=controller, _realization=realization)
        self._set(risk=bounds.risk, horizon=bounds.horizon, _bounds=bounds)
        self._set(_corrector=self._stepper._corrector)

    @property
    def limits(self) -> dict[str, tuple[float, float]]:
        """Each limited signal's name, mapped to (low, high). A side with no limit is infinite."""
        names = signal_names(self.system)
        low, high, *_ = self._bounds
        return {names[i]: (float(low[i]), float(high[i])) for i in self._bounds.limited}

    @property
    def rates(self) -> dict[str, float]:
        """The largest change in one step, for each control that has one."""
        pairs = zip(self.system.control_labels, self._bounds.rate.tolist(), strict=True)
        return {name: rate for name, rate in pairs if rate < np.inf}

    @property
    def sensors(self) -> dict[str, tuple[float, float]]:
        """The name of each reading that has a valid range, mapped to (low, high)."""
        if self._bounds.sensors is None:
            return {}
        pairs = zip(self._realization.sensor.output_labels, self._bounds.sensors.T, strict=True)
        return {
            name: (float(ends[0]), float(ends[1]))
            for name, ends in pairs
            if np.isfinite(ends).any()
        }

    def settings(
        self,
        *,
        output_span: tuple[float, float] | None = None,
        control_span: tuple[float, float] | None = None,
        time_unit: str | None = None,
    ) -> dict[str, Any]:
        """Return what to type into the equipment, with the control's limits, if this is a `PID`.

        Parameters
        ----------
        output_span, control_span, time_unit : optional
            As in `PID.settings`.
        """
        linear = realization_of(self.controller)
        if len(linear.gains) != 1:
            raise bad_argument(
                "settings",
                "expected a single PID. Design with a PID's form or, for several loops, see the "
                "controller's loops.",
            )
        scales = Scales.checked(output_span, control_span, time_unit)
        return settings_of(linear, scales, self.limits.get(self.system.control_labels[0]))

    def __repr__(self) -> str:
        return f"<LimitedController: {len(self.limits)} limits, {len(self.rates)} rates>"

    def _sheet(self) -> Sheet:
        rows = []
        for name, (low, high) in self.limits.items():
            kind = "hard" if name in self.system.control_labels else f"at a risk of {self.risk:g}"
            rows.append((name, f"{low:g} to {high:g}", kind))
        for name, rate in self.rates.items():
            rows.append((name, f"changes by at most {rate:g}", "hard"))
        for name, (low, high) in self.sensors.items():
            rows.append((name, f"is read from {low:g} to {high:g}", "missing otherwise"))
        how = f"by MPC over {self.horizon} steps" if self.horizon > 1 else "by clipping"
        notes = [f"Settings: {settings_text(self)}."] if isinstance(self.controller, PID) else []
        return Sheet(f"Limits, {how}, with anti-windup", rows, notes=notes)
