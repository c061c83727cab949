"""The average-cost problem on an identified model."""

from __future__ import annotations

from typing import Literal

from numpy.typing import ArrayLike

from wlq.controllers.dynamic import DynamicController
from wlq.errors import InputError
from wlq.plants.data import details
from wlq.plants.model import Model, identification_of
from wlq.problems.engines.identified import IdentifiedEngine
from wlq.problems.problem import Problem, as_setting
from wlq.problems.seam import MARGIN, as_wishes
from wlq.problems.solution import Solution
from wlq.support import checks
from wlq.support.weights import stage_weights


class IdentifiedMinimax(Problem):
    """Minimize the worst long-run average of yᵀQy + uᵀRu, about a model's operating point.

    Any plant obeys the model's equations for some errors of prediction e, so an error in the model
    only changes their distribution. The adversary may move it from the log's by a mean squared
    distance of θ² + κ² φᵀΣ⁻¹φ. Here φ holds the state, e and the recent controls, and Σ is its
    second moment in the log. So a loop that leaves the ground that the log covered pays for it.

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
        κ. "auto" measures it, by leaving out each tenth of the log in turn. 0 trusts the model.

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
            raise InputError(
                f"model: expected what wlq.identify returns, got {checks.brief(model)}."
            )
        system, auto = (
            identification_of(model).system,
            isinstance(model_error, str) and model_error == "auto",
        )
        weights = stage_weights(
            Q, R, None, len(system.C) - details(system).measured, system.ncontrols
        )
        kappa = None if auto else checks.positive("model_error", model_error, or_zero=True)
        engine = IdentifiedEngine.of(
            model, weights, as_setting(system, weights, moves, None).moves, kappa
        )
        super().__init__(engine, weights)
        self._set(model=model, model_error=engine.kappa)

    def solve(
        self,
        *,
        penalty: float | None = None,
        radius: float | None = None,
        margin: float = MARGIN,
        delay_margin: float = 0,
        offset_free: bool | float | None = None,
        progress: bool = True,
    ) -> Solution[DynamicController]:
        """Find the controller, its adversary and its guarantee.

        Parameters
        ----------
        penalty, radius : float
            Exactly one of the two, as in `AverageCostMinimax.solve`. The penalty must be finite
            unless `model_error` is 0.
        margin : float, optional
            The least disk margin, from 0 to 2.
        delay_margin : float, optional
            The least delay margin, in the unit of `dt`.
        offset_free : bool or float, optional
            True leaves no steady error, and a number is the time constant with which that is done.
            The default is True, unless there are more outputs than controls.
        progress : bool, optional
            Whether a slow solve shows a progress bar in a terminal or a notebook.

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
        wishes = as_wishes(margin, delay_margin, offset_free, progress=progress)
        return self._solved(penalty, radius, wishes)
