"""Check the loop between two of a schedule's points, and choose how to blend there."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from wlq.controllers.base import realization_of
from wlq.controllers.margins import control_units
from wlq.controllers.scheduled import Interval, Local
from wlq.errors import bad_argument
from wlq.numerics.linalg.dense import identity
from wlq.numerics.synthesis.blending import (
    Plant,
    PlantBlend,
    blend_weight,
    blended_law,
    interpolated_plant,
)
from wlq.numerics.synthesis.margins import InputLoop
from wlq.plants.data import details, with_past
from wlq.plants.system import System
from wlq.plants.targets import Targets
from wlq.warnings import MarginWarning, warn

_FRACTIONS = (0.5, 0.25, 0.75, 0.1, 0.9, 0.02, 0.98)
"""Where an interval is checked. A large ratio of gains puts the worst point near an end."""

_RATIOS = (3.0, 1 / 3, 10.0, 1 / 10, 30.0, 1 / 30, 100.0, 1 / 100)
"""The blends that are tried if the linear one is fragile, the mildest first."""

_ALLOWED_RISE = 1.4
"""A blend is sound if its Ms is within this factor of the ends', as for an alternative model."""

_USUAL_PEAK = 1.6
"""Ends with a lower Ms than this default are taken to have it."""

_REMEDY = "Add a design between them, or ask each for a lower max_sensitivity."


def checked_interval(lower: Local, upper: Local, where: str) -> Interval:
    """Return how to blend two neighbours, and the greatest Ms that results.

    `where` names the interval, for a message.
    """
    _require_one_sign(lower, upper, where)
    laws = [realization_of(each).feedback for each in (lower, upper)]
    sensors = [realization_of(each).sensor for each in (lower, upper)]
    plant_at = _plants_between(*sensors)
    units = control_units(sensors[0])

    def peak_at(fraction: float, ratio: float) -> float:
        A, B, C = plant_at(fraction)
        law = blended_law(laws[0], laws[1], blend_weight(fraction, ratio), C)
        return InputLoop(A, B, law).sensitivity(units, exact=False)

    def blend(ratio: float) -> Interval:
        greatest = 1.0
        for fraction in _FRACTIONS:
            greatest = max(greatest, peak_at(fraction, ratio))
            if greatest == np.inf:
                break
        return Interval(ratio, greatest)

    ends = []
    for sensor, law in zip(sensors, laws, strict=True):
        A, B, C = _plant(sensor)
        ends.append(InputLoop(A, B, law._replace(C=C)).sensitivity(units, exact=False))
    allowed = _ALLOWED_RISE * max(_USUAL_PEAK, *ends)
    best = blend(1.0)
    if best.peak <= allowed:
        return best
    best = min(best, *map(blend, _RATIOS), key=lambda interval: interval.peak)
    if best.peak == np.inf:
        raise bad_argument(
            "designs", f"the loop is unstable {where}, however the two are blended. {_REMEDY}"
        )
    if best.peak > allowed:
        warn(MarginWarning(f"The peak sensitivity reaches {best.peak:.3g} {where}. {_REMEDY}"))
    return best


def _plant(sensor: System, past: int = 0) -> Plant:
    lagged = with_past(sensor, past)
    return Plant(lagged.A, lagged.B, lagged.C)


def _plants_between(lower: System, upper: System) -> Callable[[float], Plant]:
    """Return the plant at each fraction of the way from one operating point to the next."""
    is_identified = details(lower).innovations or details(upper).innovations
    if is_identified or lower.state_labels != upper.state_labels:
        return PlantBlend(_plant(lower), _plant(upper)).at
    past = max(len(_plant(each).A) - each.nstates for each in (lower, upper)) // lower.ncontrols
    return partial(interpolated_plant, _plant(lower, past), _plant(upper, past))


def _require_one_sign(lower: Local, upper: Local, where: str) -> None:
    """Refuse integral action through a point at which the controls have no lasting effect."""
    signs = []
    for realization in map(realization_of, (lower, upper)):
        plant = realization.plant
        C = plant.C[Targets(plant).held]
        m = plant.ncontrols
        is_single = m == len(realization.sensor.C) - details(plant).measured == 1
        if len(C) != m or not (realization.offset_free or is_single):
            return
        # This is det P(1) times det(I − A), which stays finite if the plant integrates.
        pencil = np.block([[identity(plant.nstates) - plant.A, -plant.B], [C, np.zeros((m, m))]])
        signs.append(np.linalg.slogdet(pencil)[0])
    if signs[0] * signs[1] < 0:
        raise bad_argument(
            "designs",
            f"the plant's gain changes sign {where}, so somewhere there the controls cannot hold "
            "the outputs. Keep to one side of that point, with a schedule for each side.",
        )
