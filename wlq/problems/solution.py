"""What solving a problem, or judging a controller, gives."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from wlq.controllers.adversary import Adversary
from wlq.controllers.given import AnyController
from wlq.controllers.limited import LimitedController
from wlq.controllers.margins import margins_if_any
from wlq.disturbances.forecast import Forecast
from wlq.numerics.linalg.dense import Array
from wlq.problems.engines.limits import limited
from wlq.problems.failures import explained
from wlq.problems.seam import Outcome
from wlq.support.checks import shaped, stage
from wlq.support.display import Sheet, Tabular, yes_or_no
from wlq.support.frozen import Frozen, freeze

if TYPE_CHECKING:
    from wlq.problems.problem import Problem

ControllerT = TypeVar("ControllerT", bound=AnyController, covariant=True)


class Solution(Frozen, Tabular, Generic[ControllerT]):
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
        λθ² + V(λ). It bounds the mean cost per stage under every disturbance whose distribution,
        given the past, is within θ of the samples, in the mean square over time. With a memory,
        that is within θ of the forecast plus its errors.
    at_boundary : bool
        The best penalty is the critical one, so one just above it was used. The guarantee
        holds, though `adversary` then spends less than the radius and does not attain it.
    P, r : ndarray
        The cost-to-go's terms: (n, n) and (n,), or (T+1, n, n) and (T+1, n). The plant's state is
        followed by any past disturbances, the latest first, and then by any of the controller's.
    mean_state : (n,) ndarray or None
        The limit of the plant's mean state under the adversary, NaN in states that drift. None
        for a finite horizon.
    """

    problem: Problem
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
    _affine: Array
    _cost_to_go: Array
    """`_affine` in the coordinates of the forecast, in which the adversary works."""

    def __init__(self, problem: Problem, outcome: Outcome) -> None:
        saddle, P = outcome.saddle, outcome.saddle.P
        if problem.forecast:
            lift = outcome.adversary._from_past
            P = lift.T @ P @ lift
        self._set(
            problem=problem,
            forecast=problem.forecast,
            controller=outcome.controller,
            adversary=outcome.adversary,
            penalty=float(saddle.penalty),
            radius=float(outcome.radius),
            value=saddle.value,
            guaranteed_cost=outcome.guarantee,
            at_boundary=outcome.at_boundary,
            P=P[..., :-1, :-1],
            r=P[..., :-1, -1],
            mean_state=outcome.mean_state,
            _affine=P,
            _cost_to_go=saddle.P,
        )

    @cached_property
    def poles(self) -> Array | None:
        """The closed loop's poles, without the adversary. None for a finite horizon."""
        if self.mean_state is None:
            return None
        A = self.controller._law().closed_matrix(self.adversary.system.A, self.adversary.system.B)
        return freeze(np.linalg.eigvals(A).astype(complex))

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
            in the long run or over the horizon. It is infinite for a state that drifts.
        """
        system, engine = self.problem.system, self.problem._engine
        drifting = np.flatnonzero(self.mean_state is not None and np.isnan(self.mean_state))
        with explained(system):
            return {
                name: np.inf if i in drifting else engine.worst_rms(self.controller, self.radius, i)
                for i, name in enumerate(system.state_labels + system.control_labels)
            }

    def with_limits(
        self,
        limits: Mapping[str, Any],
        *,
        rates: Mapping[str, float] | None = None,
        risk: float = 0.05,
        horizon: int = 20,
    ) -> LimitedController:
        """Return this controller, corrected to keep within limits.

        It needs the average cost and state feedback. `guaranteed_cost` does not cover what the
        corrections cost, which `simulate` and `backtest` measure. An unstable plant with a
        bounded control can be lost.

        Parameters
        ----------
        limits : mapping
            Names of controls, states or outputs, mapped to (low, high), either of which may be
            None, or to one number for ±. Those on controls are hard, and the rest soft.
        rates : mapping, optional
            Names of controls, mapped to their largest change in one step. These are hard.
        risk : float, optional
            The chance, at each step, of passing a soft limit. It is an estimate from the samples.
        horizon : int, optional
            How many steps to look ahead, up to 200. It should cover the time it takes to brake.

        Returns
        -------
        LimitedController
            The controller.

        Warns
        -----
        UserWarning
            If the limits leave no room for the samples' spread, or no control to hold their mean.

        Examples
        --------
        >>> solution = wlq.examples.double_integrator(horizon=None).solve(radius=0.1)
        >>> limited = solution.with_limits({solution.problem.system.control_labels[0]: 2})
        >>> limited.step(None, [100.0, 0.0])[0].round(6)
        array([-2.])
        """
        engine, asked = self.problem._engine, (limits, rates, risk, horizon)
        with explained(engine.system):
            return limited(engine, self.controller, self.adversary, self._cost_to_go, *asked)

    def __repr__(self) -> str:
        return (
            f"<Solution: guaranteed_cost={self.guaranteed_cost:.6g}, radius={self.radius:.6g}, "
            f"penalty={self.penalty:.6g}{', at the boundary' if self.at_boundary else ''}>"
        )

    def _sheet(self) -> Sheet:
        rows = [
            ("guaranteed cost", f"{self.guaranteed_cost:.6g}"),
            ("radius", f"{self.radius:.6g}"),
            ("penalty", f"{self.penalty:.6g}"),
            ("value", f"{self.value:.6g}"),
            ("at the boundary", yes_or_no(self.at_boundary)),
            ("controller", repr(self.controller).strip("<>")),
        ]
        if self.forecast:
            rows.append(("memory", f"{self.forecast.order} past steps"))
        if margins := margins_if_any(self.problem.system, self.controller._law()):
            rows.append(("disk margin", margins._summary()))
        return Sheet("Solution", rows)
