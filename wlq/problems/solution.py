"""What solving a problem, or judging a controller, gives."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from wlq.controllers.adversary import Adversary, from_past
from wlq.controllers.base import realization_of
from wlq.controllers.bounds import Asked
from wlq.controllers.closed_loop import ClosedLoop
from wlq.controllers.dynamic import DynamicController
from wlq.controllers.given import AnyController
from wlq.controllers.limited import LimitedController
from wlq.disturbances.forecast import Forecast
from wlq.errors import bad_argument
from wlq.identification.model import replicates_of
from wlq.numerics.game.law import Law
from wlq.numerics.linalg.dense import Array
from wlq.pipeline.evaluation import Result, breakdown, cost_range, feedback_of, signals_of
from wlq.pipeline.failures import explained
from wlq.pipeline.plant import AugmentedPlant
from wlq.pipeline.specifications import ASKED
from wlq.problems.limits import limited
from wlq.problems.report import tuning_figure
from wlq.problems.summary import summary
from wlq.support.checks import shaped, stage
from wlq.support.display import (
    Report,
    Reportable,
    Sheet,
    Tabular,
    report_of,
    sheet_of,
)
from wlq.support.frozen import Frozen, FrozenMapping, freeze
from wlq.warnings import WlqWarning

ControllerT = TypeVar("ControllerT", bound=AnyController, covariant=True)


class Solution(Frozen, Reportable, Generic[ControllerT]):
    """A controller, its worst adversary, and the cost that it guarantees.

    Get one from a problem's `solve` or `worst_case`; the constructor is private.

    Attributes
    ----------
    problem : problem
        The problem that it solves.
    forecast : Forecast or None
        The problem's forecast, if it has a memory.
    controller : Controller or DynamicController
        The controller.
    adversary : Adversary
        The policy that hurts this controller most.
    penalty : float
        λ: as given, or the best one for the radius.
    radius : float
        θ: as given, or the root mean square distance that the adversary uses at the penalty.
    value : float
        The game's value per stage, V(λ).
    guaranteed_cost : float
        λθ² + V(λ). It bounds the mean stage cost, xᵀQx + uᵀRu + 2xᵀNu, in the weights' units.
        For a `Model`, y takes the place of x. The bound holds for every disturbance that is within
        θ of the samples, in the mean square over time, even if it depends on the past. With a
        memory, the samples are the forecast's errors. For a `Model` with integral action it holds
        at any set point of a linear plant, if u is measured from its own mean. Without integral
        action it holds only at the operating point.
    at_boundary : bool
        The best penalty is the critical one, so one just above it was used. The guarantee
        holds, though `adversary` then spends less than the radius and does not attain it.
    P, r : ndarray
        The cost-to-go's terms: (n, n) and (n,), or (T+1, n, n) and (T+1, n). The plant's state is
        followed by any past controls and disturbances, the latest first, and then by any of the
        controller's.
    mean_state : (n,) ndarray or None
        The limit of the plant's mean state under the adversary, NaN in states that drift. None
        for a finite horizon.
    offset_free : float or None
        The time constant with which the controller removes a steady-state error, if it does.
    choices : tuple of str
        What was changed to meet the specifications, such as a raised R. The guarantee is still
        for the weights that were given.
    specifications : mapping
        What it was asked for, under the names of `design`'s arguments: "margin", "delay_margin",
        "offset_free", "max_sensitivity", "control_noise", "settling_time", "form", "confidence",
        "max_overshoot", "pairing" and "preview". None stands for wlq's choice. They can be read as
        attributes too. `problem` carries them, so that `compare` and `backtest` judge what was
        designed.
    warnings : tuple of WlqWarning
        The warnings of its making, and those of its model. They are printed and saved with it.
    """

    problem: Any
    forecast: Forecast | None
    controller: ControllerT
    adversary: Adversary
    penalty: float
    radius: float
    value: float
    guaranteed_cost: float
    at_boundary: bool
    P: Array
    r: Array
    mean_state: Array | None
    offset_free: float | None
    choices: tuple[str, ...]
    warnings: tuple[WlqWarning, ...]
    _plant: AugmentedPlant
    _comparison: Sheet | None = None
    """Sets it beside the design that it replaces."""
    _affine: Array
    _cost_to_go: Array
    """`_affine` in the coordinates of the forecast, in which the adversary works."""

    def __init__(
        self, problem: Any, plant: AugmentedPlant, result: Result, warnings: Sequence[WlqWarning]
    ) -> None:
        saddle = result.saddle
        P = result.saddle.P
        controller = result.controller
        if plant.samples.forecast:
            lift = from_past(result.adversary)
            P = lift.T @ P @ lift
        dynamic = isinstance(controller, DynamicController)
        self._set(
            problem=problem,
            _plant=plant,
            forecast=plant.samples.forecast,
            offset_free=realization_of(controller).offset_free if dynamic else None,
            controller=result.controller,
            adversary=result.adversary,
            penalty=float(saddle.penalty),
            radius=float(result.radius),
            value=saddle.value,
            guaranteed_cost=result.guarantee,
            at_boundary=result.at_boundary,
            P=P[..., :-1, :-1],
            r=P[..., :-1, -1],
            mean_state=result.mean_state,
            _affine=P,
            _cost_to_go=saddle.P,
            choices=result.choices,
            warnings=tuple(dict.fromkeys(warnings)),
        )

    @property
    def specifications(self) -> Mapping[str, Any]:
        """What it was asked for."""
        lasting = self._plant.defaults.lasting
        return FrozenMapping({name: lasting[name] for name in ASKED})

    @property
    def _law(self) -> Law:
        return feedback_of(self._plant, self.controller)

    @cached_property
    def poles(self) -> Array | None:
        """The closed loop's poles, without the adversary. None for a finite horizon."""
        return (
            None if self._plant.finite else freeze(ClosedLoop(self._plant.lagged, self._law).poles)
        )

    @cached_property
    def breakdown(self) -> dict[str, float]:
        """The parts that add up to `guaranteed_cost`.

        "nominal" is the cost if the samples are the whole truth, and "disturbance" is what the
        radius adds. An identified model also has "model error", which a longer test would lower.
        """
        with explained(self._plant.system):
            return breakdown(self._plant, self._law, self.radius, self.guaranteed_cost)

    def cost_to_go(self, x: ArrayLike, t: int = 0) -> float:
        """Return the game's value from a state onward.

        Parameters
        ----------
        x : (n,) array_like
            The state.
        t : int, optional
            The step, from 0 to the horizon.

        Returns
        -------
        float
            For a finite horizon, xᵀPx + 2rᵀx + z: the *total* over the stages left, so that
            ``cost_to_go(x0) / horizon`` is `value`. For the average cost, the bias xᵀPx + 2rᵀx.
        """
        finite = self._affine.ndim == 3
        t = stage(t, len(self._affine) if finite else None)
        state = np.append(shaped("x", x, (self.P.shape[-1],)), 1.0)
        return float(state @ (self._affine[t] if finite else self._affine) @ state)

    def worst_rms(self) -> dict[str, float]:
        """Return how large each signal can be made within the radius, to see if a limit is near.

        Each signal faces the adversary that is worst for it alone. Peaks are several times larger.

        Returns
        -------
        dict
            Each state's and control's name, mapped to its greatest root mean square about zero,
            in the long run or over the horizon. It is infinite for a state that drifts. An
            identified model has its outputs and controls, about the operating point.
        """
        system = self._plant.system
        drifting = np.flatnonzero(self.mean_state is not None and np.isnan(self.mean_state))
        with explained(system):
            found = {
                name: cost_range(self._plant, self._law, self.radius, row)[1] ** 0.5
                for name, row in signals_of(self._plant).items()
            }
        return found | {system.state_labels[i]: np.inf for i in drifting}

    def plot(self, *, figure: Any = None) -> Array:
        """Plot a step in the set point and one in the load, with their controls, and S.

        The steps are of size one, in the first output and on the first control. For a `Model`, the
        bands are two standard errors of its uncertainty. It needs the average cost.

        Parameters
        ----------
        figure : matplotlib.figure.Figure, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        ndarray of matplotlib.axes.Axes
            Those of the set point's outputs and controls, of the load's, and of the sensitivity.
        """
        plant = self._plant
        model = getattr(self.problem, "model", None)
        if plant.finite:
            raise bad_argument(
                "plot",
                "expected a solution for the average cost, got a finite horizon, which has "
                "no steady state. Use wlq.simulate(...).plot().",
            )
        with explained(plant.system):
            replicates = replicates_of(model, plant.system) if model else []
            return tuning_figure(plant, self._law, replicates, figure)

    def with_limits(
        self,
        limits: Mapping[str, Any] | None = None,
        *,
        rates: Mapping[str, float] | None = None,
        risk: float = 0.05,
        horizon: int | None = None,
        sensors: Mapping[str, Any] | None = None,
    ) -> LimitedController:
        """Return a `LimitedController`: this one, corrected to keep within limits.

        It needs the average cost. `guaranteed_cost` does not cover what the
        corrections cost, which `simulate` and `backtest` measure. An unstable plant with a
        bounded control can be lost.

        Parameters
        ----------
        limits : mapping, optional
            Names of controls, states or outputs, mapped to (low, high), either of which may be
            None, or to one number for ±. Those on controls are hard, and the rest soft.
        rates : mapping, optional
            Names of controls, mapped to their largest change in one step. These are hard.
        risk : float, optional
            The chance, at each step, of passing a soft limit. It is an estimate from the samples.
        horizon : int, optional
            How many moves to plan, up to 200. The default is chosen from the loop and the rates.
        sensors : mapping, optional
            Names of what the controller reads, mapped to the range that its sensor can give, in
            the same form as `limits`. A reading outside its range is taken as missing.

        Warns
        -----
        LimitWarning
            If the limits leave no slack for the samples' spread, or no control to hold their mean.
        SensorWarning
            If a model's own log has readings outside a sensor's range.

        Examples
        --------
        >>> solution = wlq.examples.double_integrator(horizon=None).solve(radius=0.1)
        >>> limited = solution.with_limits({solution.problem.system.control_labels[0]: 2})
        >>> limited.step(None, [100.0, 0.0])[0].round(6)
        array([-2.])
        """
        plant = self._plant
        asked = Asked(limits, rates, risk, horizon, sensors)
        with explained(plant.system):
            return limited(plant, self.controller, self.adversary, self._cost_to_go, asked)

    def __repr__(self) -> str:
        return (
            f"<Solution: guaranteed_cost={self.guaranteed_cost:.6g}, radius={self.radius:.6g}, "
            f"penalty={self.penalty:.6g}{', at the boundary' if self.at_boundary else ''}>"
        )

    def _sheet(self) -> Sheet:
        return summary(self, self._plant)._replace(after=self._comparison)

    def _report(self) -> Report:
        model = getattr(self.problem, "model", None)
        parts = report_of(model).parts if model else []
        asked = self.specifications.items()
        rows = [(name, "wlq's choice" if value is None else str(value)) for name, value in asked]
        parts += [Sheet("Specifications", rows), self._sheet()]
        if not self._plant.finite and self._plant.targets.reachable:
            parts.append(self.plot)
        if isinstance(self.controller, Tabular):
            parts.append(sheet_of(self.controller))
        return Report("Design of a controller", parts)


def compared(solution: Solution[Any], comparison: Sheet) -> Solution[Any]:
    """Return a solution that prints with a table after it."""
    return solution._copied(_comparison=comparison)


def cost_to_go_of(solution: Solution[Any]) -> Array:
    """Return the affine cost-to-go on [x; η; ξ; 1]."""
    return solution._cost_to_go
