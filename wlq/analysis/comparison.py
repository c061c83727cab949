"""Minimax beside the controllers that a user would otherwise choose."""

from __future__ import annotations

import csv
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from wlq.analysis.rivals import designed, named_controllers
from wlq.controllers.base import description_of
from wlq.controllers.given import AnyController
from wlq.controllers.margins import margins_if_any
from wlq.disturbances.samples import Samples
from wlq.plants.system import System
from wlq.plots.costs import plot_comparison
from wlq.problems.failures import announce, explained
from wlq.problems.problem import Problem, check_units, engine_of
from wlq.problems.seam import Engine, Wishes
from wlq.support import checks
from wlq.support.display import Sheet, Tabular, listed, ranked
from wlq.support.frozen import Frozen

if TYPE_CHECKING:
    from matplotlib.axes import Axes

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
    _system: System | None
    """The plant on which to show margins."""

    def __init__(
        self, rows: dict[str, ComparisonRow], radius: float, notes: list[str], system: System | None
    ) -> None:
        self._set(_rows=rows, radius=radius, _notes=tuple(notes), _system=system)

    def __getitem__(self, name: str) -> ComparisonRow:
        return self._rows[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._rows)

    def __len__(self) -> int:
        return len(self._rows)

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Plot each controller's worst-case cost against its nominal cost.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes drawn on.
        """
        costs = {name: (row.nominal_cost, row.worst_case_cost) for name, row in self.items()}
        return plot_comparison(costs, self.radius, ax)

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write the table as CSV, in UTF-8.

        Parameters
        ----------
        path : str or path-like
            The file to write. A name that a spreadsheet would run as a formula gets a leading
            apostrophe there.
        """
        columns = self._columns()
        with open(path, "w", newline="", encoding="utf-8") as file:
            writer = csv.writer(file)
            writer.writerow(["controller", *columns])
            for name, *costs in zip(self, *columns.values(), strict=True):
                formula = name.lstrip().startswith(tuple("=+-@")) or name.startswith(("\t", "\r"))
                writer.writerow(["'" + name if formula else name, *costs])

    def _columns(self) -> dict[str, list[float]]:
        columns = {key: [getattr(row, key) for row in self.values()] for key in _COLUMNS}
        return {key: costs for key, costs in columns.items() if None not in costs}

    def __repr__(self) -> str:
        return f"<Comparison at radius {self.radius:g}: {listed(list(self))}>"

    def _sheet(self) -> Sheet:
        columns = self._columns()
        cells = [[ranked(cost, min(costs), 6) for cost in costs] for costs in columns.values()]
        header = ["Controller", *(_COLUMNS[key] for key in columns)]
        if self._system is not None:
            laws = [description_of(row.controller).feedback for row in self.values()]
            margins = [margins_if_any(self._system, law) for law in laws]
            cells.append([f"{found.disk:.3f}" if found else "unknown" for found in margins])
            cells.append([f"{found.delay:.3g}" if found else "unknown" for found in margins])
            header += ["Disk margin", "Delay margin"]
        return Sheet(
            f"Cost per stage at radius {self.radius:g}, and how far each is above the best",
            list(zip(self, *cells, strict=True)),
            header,
            self._notes,
        )


def compare(
    problem: Problem,
    *,
    radius: float,
    controllers: Mapping[str, Any] | None = None,
    test_samples: Any = None,
    progress: bool = True,
) -> Comparison:
    """Set minimax beside LQR, LQG, H∞ and your own controllers.

    "LQR" is the gain at infinite penalty with no offset. "LQG" adds the offset for the samples'
    mean. "H-infinity" is the gain at 1.01 times the critical penalty, with no offset. Each faces
    its own worst adversary. Under output feedback there is no LQR, the others work from the
    measurements alone, and H∞ takes the sensor noise for a second disturbance. A baseline that
    does not exist is left out, and the table says why.

    With a memory, those three ignore it but are judged on it, and "LQG with forecast" is added,
    damped to the same margin as minimax.

    Parameters
    ----------
    problem : problem
        Any of wlq's problems.
    radius : float
        The radius that minimax is designed for, and at which all are judged.
    controllers : mapping, optional
        Your own controllers by name, in any form that `worst_case` takes.
    test_samples : array_like or table, optional
        Held-out samples, for a third cost.
    progress : bool, optional
        Whether an output-feedback descent shows a progress bar in a terminal or a notebook.

    Returns
    -------
    Comparison
        A row for each controller.

    Examples
    --------
    >>> table = wlq.compare(wlq.examples.double_integrator(horizon=None), radius=0.3)
    >>> table["minimax"].worst_case_cost < table["LQG"].worst_case_cost
    True
    >>> table["minimax"].nominal_cost < table["LQG"].nominal_cost
    False
    """
    engine, radius = engine_of(problem), checks.positive("radius", radius, or_zero=True)
    test = None
    if test_samples is not None:
        test = engine.as_samples(test_samples, "test_samples")
    baselines = engine.baselines()
    own = named_controllers(controllers, engine.as_controller, [*baselines, "minimax"])

    if radius:
        check_units(engine)
    with explained(problem.system):
        minimax = engine.solve(None, radius, Wishes(progress=progress))
        announce(minimax._replace(warning=None))  # The table shows the margin.
        rows, notes = designed(baselines, lambda rival: _row(engine, rival, radius, test))
        rows["minimax"] = _row(engine, minimax.controller, radius, test, minimax.guarantee)
        rows |= {name: _row(engine, controller, radius, test) for name, controller in own.items()}
        unstable = [
            name for name in own if rows[name].nominal_cost == np.inf and not engine.horizon
        ]
        notes += [f"{name} {engine.instability(own[name])}" for name in unstable]
    return Comparison(rows, radius, notes, None if engine.horizon else engine.system)


def _row(
    engine: Engine,
    controller: AnyController,
    radius: float,
    test: Samples | None,
    worst: float | None = None,
) -> ComparisonRow:
    nominal, found, held_out = engine.costs(controller, radius if worst is None else 0.0, test)
    return ComparisonRow(controller, nominal, found if worst is None else worst, held_out)
