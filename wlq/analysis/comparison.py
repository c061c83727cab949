"""Minimax beside the controllers that a user would otherwise choose."""

from __future__ import annotations

import csv
import io
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from operator import attrgetter
from typing import Any

import numpy as np

from wlq.analysis.responses import sensitivities, shifts, step_responses, tradeoff
from wlq.analysis.runs import loop_of, realized_cost
from wlq.controllers.base import realization_of
from wlq.controllers.closed_loop import ClosedLoop
from wlq.controllers.given import AnyController
from wlq.controllers.margins import margins_if_any
from wlq.controllers.pid import PID, gains_text
from wlq.disturbances.samples import Samples
from wlq.numerics.statistics.predictability import forecast_distance
from wlq.pipeline.baselines import baselines_of, designed, dr_lqg, named_controllers
from wlq.pipeline.evaluation import (
    cost_range,
    expected_cost,
    feedback_of,
    instability,
    is_broken,
    nominal_cost,
)
from wlq.pipeline.failures import explained
from wlq.pipeline.performance import Performance
from wlq.pipeline.plant import AugmentedPlant
from wlq.pipeline.solving import solve
from wlq.pipeline.specifications import Ambiguity
from wlq.plots.costs import plot_comparison
from wlq.plots.loops import plot_poles, plot_responses, plot_sensitivities, plot_shifts
from wlq.problems.problem import Problem, announce, check_units, plant_of, samples_for
from wlq.support import checks
from wlq.support.display import Sheet, Tabular, listed, ranked_column
from wlq.support.frozen import Frozen
from wlq.support.paths import as_path, write_whole
from wlq.support.progress import progress_bar

_CLEARLY = 0.999
"""A baseline must beat the guarantee by more than the searches' tolerance to be remarked on."""

_LASTING = 1e-2
"""An error that ends above this fraction of its peak is an offset, and has no finite sum."""

_KINDS = ("costs", "tradeoff", "sensitivity", "response", "poles", "shift")
_COLUMNS = {"nominal_cost": "Nominal", "worst_case_cost": "Worst case", "test_cost": "Held out"}


@dataclass(frozen=True)
class ComparisonRow:
    """One controller's costs per stage. A cost that is unbounded is infinite.

    Attributes
    ----------
    controller : Controller or DynamicController
        The controller.
    nominal_cost : float
        Its mean cost if the samples are the whole truth.
    worst_case_cost : float
        Its cost against its own worst adversary within the radius.
    test_cost : float or None
        Its mean cost on the held-out samples, if there are any.
    """

    controller: AnyController
    nominal_cost: float
    worst_case_cost: float
    test_cost: float | None


class Comparison(Frozen, Tabular, Mapping[str, ComparisonRow]):
    """A mapping from names to `ComparisonRow`, which prints as a table.

    Get one from `compare`; the constructor is private.

    Attributes
    ----------
    radius : float
        The radius of the worst cases.
    """

    radius: float
    _rows: dict[str, ComparisonRow]
    _notes: tuple[str, ...]
    _plant: AugmentedPlant

    def __init__(
        self, rows: dict[str, ComparisonRow], radius: float, notes: list[str], plant: AugmentedPlant
    ) -> None:
        self._set(_rows=rows, radius=radius, _notes=tuple(notes), _plant=plant)

    def __getitem__(self, name: str) -> ComparisonRow:
        return self._rows[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._rows)

    def __len__(self) -> int:
        return len(self._rows)

    def plot(self, kind: str = "costs", *, ax: Any = None, progress: bool = True) -> Any:
        """Draw the controllers side by side, each in the colour that it has throughout wlq.

        Parameters
        ----------
        kind : {"costs", "tradeoff", "sensitivity", "response", "poles", "shift"}, optional
            "costs" sets each one's worst-case cost against its nominal cost, and "tradeoff" adds
            the curve that minimax traces as its penalty falls from LQG's to H∞'s. "sensitivity"
            is the largest singular value of S at the plant's input. "response" is that of the
            first two outputs and the first control to a unit step in the first disturbance or,
            for a `Model`, in a load on that control. "poles" are the closed loop's. The last
            three show a finite horizon's first stage. "shift" is each one's true cost as the
            disturbance's mean shifts, as its spread grows, and as it becomes correlated.
        ax : matplotlib.axes.Axes or sequence of them, optional
            Where to draw. The default is a new figure.
        progress : bool, optional
            Whether a slow "tradeoff" shows a progress bar in a terminal or a notebook.

        Returns
        -------
        matplotlib.axes.Axes
            The axes drawn on. For "response" and "shift" it is an array of them.

        Examples
        --------
        >>> table = wlq.compare(wlq.examples.double_integrator(horizon=None), radius=0.3)
        >>> table.plot("sensitivity").get_xlabel()
        'Frequency [rad/s]'
        """
        kind = checks.choice("kind", kind, _KINDS)
        plant = self._plant
        laws = {name: feedback_of(plant, row.controller) for name, row in self.items()}
        stable = {name: laws[name] for name in self if self[name].nominal_cost < np.inf}
        with explained(plant.system):
            if kind == "shift":
                return plot_shifts(shifts(plant, laws, self.radius), ax)
            if kind == "poles":
                return plot_poles(
                    {name: ClosedLoop(plant.lagged, laws[name]).poles for name in self}, ax
                )
            if kind == "sensitivity":
                return plot_sensitivities(laws, *sensitivities(plant, stable), plant.system.dt, ax)
            if kind == "response":
                return plot_responses(laws, step_responses(plant, stable), plant.system.dt, ax)
            costs = {name: (row.nominal_cost, row.worst_case_cost) for name, row in self.items()}
            highest_cost = max(self[name].nominal_cost for name in stable)
            curve = (
                tradeoff(plant, self.radius, highest_cost, progress) if kind == "tradeoff" else None
            )
            return plot_comparison(costs, curve, self.radius, ax)

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write the table as CSV, in UTF-8.

        Parameters
        ----------
        path : str or path-like
            The file to write. A name that a spreadsheet would run as a formula gets a leading
            apostrophe there.
        """
        columns = self._columns()
        file = io.StringIO()
        writer = csv.writer(file)
        writer.writerow(["controller", *columns])
        for name, *costs in zip(self, *columns.values(), strict=True):
            formula = name.lstrip().startswith(tuple("=+-@")) or name.startswith(("\t", "\r"))
            writer.writerow(["'" + name if formula else name, *costs])
        write_whole({as_path(path): file.getvalue().encode(errors="replace")})

    def _columns(self) -> dict[str, list[float]]:
        columns = {key: list(map(attrgetter(key), self.values())) for key in _COLUMNS}
        return {key: costs for key, costs in columns.items() if None not in costs}

    def _load_error(self, controller: AnyController) -> str:
        """Return the first output's IAE after a unit load on the first control."""
        with np.errstate(all="ignore"):
            loop = Performance(self._plant, feedback_of(self._plant, controller))
            errors = abs(loop.load_response[:, 0, 0]) if loop.stable else np.full(1, np.inf)
        settles = errors[-1] < _LASTING * errors.max()
        return f"{errors.sum() * self._plant.system.dt:.3g}" if settles else "inf (offset)"

    def __repr__(self) -> str:
        return f"<Comparison at radius {self.radius:g}: {listed(list(self))}>"

    def _sheet(self) -> Sheet:
        columns = self._columns()
        cells = [ranked_column(costs, 6) for costs in columns.values()]
        header = ["Controller", *(_COLUMNS[key] for key in columns)]
        if not self._plant.horizon:
            laws = [realization_of(row.controller).feedback for row in self.values()]
            margins = [margins_if_any(self._plant.system, law) for law in laws]
            cells.append([f"{found.disk:.3f}" if found else "unknown" for found in margins])
            cells.append([f"{found.delay:.3g}" if found else "unknown" for found in margins])
            header += ["Disk margin", "Delay margin"]
        if realization_of(self["minimax"].controller).offset_free:
            cells.append([self._load_error(row.controller) for row in self.values()])
            header.append("IAE after a load")
        title = f"Cost per stage at radius {self.radius:g}, and how far each is above the best"
        return Sheet(title, list(zip(self, *cells, strict=True)), header, self._notes)


def compare(
    problem: Problem,
    *,
    radius: float,
    controllers: Mapping[str, Any] | None = None,
    test_samples: Any = None,
    progress: bool = True,
) -> Comparison:
    """Set minimax beside LQR, LQG, H∞, PI and your own controllers.

    Each faces its own worst adversary. "LQR" is the gain at infinite penalty, and "H-infinity"
    the gain at 1.01 times the critical one. "LQG" and "H-infinity with offset" add the offset for
    the samples' mean. Under output feedback there is no LQR, the others work from the
    measurements alone, and H∞ takes the sensor noise for a second disturbance. "DR-LQG" is then
    added, which is LQG for the worst white noises within the radius. With a memory, the others
    ignore it but are judged on it, and "LQG with forecast" is added, with minimax's margin.

    An identified model has "LQG" on the fitted model and, with one control and one output, the
    "PI" and the "PID" that `design` gives, with minimax's specifications and its rule for integral
    action. A baseline that does not exist is left out, and the table says why.

    Parameters
    ----------
    problem : problem
        Any of wlq's problems. A solution's `problem` has its specifications, and minimax is
        designed to those.
    radius : float
        The radius that minimax is designed for, and at which all are judged.
    controllers : mapping, optional
        Your own controllers by name, in any form that `worst_case` takes.
    test_samples : array_like or table, optional
        Held-out samples, for a third cost. A log that is significantly correlated in time is
        replayed in its order.
    progress : bool, optional
        Whether slow work shows a progress bar in a terminal or a notebook.

    Returns
    -------
    Comparison
        A row for each controller.

    See Also
    --------
    Comparison.plot, simulate, backtest

    Examples
    --------
    >>> table = wlq.compare(wlq.examples.double_integrator(horizon=None), radius=0.3)
    >>> table["minimax"].worst_case_cost < table["LQG"].worst_case_cost
    True
    >>> table["minimax"].nominal_cost < table["LQG"].nominal_cost
    False
    """
    plant = plant_of(problem)
    radius = checks.positive("radius", radius, or_zero=True)
    test = None if test_samples is None else samples_for(problem, test_samples, "test_samples")
    baselines = baselines_of(plant, plant.defaults)
    own = named_controllers(controllers, plant.as_controller, [*baselines, "minimax"])
    if plant.noise is not None and "DR-LQG" not in own:  # A user's own keeps that name.
        baselines["DR-LQG"] = partial(dr_lqg, plant, radius)

    if radius:
        check_units(plant)
    with explained(problem.system), progress_bar("Comparing", None, progress, if_slow=True):
        minimax = solve(plant, Ambiguity(None, radius), plant.defaults._replace(progress=progress))
        announce(minimax._replace(shortfalls=()))  # The table shows the margin.
        judged = partial(_row, plant, radius, test)
        rows, notes = designed(baselines, judged)
        rows["minimax"] = judged(minimax.controller, minimax.guarantee)
        rows |= {name: judged(controller) for name, controller in own.items()}
        unstable = [name for name in own if rows[name].nominal_cost == np.inf and not plant.horizon]
        notes += [f"{name} {instability(plant, own[name])}" for name in unstable]
    for name, row in rows.items():
        if isinstance(row.controller, PID):
            notes.append(f"{name} has {gains_text(row.controller)}.")
    if plant.white:
        notes.append("The worst cases are over white noises, as the problem has white=True.")
    best = min(rows, key=lambda name: rows[name].worst_case_cost)
    if best in baselines and is_broken(minimax.guarantee * _CLEARLY, rows[best].worst_case_cost):
        integral = realization_of(minimax.controller).offset_free
        more = "remove any steady-state error quickly, and to " if integral else ""
        notes.append(
            f"{best} has a lower worst case than minimax, which accepts a higher cost to "
            f"{more}keep its margin."
        )
    return Comparison(rows, radius, notes, plant)


def _row(
    plant: AugmentedPlant,
    radius: float,
    test: Samples | None,
    given: AnyController,
    worst: Any = None,
) -> ComparisonRow:
    law = feedback_of(plant, given)
    held_out = expected_cost(plant, law, test.moments, test.forecast) if test else None
    if test and held_out != np.inf and _is_correlated(plant, test):
        held_out = realized_cost(plant, test.at(0), 0, 0, loop_of(plant, given), settled=True).cost
    costs = cost_range(plant, law, radius) if worst is None else (nominal_cost(plant, law), worst)
    return ComparisonRow(given, costs[0], costs[1], held_out)


def _is_correlated(plant: AugmentedPlant, test: Samples) -> bool:
    """Tell whether a log has an order that matters, and that no forecast has taken up."""
    if test.forecast or test.per_stage or len(test.at(0)) < (plant.horizon or 0):
        return False
    return forecast_distance((test.at(0) - test.moments.mean)[None]) > 0
