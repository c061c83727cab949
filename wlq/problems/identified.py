"""The average-cost problem on an identified model."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from wlq.controllers.dynamic import DynamicController
from wlq.disturbances.samples import Samples
from wlq.identification.fitting import refitted
from wlq.identification.model import Model, identification_of, runs_of
from wlq.identification.opinion import alternatives_of
from wlq.identification.residuals import (
    PAST_CONTROLS,
    delays_of,
    regressor_whitening,
    rows_between,
    whitened_residuals,
)
from wlq.identification.validation import diagnosis, feedforward_trust
from wlq.numerics.linalg.dense import Array, symmetric
from wlq.pipeline.plant import AugmentedPlant, Uncertainty
from wlq.pipeline.specifications import DEFAULT_MARGIN, MARGIN, NO_MARGIN, Specifications
from wlq.plants.data import altered, details
from wlq.problems.problem import Problem, augmented
from wlq.problems.solution import Solution
from wlq.support import checks
from wlq.support.weights import Weights, stage_weights, weight

_RIDGE = 1e-8
"""The weight on moves decides, by so much, among spare controls that R does not weigh."""


class IdentifiedMinimax(Problem):
    """Minimize the worst long-run average of yᵀQy + uᵀRu, about a model's operating point.

    Any plant obeys the model's equations for some residuals e, so an error in the model
    only changes their distribution. The adversary may move it from the log's by a mean squared
    distance of θ² + κ² φᵀΣ⁻¹φ. Here φ holds the state, e and the recent controls, and Σ is its
    second moment in the log. So a loop that goes where the log did not has a wider guarantee.

    Distances are in units of the errors' own spread, and `samples` are the errors in those units.
    Wherever other samples are taken, so is another log.

    Parameters
    ----------
    model : Model
        From `identify`.
    Q, R : float or array_like
        The weights on the outputs and on the controls, in their own units.
    moves : float or array_like, optional
        A weight on u(t) − u(t−1). R may then be zero.
    model_error : float or "auto", optional
        κ. "auto" measures it, by leaving out each tenth of the log in turn. 0 trusts the model,
        and then no other model that fits the log is considered either.

    Attributes
    ----------
    model : Model
        The model.
    system : System
        The model as a plant, whose state is e and then the predictor's.
    Q, R, moves : ndarray
        As full matrices, read-only.
    model_error : float
        κ.

    See Also
    --------
    design : Chooses the radius too.

    Examples
    --------
    >>> model = wlq.identify(wlq.examples.HEATER_LOG, controls="power", outputs="temperature")
    >>> solution = wlq.IdentifiedMinimax(model, Q=1, R=1e-3).solve(radius=0.1)
    >>> list(solution.breakdown)
    ['nominal', 'disturbance', 'model error']
    """

    model: Model
    model_error: float

    def __init__(
        self,
        model: Model,
        Q: ArrayLike,
        R: ArrayLike,
        *,
        moves: ArrayLike = 0,
        model_error: float | Literal["auto"] = "auto",
    ) -> None:
        if not isinstance(model, Model):
            raise checks.invalid("model", "what wlq.identify returns", model)
        system, runs, uncertainty, _ = identification_of(model)
        C = system.C[: len(system.C) - details(system).measured]
        weights = stage_weights(Q, R, None, len(C), system.ncontrols)
        kappa = uncertainty.model_error
        if not (isinstance(model_error, str) and model_error == "auto"):
            kappa = checks.positive("model_error", model_error, or_zero=True)
        held = weights.Q.diagonal() > 0
        if not held.all() and held.any():
            system = altered(system, held=held)
        if system.ncontrols > held.sum():
            effort = weights.R + weight("moves", moves, system.ncontrols) * _RIDGE
            system = altered(system, effort=effort)
        on_states = Weights(symmetric(C.T @ weights.Q @ C), weights.R, C.T @ weights.N)
        samples = Samples(*whitened_residuals(system, runs), optimism=uncertainty.optimism)
        regressors = regressor_whitening(system, runs, uncertainty.at_rest)
        advice = partial(_advice, model, kappa)
        alternatives = partial(alternatives_of, model)
        trust = partial(feedforward_trust, model)
        model_uncertainty = Uncertainty(kappa, regressors, advice, alternatives, trust)
        plant = replace(
            augmented(system, on_states, samples, moves, None, reads_outputs=True),
            past=int(delays_of(system).max()) + PAST_CONTROLS,
            uncertainty=model_uncertainty if kappa else None,
            defaults=Specifications(MARGIN, offset_free=None),
        )
        super().__init__(plant, weights)
        self._set(model=model, model_error=kappa, _warnings=model.warnings)

    def _as_samples(self, value: Any, name: str) -> Samples:
        """Take an array for whitened residuals, and anything else for a log."""
        if isinstance(value, Samples | np.ndarray | None):
            return super()._as_samples(value, name)
        return Samples(*whitened_residuals(self.system, runs_of(self.model, value)))

    def _trained(self, start: int, split: int, stop: int) -> tuple[AugmentedPlant, Array]:
        _, runs, uncertainty, _ = identification_of(self.model)
        kappa: Any = "auto" if self.model_error == uncertainty.model_error else self.model_error
        model = refitted(self.model, start, split)
        plant = IdentifiedMinimax(model, self.Q, self.R, moves=self.moves, model_error=kappa)._plant
        rows = whitened_residuals(plant.system, rows_between(self.system, runs, start, stop))[0]
        return plant, np.vstack([np.zeros((stop - start, rows.shape[1])), rows])[start - stop :]

    def solve(
        self,
        *,
        penalty: float | None = None,
        radius: float | None = None,
        margin: float = DEFAULT_MARGIN,
        delay_margin: float = NO_MARGIN,
        offset_free: bool | float | None = None,
        progress: bool = True,
    ) -> Solution[DynamicController]:
        """Find the controller, its adversary and its guarantee.

        Parameters
        ----------
        penalty, radius : float
            Exactly one of the two, as in `AverageCostMinimax.solve`. The penalty must be finite
            unless `model_error` is 0.
        margin, delay_margin, offset_free, progress : optional
            As in `AverageCostMinimax.solve`. The margin always applies, and `offset_free` is True
            by default, unless there are more outputs than controls.

        Returns
        -------
        Solution
            Its guarantee is the exact worst case of its controller, and also proves the loop
            stable for every plant whose predictions differ from the model's by less than κ‖Σ^-½φ‖.

        Raises
        ------
        InputError
            If no controller has a finite guarantee.
        """
        asked = {"margin": margin, "delay_margin": delay_margin, "offset_free": offset_free}
        return self._solved(penalty, radius, progress, **asked)


def _advice(model: Model, kappa: float) -> str:
    """Say why there may be no guarantee, and what to do."""
    own = identification_of(model).uncertainty.model_error
    if kappa > own:
        return (
            f"Run a longer test, or pass a model_error below {kappa:.2g}: the log itself shows "
            f"{own:.2g}."
        )
    return diagnosis(model)
