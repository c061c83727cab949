"""How far a linear loop meets its specifications."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from wlq.controllers.closed_loop import ClosedLoop
from wlq.controllers.margins import delay_margin
from wlq.numerics.game.law import Law
from wlq.numerics.linalg.frequency import FrequencyResponse
from wlq.numerics.synthesis.margins import InputLoop
from wlq.pipeline.evaluation import nominal_cost
from wlq.pipeline.plant import AugmentedPlant
from wlq.pipeline.specifications import Specifications


class Performance:
    """The figures of one law on a plant, each found when it is first asked for."""

    def __init__(self, plant: AugmentedPlant, law: Law) -> None:
        self.plant, self.law = plant, law.visible().on(plant.lagged.nstates)._replace(V=plant.noise)

    @cached_property
    def _at_input(self) -> InputLoop:
        return InputLoop(self.plant.lagged.A, self.plant.lagged.B, self.law)

    @cached_property
    def _closed(self) -> ClosedLoop:
        return ClosedLoop(self.plant.lagged, self.law)

    @cached_property
    def cost(self) -> float:
        """The nominal cost."""
        return nominal_cost(self.plant, self.law)

    @cached_property
    def uncertainty_gain(self) -> float:
        """The H∞ norm of the loop through the model's error. Below 1, the guarantee is finite."""
        if not (uncertainty := self.plant.uncertainty):
            return 0.0
        loop = self._closed
        response = FrequencyResponse(
            loop.F, loop.disturbance, uncertainty.regressors @ loop.signals
        )
        return uncertainty.kappa * response.peak()

    def shares(self, specs: Specifications, exact: bool = False) -> dict[str, float]:
        """Return each figure that is specified over its least value, or else the inverse."""
        shares = {}
        if specs.margin:
            shares["margin"] = self._at_input.disk_margin(exact) / specs.margin
        if specs.delay_margin:
            steps = delay_margin(self.plant.system, self.law, self._at_input)
            shares["delay_margin"] = steps * self.plant.system.dt / specs.delay_margin
        return shares

    def score(self, specs: Specifications, exact: bool = False) -> float:
        """Return the least of the shares. From 1 up, all specifications are met."""
        return min(self.shares(specs, exact).values(), default=np.inf)

    def shortfalls(self, specs: Specifications) -> list[str]:
        """Return a warning for each specification that is not met."""
        nouns = {"margin": "disk margin", "delay_margin": "delay margin"}
        return [
            f"The {nouns[name]} is {share * (asked := getattr(specs, name)):.3g}, less than the "
            f"{asked:g} asked for. The loop has too little margin for {name}={asked:g} with any "
            "tuning that was tried. Ask for less, raise R, or sample the plant faster."
            for name, share in self.shares(specs, exact=True).items()
            if share < 1
        ]
