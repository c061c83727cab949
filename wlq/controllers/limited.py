"""A linear controller, corrected to keep within limits."""

from __future__ import annotations

from typing import Any, NamedTuple

import control
import numpy as np
from numpy.typing import ArrayLike

from wlq.controllers import wiring
from wlq.controllers.bounds import Bounds, signal_names, signal_rows
from wlq.controllers.dynamic import DynamicController
from wlq.controllers.static import Controller
from wlq.numerics.game.law import Law
from wlq.numerics.linalg.dense import Array, padded
from wlq.numerics.synthesis.predictive import Corrector, Prediction, predicted
from wlq.plants.signals import ports, require_distinct
from wlq.plants.system import System
from wlq.support.checks import shaped
from wlq.support.display import Sheet, Tabular
from wlq.support.frozen import Frozen


class Outlook(NamedTuple):
    """What a limited controller knows of the cost and of the disturbance."""

    H: Array
    """A correction v costs vᵀHv."""
    W: Array
    """The disturbance that is expected, as a map on [x; ξ; 1]."""
    low: Array
    high: Array
    """The bounds on the mean of each soft signal, by (step, signal)."""


def prediction(system: System, law: Law, W: Array, signals: Array, horizon: int) -> Prediction:
    """Predict the mean path of some of the plant's states, controls and outputs."""
    A = padded(system.A, 0, law.order + 1) + system.Xi @ W
    A[:, -1] += system.offset
    return predicted(A, system.B, law, signal_rows(system)[signals], horizon)


class LimitedController(Frozen, Tabular):
    """A linear law, corrected at each step by as little as keeps its predicted path within limits.

    Get one from `Solution.with_limits`; the constructor is private. It reads the plant's states.

    Attributes
    ----------
    system : System
        The plant.
    controller : Controller or DynamicController
        The linear law, which this is whenever no limit is near.
    risk : float
        The estimated chance, at each step, of passing a limit on a state or an output.
    horizon : int
        How many steps it looks ahead.
    """

    system: System
    controller: Controller | DynamicController
    risk: float
    horizon: int
    _bounds: Bounds
    _outlook: Outlook
    _law: Law
    _corrector: Corrector
    _free: Array
    """Predicts all that is bounded, with no correction, from [x; ξ; 1; the last u]."""
    _low: Array
    _high: Array
    _range: tuple[Array, Array]

    def __init__(
        self,
        system: System,
        controller: Controller | DynamicController,
        bounds: Bounds,
        outlook: Outlook,
    ) -> None:
        law, horizon = controller._law(), bounds.horizon
        m, soft = system.ncontrols, bounds.soft(system)
        u = system.nstates + np.arange(m)
        self._set(system=system, controller=controller, risk=bounds.risk, horizon=horizon, _law=law)
        self._set(_bounds=bounds, _outlook=outlook, _range=(bounds.low[u], bounds.high[u]))

        def rows(signals: Array) -> Array:
            """Return the signals at each step, as maps on [x; ξ; 1; the last u; v]."""
            free, forced = prediction(system, law, outlook.W, signals, horizon)
            return np.concatenate([padded(free, 0, m), forced], axis=2)

        controls, known = rows(u)[:-1], system.nstates + law.order + 1 + m
        last = np.eye(m, controls.shape[2], known - m)[None]
        parts: list[tuple[Any, ...]] = [
            (controls, *self._range, -1),
            (np.diff(controls, axis=0, prepend=last), -bounds.rate, bounds.rate, -1),
            (rows(soft), outlook.low, outlook.high, soft),
        ]
        maps = np.vstack([part[0].reshape(-1, controls.shape[2]) for part in parts])
        low, high, group = (
            np.concatenate([np.broadcast_to(part[i], part[0].shape[:2]).ravel() for part in parts])
            for i in (1, 2, 3)
        )
        kept = np.flatnonzero(np.isfinite(low) | np.isfinite(high))
        corrector = Corrector(outlook.H, maps[kept, known:], group[kept])
        kept = kept[corrector.useful]
        self._set(_corrector=corrector, _free=maps[kept, :known], _low=low[kept], _high=high[kept])

    @property
    def limits(self) -> dict[str, tuple[float, float]]:
        """Each limited signal's name, mapped to (low, high). A side with no limit is infinite."""
        names, (low, high, *_) = signal_names(self.system), self._bounds
        return {names[i]: (float(low[i]), float(high[i])) for i in self._bounds.limited}

    @property
    def rates(self) -> dict[str, float]:
        """The largest change in one step, for each control that has one."""
        pairs = zip(self.system.control_labels, self._bounds.rate.tolist(), strict=True)
        return {name: rate for name, rate in pairs if rate < np.inf}

    def start(self, y: ArrayLike) -> Array:
        """Return the state that None stands for in `step`.

        Parameters
        ----------
        y : (n,) array_like
            The plant's first state.

        Returns
        -------
        ndarray
            The linear law's own state, followed by the last control. That is zero, or as near as
            the limits allow; replace it to take over from an actuator that is elsewhere.
        """
        x = shaped("y", y, (self.system.nstates,))
        return np.append(self._law.start(x), np.clip(0.0, *self._range))

    def step(self, state: ArrayLike | None, y: ArrayLike) -> tuple[Array, Array]:
        """Take one step of a real-time loop.

        Parameters
        ----------
        state : array_like or None
            The controller's state. None stands for `start(y)`.
        y : (n,) array_like
            The plant's present state.

        Returns
        -------
        u : (m,) ndarray
            The control to apply now. It is always within the limits and rates on controls.
        next_state : ndarray
            The state to pass at the next step.
        """
        q, m = self._law.order, self.system.ncontrols
        x = shaped("y", y, (self.system.nstates,))
        state = self.start(x) if state is None else shaped("state", state, (q + m,))
        own, last = state[:q], self._clipped(state[q:], *self._range)
        with np.errstate(all="ignore"):
            if isinstance(self.controller, Controller):
                wanted, onward = self.controller.step(0, x)[0], own
            else:
                wanted, onward = self.controller.step(own, x)
            path = self._free.dot(np.concatenate([x, own, [1.0], last]))
            u = self._applied(wanted, path, last)
            if self._law.Psi is not None:
                onward = onward + self._law.Psi.dot(u - wanted)
        return u, np.concatenate([onward, u])

    def _applied(self, wanted: Array, path: Array, last: Array) -> Array:
        """Correct one control. It is clipped too, against the solver's tolerance or failure."""
        low, high = self._low - path, self._high - path
        crosses = low.max(initial=0.0) > 0 or high.min(initial=0.0) < 0
        correction = self._corrector.first(low, high) if crosses else None
        if correction is None:
            return self._allowed(wanted, last)
        v, held = correction
        u = wanted + v
        # Rounding can leave a held control just short of its limit, so put it on the nearer one.
        least, most = self._allowed(np.array([[-np.inf], [np.inf]]), last)
        nearer = np.where(u - least < most - u, least, most)
        return np.where(held, nearer, self._clipped(u, least, most))

    def _applied_in_runs(self, wanted: Array, state: Array, last: Array) -> Array:
        """Do as `_applied`, for a run in each column of [x; ξ; 1]."""
        paths = np.vstack([state, last]).T @ self._free.T
        u = self._allowed(wanted.T, last.T)
        for i in np.flatnonzero(((paths < self._low) | (paths > self._high)).any(axis=1)):
            u[i] = self._applied(wanted[:, i], paths[i], last[:, i])
        return u.T

    def _allowed(self, u: Array, last: Array) -> Array:
        rate = self._bounds.rate
        return self._clipped(self._clipped(u, last - rate, last + rate), *self._range)

    @staticmethod
    def _clipped(u: Array, low: Array, high: Array) -> Array:
        return np.fmin(np.fmax(u, low), high)

    def iosystem(self, *, name: str | None = None) -> control.NonlinearIOSystem:
        """Return the controller for `control.interconnect`.

        Parameters
        ----------
        name : str, optional
            The system's name.

        Returns
        -------
        control.NonlinearIOSystem
            From the states to the controls, under the plant's names. Start it at `start(y)`.
        """
        system = self.system
        require_distinct(system.state_labels, system._inputs())
        states = wiring.controller_states(self._law.order)
        states += [f"last_{control}" for control in system.control_labels]
        signals = ports(system.state_labels), ports(system.control_labels)
        return wiring.stepping_system(
            lambda _t, state, x: np.concatenate(self.step(state, x)),
            signals,
            states,
            system.dt,
            name,
        )

    def __repr__(self) -> str:
        return f"<LimitedController: {len(self.limits)} limits, {len(self.rates)} rates>"

    def _sheet(self) -> Sheet:
        hard = self.system.control_labels
        rows = [
            (
                name,
                f"{low:g} to {high:g}",
                "hard" if name in hard else f"at a risk of {self.risk:g}",
            )
            for name, (low, high) in self.limits.items()
        ]
        rows += [
            (name, f"changes by at most {rate:g}", "hard") for name, rate in self.rates.items()
        ]
        return Sheet(f"Limits, looking {self.horizon} steps ahead", rows)
