"""How much error at the plant's input a loop survives."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from wlq.errors import InputError, SolverError
from wlq.numerics.game.law import Law
from wlq.numerics.synthesis.margins import disk_margin
from wlq.plants.system import System, require_constant
from wlq.support import checks
from wlq.support.display import Sheet, Tabular

_LARGEST_SHOWN = 320


@dataclass(frozen=True)
class Margins(Tabular):
    """The errors at the plant's input that leave the loop stable, in all controls at once.

    Stable is all that they promise: the guaranteed cost is for the plant as modelled.

    Attributes
    ----------
    disk : float
        α = 1/‖S − ½I‖∞, for the input sensitivity S. It is 0 if the loop is unstable.
    gain : tuple of float
        The least and the greatest factor by which each control may be multiplied.
    phase : float
        The lag or lead, in degrees, that each may have instead.
    """

    disk: float
    gain: tuple[float, float]
    phase: float

    def _summary(self) -> str:
        low, high = self.gain
        return f"{self.disk:.3g} (gain {low:.3g} to {high:.3g}, or {self.phase:.0f} degrees)"

    def _sheet(self) -> Sheet:
        return Sheet("Margins at the plant's input", [("disk margin", self._summary())])


def margins_of(system: System, law: Law) -> Margins:
    """Return the margins of a law, which must not vary in time, on a plant."""
    require_constant(system, "margins")
    try:
        with np.errstate(all="ignore"):
            disk = min(disk_margin(system.A, system.B, law), 2.0)
    except (ArithmeticError, np.linalg.LinAlgError, SolverError):
        raise SolverError("The loop is too badly scaled to find its margins. Rescale it.") from None
    low = (2 - disk) / (2 + disk)
    return Margins(disk, (low, 1 / low if low else math.inf), math.degrees(2 * math.atan(disk / 2)))


def as_margin(margin: object) -> float:
    """Check the argument `margin`."""
    expected = "a disk margin from 0 to 2, such as 0.5"
    if not 0 <= (disk := checks.real_number("margin", margin, expected)) <= 2:
        raise InputError(f"margin: expected {expected}, got {disk:g}.")
    return disk


def margins_if_any(system: System, law: Law) -> Margins | None:
    """Return the margins for a table, or None if there are none, or they would take too long."""
    with suppress(SolverError):
        if (
            system.horizon is None
            and law.Theta.ndim == 2
            and system.nstates + law.order <= _LARGEST_SHOWN
        ):
            return margins_of(system, law)
    return None
