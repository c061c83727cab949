"""How much error at the plant's input a loop survives."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field

import numpy as np

from wlq.errors import SolverError
from wlq.numerics.game.law import Law
from wlq.numerics.linalg.dense import Array
from wlq.numerics.synthesis.margins import InputLoop
from wlq.plants.data import altered, details, require_constant, spreads_of, time_unit, with_past
from wlq.plants.system import System
from wlq.support.display import Sheet, Tabular

_LARGEST_SHOWN = 320
"""The margins of a loop with more states take seconds, so a table leaves them out."""

_SAMPLED_STEPS = 12
"""Under this many steps, sampling makes the phase a poor guide to the delay margin. A guess."""

_PARTS = 4
"""The exact margin is then bracketed at so many delays in each step."""

_HALVINGS = 13
"""These narrow the bracket to 3e-5 of a step, which is finer than is printed."""


@dataclass(frozen=True)
class Margins(Tabular):
    """The errors at the plant's input that leave the loop stable, in all controls at once.

    They ensure stability alone: the guaranteed cost is for the plant as modelled.

    Attributes
    ----------
    disk : float
        α = 1/‖S − ½‖∞, for the input sensitivity S, or its multi-loop form, in which each control
        has an error of its own. It is 0 if the loop is unstable.
    gain : tuple of float
        The least and the greatest factor by which each control may be multiplied.
    phase : float
        The lag or lead, in degrees, that each may have instead.
    delay : float
        The least further delay, the same on all controls, that makes the loop unstable, in the
        unit of `dt`. Between whole steps it is exact for a plant that was sampled by wlq, and for
        a discrete one it is the phase margin over the crossover frequency.
    sensitivity : float
        The maximum sensitivity Ms = ‖S‖∞. For a model whose controls' spreads differ tenfold or
        more, each is first scaled by a power of ten.
    """

    disk: float
    gain: tuple[float, float]
    phase: float
    delay: float = math.nan
    _unit: str = field(default="", repr=False, compare=False)
    sensitivity: float = math.nan

    def _sheet(self) -> Sheet:
        return Sheet("Margins at the plant's input", margin_rows(self))


def margin_rows(margins: Margins) -> list[tuple[str, str]]:
    """Describe margins for a table."""
    low, high = margins.gain
    phase = margins.phase
    disk = f"{margins.disk:.3g} (gain {low:.3g} to {high:.3g}, or {phase:.0f} degrees)"
    return [("disk margin", disk), ("delay margin", f"{margins.delay:.3g}{margins._unit}")]


@contextmanager
def _loop(system: System, law: Law) -> Iterator[InputLoop]:
    require_constant(system, "margins")
    plant = with_past(system)
    try:
        with np.errstate(all="ignore"):
            yield InputLoop(plant.A, plant.B, law.visible().on(plant.nstates))
    except (ArithmeticError, np.linalg.LinAlgError, SolverError):
        raise SolverError("The loop is too badly scaled to find its margins. Rescale it.") from None


def margins_of(system: System, law: Law) -> Margins:
    """Return the margins of a law, which must not vary in time, on a plant."""
    with _loop(system, law) as loop:
        disk = loop.disk_margin()
        delay = delay_margin(system, law, loop)
        peak = loop.sensitivity(control_units(system))
    low = (2 - disk) / (2 + disk)
    gain = (low, 1 / low if low else math.inf)
    phase = math.degrees(2 * math.atan(disk / 2))
    return Margins(disk, gain, phase, delay * system.dt, time_unit(system), peak)


def control_units(system: System) -> Array:
    """Return the powers of ten that give the controls spreads of about one size."""
    sizes = np.log10(spreads_of(system)[1])
    return 10.0 ** np.round(sizes - (sizes.max() + sizes.min()) / 2)


def survives(system: System, law: Law, steps: float) -> bool:
    """Tell whether a stable loop stays so with its controls later by so many steps."""
    if details(system).flow is None:
        with _loop(system, law) as loop:
            return loop.delay_margin() > steps
    plant = with_past(altered(system, delay=system.delay + steps * system.dt))
    return InputLoop(plant.A, plant.B, law.visible().on(plant.nstates)).stable


def delay_margin(system: System, law: Law, loop: InputLoop) -> float:
    """Return the delay margin in steps.

    A part of a step is not quite a lag in phase, least of all near the Nyquist frequency. So a
    short margin is found by sampling the continuous plant again with each delay.
    """
    by_phase = loop.delay_margin()
    if details(system).flow is None or not loop.stable:
        return by_phase
    last = _SAMPLED_STEPS if by_phase < _SAMPLED_STEPS else 1
    for high in np.arange(1, (last + 2) * _PARTS + 1) / _PARTS:
        if not survives(system, law, high):
            low = high - 1 / _PARTS
            for _ in range(_HALVINGS):
                middle = (low + high) / 2
                low, high = (middle, high) if survives(system, law, middle) else (low, middle)
            return float(low)
    return by_phase


def margins_if_any(system: System, law: Law) -> Margins | None:
    """Return the margins for a table, or None if there are none, or they would take too long."""
    constant = system.horizon is None and law.Theta.ndim == 2
    if constant and system.nstates + law.order <= _LARGEST_SHOWN:
        with suppress(SolverError):
            return margins_of(system, law)
    return None
