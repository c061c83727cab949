"""The controllers that minimax is compared with: the usual ones, and the user's own."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cache, partial
from typing import Any, TypeVar

import numpy as np

from wlq.controllers.given import AnyController
from wlq.disturbances.samples import Samples
from wlq.errors import FailedCheck, InputError, WlqError, bad_argument
from wlq.numerics.game.law import Law
from wlq.numerics.game.penalty import FAILURES, saddle_point
from wlq.numerics.linalg.dense import padded
from wlq.numerics.statistics.moments import Moments
from wlq.numerics.synthesis.laws import holding_last
from wlq.pipeline.plant import AugmentedPlant
from wlq.pipeline.solving import solve
from wlq.pipeline.specifications import Ambiguity, Specifications
from wlq.pipeline.synthesis import controller_of, from_state_gain, minimax, predictor_of
from wlq.pipeline.white import least_favourable_plant
from wlq.support import checks

H_INFINITY_MULTIPLE = 1.01
"""The H∞ baseline is designed at this multiple of the critical penalty."""

Baselines = dict[str, Callable[[], AnyController]]
_T = TypeVar("_T")


def baselines_of(plant: AugmentedPlant, specs: Specifications) -> Baselines:
    """Return how to design each usual baseline. One that does not exist raises `SolverError`."""
    if plant.forecast:
        usual = [*baselines_of(plant.with_samples(Samples(plant.samples.log)), specs).items()]
        aware = "LQG with forecast", lambda: solve(plant, Ambiguity(np.inf), specs).controller
        return dict([*usual[:-2], aware, *usual[-2:]])
    if not plant.reads_outputs:
        return _state_feedback(plant)
    found: Baselines = {"LQG": lambda: controller_of(plant, lqg(plant, plant.moments))}
    if plant.noise is not None:
        central = cache(partial(_central, plant))
        found["H-infinity"] = lambda: central()[0]
        found["H-infinity with offset"] = lambda: central()[1]
    elif plant.system.ncontrols == len(plant.targets.held) == 1:
        found |= {form: partial(_pid, plant, specs, form) for form in ("PI", "PID")}
    return found


def dr_lqg(plant: AugmentedPlant, radius: float) -> AnyController:
    """Return LQG for the least favourable white noises within the radii."""
    assumed = least_favourable_plant(plant, radius)
    return controller_of(plant, lqg(assumed, assumed.moments))


def lqg(plant: AugmentedPlant, moments: Moments) -> Law:
    """Return the law on the outputs that is best for a disturbance of these moments."""
    if plant.noise is not None:
        return plant.filters.lqg(moments)
    return predictor_of(plant).law(saddle_point(plant.dynamic_game, np.inf, moments).K)


def _critical(plant: AugmentedPlant) -> float:
    if plant.critical_penalty == 0:
        raise FailedCheck("the disturbance costs nothing, so there is no H-infinity level")
    return plant.critical_penalty


def _pid(plant: AugmentedPlant, specs: Specifications, form: str) -> AnyController:
    specs = specs._replace(form=form, offset_free=None, observer_time=None, settling_time=None)
    specs = specs._replace(max_overshoot=None)
    return solve(plant, Ambiguity(None, 0.0), specs).controller


def _central(plant: AugmentedPlant) -> list[AnyController]:
    _critical(plant)
    laws = plant.filters.h_infinity(plant.moments, H_INFINITY_MULTIPLE)
    return [controller_of(plant, holding_last(law._replace(Psi=None))) for law in laws]


def _state_feedback(plant: AugmentedPlant) -> Baselines:
    gain = cache(lambda penalty: minimax(plant, Ambiguity(penalty)).saddle.K)

    def design(*, robust: bool, offset: bool) -> AnyController:
        K = gain(H_INFINITY_MULTIPLE * _critical(plant) if robust else np.inf)
        return from_state_gain(plant, K if offset else padded(K[..., :-1], 0, 1))

    return {
        "LQR": partial(design, robust=False, offset=False),
        "LQG": partial(design, robust=False, offset=True),
        "H-infinity": partial(design, robust=True, offset=False),
        "H-infinity with offset": partial(design, robust=True, offset=True),
    }


def designed(
    baselines: Baselines, judge: Callable[[AnyController], _T]
) -> tuple[dict[str, _T], list[str]]:
    """Design and judge each baseline, and say why any that does not exist is left out."""
    verdicts = {}
    notes = []
    for name, design in baselines.items():
        try:
            verdicts[name] = judge(design())
        except (*FAILURES, WlqError) as failure:
            reason = str(failure).rstrip(".") or "no design passed its checks"
            notes.append(f"{name} is left out: {reason}.")
    return verdicts, notes


def named_controllers(
    controllers: Any, check: Callable[[Any], _T], taken: list[str]
) -> dict[str, _T]:
    """Check the argument `controllers`."""
    if not isinstance(controllers, Mapping | None):
        raise checks.invalid("controllers", "a dict of named controllers", controllers)
    checked = {}
    for name, controller in (controllers or {}).items():
        if not isinstance(name, str) or name in taken:
            expected = f"names that are text, other than {', '.join(taken)}"
            raise checks.invalid("controllers", expected, name)
        try:
            checked[name] = check(controller)
        except InputError as error:
            raise bad_argument(f"controllers[{name!r}]", error.message) from None
    return checked
