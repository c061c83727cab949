"""The result of a simulation."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import control
import numpy as np

from wlq.analysis.runs import Loop, Scenario, crossings
from wlq.controllers.limited import LimitedController
from wlq.numerics.linalg.dense import Array
from wlq.plants.data import details, input_ports, origin_of
from wlq.plants.signals import ports
from wlq.plants.system import System
from wlq.plots.signals import Trace, plot_bands
from wlq.support import checks
from wlq.support.frozen import Frozen, freeze

_MOST_PANELS = 6
"""More panels than this are too small to read in a figure of the default size."""


class Simulation(Frozen):
    """Trajectories, as (signal, run, time), and their costs.

    Get one from `simulate`; the constructor is private. A run that overflows is infinite from
    there on.

    Attributes
    ----------
    time : (steps+1,) ndarray
        The times, in the unit of the plant's `dt`.
    states : (n, runs, steps+1) ndarray
        The plant's states.
    inputs : (m, runs, steps) ndarray
        The controls.
    disturbances : (k, runs, steps) ndarray
        The disturbances, in the form that `simulate` replays.
    costs : (runs,) ndarray
        Each run's cost per stage. The final weight counts if the run is as long as the horizon.
    correction_costs : (runs,) ndarray
        What a `LimitedController`'s corrections v cost in each run: the mean of vᵀHv. With no
        memory, the mean cost is at most the guarantee plus this. It is zero for other controllers.
    crossed : dict
        The name of each of its limited signals, mapped to the fraction of steps beyond the limit.
    """

    time: Array
    states: Array
    inputs: Array
    disturbances: Array
    costs: Array
    correction_costs: Array
    crossed: dict[str, float]
    _limits: dict[str, tuple[float, float]]
    _system: System
    _read: Array
    """The disturbance that reaches each step's outputs at once."""
    _paths: dict[str, Array]
    """What each signal that has a reference or a set point was meant to do."""
    _tracks: bool

    def __init__(
        self,
        system: System,
        signals: Array,
        costs: Array,
        corrections: Array,
        loop: Loop,
        scenario: Scenario,
    ) -> None:
        n = loop.plant.nstates
        m = system.ncontrols
        controller = loop.controller
        x = signals[: system.nstates]
        u = signals[n : n + m, :, :-1]
        paths = {}
        if scenario.setpoints is not None:
            wanted = scenario.setpoints + origin_of(system)[0][: len(scenario.setpoints), None]
            paths = dict(zip(system.output_labels, np.c_[wanted, wanted[:, -1]], strict=False))
        elif loop.reference is not None:
            paths = dict(zip(system.state_labels, loop.reference.x.T, strict=False))
            paths |= dict(zip(system.control_labels, loop.reference.u.T, strict=True))
        w = signals[n + m :, :, :-1]
        is_early = loop.plant.C[:, system.nstates :].any()
        self._set(
            _system=system,
            _read=signals[n - len(w) : n, :, :-1] if is_early else w,
            _paths=paths,
            _tracks=scenario.setpoints is not None or details(system).innovations > 0,
            _limits=controller.limits if isinstance(controller, LimitedController) else {},
            crossed=crossings(system, loop, x[..., :-1], u),
            correction_costs=corrections.sum(axis=0) / max(len(corrections), 1),
            time=np.arange(signals.shape[2]) * float(system.dt),
            states=x,
            inputs=u,
            disturbances=w,
            costs=costs,
        )

    @cached_property
    def outputs(self) -> Array:
        """The plant's outputs, without any sensor noise, as (p, runs, steps)."""
        system = self._system
        with np.errstate(all="ignore"):
            y = np.tensordot(system.C, self.states[..., :-1], 1)
            y += np.tensordot(system.D, self.inputs, 1)
            through = details(system).feedthrough[:, system.ncontrols :]
            if through.any():
                y += np.tensordot(through, self._read, 1)
        return freeze(y + origin_of(system)[0][:, None, None])

    def settling_time(self, state: str | int, band: float) -> float:
        """Return the time from which a state's mean over the runs stays near its settled level.

        The level is the average from one half to five sixths of the run. The last sixth is not
        looked at, as a finite-horizon controller lets go towards its end.

        Parameters
        ----------
        state : str or int
            The state's name or index.
        band : float
            How far the mean may deviate, in the state's own unit.

        Returns
        -------
        float
            The time, or infinity if the mean is still outside the band after the run's midpoint.
        """
        index = checks.position("state", state, self._system.state_labels)
        band = checks.positive("band", band)
        steps = len(self.time) - 1
        with np.errstate(over="ignore", invalid="ignore"):
            mean = self.states[index, :, : steps - steps // 6 + 1].mean(axis=0)
            outside = np.flatnonzero(~(abs(mean - mean[steps // 2 :].mean()) <= band))
        settled = outside[-1] + 1 if outside.size else 0
        return float(self.time[settled]) if settled <= steps // 2 else np.inf

    def response(self) -> control.TimeResponseData:
        """Return the runs as a python-control response, with a trace for each.

        Returns
        -------
        control.TimeResponseData
            Its outputs are the states. Its inputs are the controls, then the disturbances, each
            held for the final time.
        """
        system = self._system
        runs = len(self.costs)
        inputs = np.concatenate([self.inputs, self.disturbances])
        return control.TimeResponseData(
            self.time.copy(),
            self.states,
            self.states,
            np.concatenate([inputs, inputs[:, :, -1:]], axis=2),
            issiso=False,
            output_labels=ports(system.state_labels),
            state_labels=system.state_labels,
            input_labels=input_ports(system),
            trace_labels=[f"run {run}" for run in range(runs)],
            trace_types=["run"] * runs,
            title="Simulation",
            sysname="closed loop",
            plot_inputs=False,
        )

    def plot(
        self,
        signals: str | int | Sequence[str | int] | None = None,
        *,
        ax: Any = None,
        label: str | None = None,
    ) -> Array:
        """Plot signals as their mean, with bands for the middle 50% and 90% of the runs.

        Any reference or set point is drawn dashed, and any limits dotted.

        Parameters
        ----------
        signals : str, int or sequence of them, optional
            States, controls, disturbances or outputs by name, or states by index. The default is
            the first six states or, with a set point or an identified model, the outputs and
            the controls.
        ax : matplotlib.axes.Axes or sequence of them, optional
            One for each signal, or one for them all. Pass the result of an earlier call to
            overlay another simulation.
        label : str, optional
            The controller's name, which sets the legend's entry and the colour.

        Returns
        -------
        ndarray of matplotlib.axes.Axes
            The axes of each signal.
        """
        system = self._system
        names = system.state_labels + system.control_labels + system.disturbance_labels
        runs = [*self.states, *self.inputs, *self.disturbances]
        if signals is None and self._tracks:
            signals = system.output_labels + system.control_labels
        elif signals is None:
            panels = np.size(ax) if np.size(ax) > 1 else _MOST_PANELS
            signals = range(min(system.nstates, panels))
        asked = checks.one_or_several(signals)
        if any(isinstance(key, str) and key not in names for key in asked):
            names += system.output_labels  # Only then, or an index from the end would count them.
        shown = checks.positions("signals", asked, names)
        chosen = []
        for i in shown:
            name = names[i]
            values = runs[i] if i < len(runs) else self.outputs[i - len(runs)]
            chosen.append(Trace(name, values, self._paths.get(name), self._limits.get(name, ())))
        return plot_bands(
            chosen, system.dt, label, "set point" if self._tracks else "reference", ax
        )

    def __repr__(self) -> str:
        limits = "".join(
            f", {name} crossed in {fraction:.2%}" for name, fraction in self.crossed.items()
        )
        if self.correction_costs.any():
            limits += f", corrections cost {self.correction_costs.mean():.3g}"
        return (
            f"<Simulation: {len(self.costs)} runs of {len(self.time) - 1} steps, "
            f"mean cost {self.costs.mean():.6g}{limits}>"
        )
