"""Check a running loop: whether its guarantee and its margins still hold, and what has changed."""

from __future__ import annotations

import os
from typing import Any

import numpy as np

from wlq.analysis.findings import Finding
from wlq.analysis.loop_logs import (
    LogCosts,
    LoopLog,
    logged_costs,
    loop_log,
    plants_of,
    replayed_costs,
)
from wlq.analysis.tracking import tracked_bounds
from wlq.analysis.verdict import Verdict
from wlq.controllers.scheduled import ScheduledController
from wlq.disturbances.samples import as_samples
from wlq.errors import bad_argument
from wlq.identification.model import Model
from wlq.identification.records import source_of
from wlq.numerics.identification.preprocessing import block_means
from wlq.numerics.linalg.dense import Array
from wlq.pipeline.failures import explained
from wlq.pipeline.specifications import CONFIDENCE
from wlq.plants.data import details
from wlq.plants.system import System
from wlq.plots.checks import CheckedLog, plot_check
from wlq.problems.solution import Solution
from wlq.support import checks
from wlq.support.display import Report, Reportable, Sheet, listed, report_of
from wlq.support.frozen import Frozen
from wlq.tables.read import read_log

_WINDOWS = 8
"""By default the log is cut into so many windows, which is enough to show a trend."""


class Check(Frozen, Reportable):
    """What a new log says of a design. Get one from `check`; the constructor is private.

    Attributes
    ----------
    holds : bool
        Whether the guarantee and the margins still hold. For a model or a schedule, which has no
        one guarantee, it is whether nothing but the load has changed.
    cost : float or None
        The realized cost per stage, in the rows in which the loop had settled.
    sensitivity : float or None
        Ms on the plant as it now is, or None if the log cannot show it.
    findings : tuple of Finding
        What has changed, the likeliest fault first.
    costs, bounds : ndarray
        Each window's mean cost, and the tracked bound for it, from the windows before it alone.
    next_bound : float or None
        That bound for the window to come.
    """

    holds: bool
    cost: float | None
    sensitivity: float | None
    findings: tuple[Finding, ...]
    costs: Array
    bounds: Array
    next_bound: float | None
    _table: Sheet
    _picture: CheckedLog
    _subject: Any
    _source: str

    def __init__(self, **attributes: Any) -> None:
        self._set(**attributes)

    def plot(self, *, figure: Any = None) -> Array:
        """Plot the signals, the windows' costs and bounds, and the time of each change.

        Parameters
        ----------
        figure : matplotlib.figure.Figure, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        ndarray of matplotlib.axes.Axes
            One for each signal, and then one for any costs.
        """
        return plot_check(self._picture, figure)

    def __repr__(self) -> str:
        kinds = listed([finding.kind for finding in self.findings]) or "no change"
        return f"<Check: {'holds' if self.holds else 'fails'}, {kinds}>"

    def _sheet(self) -> Sheet:
        return self._table

    def _report(self) -> Report:
        parts: list[Any] = [Sheet("New log", [("source", self._source)]), self._table, self.plot]
        if isinstance(self._subject, Reportable):
            parts += report_of(self._subject).parts
        return Report("Check of a running loop", parts)


def check(
    solution: Solution[Any] | Model | ScheduledController,
    log: Any,
    *,
    setpoint: Any = None,
    window: int | None = None,
    seed: checks.Seed = None,
    progress: bool = True,
) -> Check:
    """Say whether a design still holds on a new log and, if its plant has changed, when and how.

    Parameters
    ----------
    solution : Solution, Model or ScheduledController
        The design. Pass a model if someone else's controller runs the loop.
    log : path, Table, data frame, mapping, or a list of these
        The running loop's controls and outputs, under the model's names. If it has breaks, changes
        are looked for in its longest run. For a plant that was given, it is the disturbance's log.
    setpoint : float, str or sequence of them, optional
        For each output, a number or a column's name. The default is the operating point.
    window : int, optional
        The rows in each window of the tracked bound. The default gives eight windows.
    seed : int or numpy.random.Generator, optional
        For any sensor noise in a replay of a disturbance's log.
    progress : bool, optional
        Whether a long check shows a progress bar in a terminal or a notebook.

    Returns
    -------
    Check
        Print it, plot it, or `export` it as a report.

    See Also
    --------
    retune, backtest

    Examples
    --------
    >>> model = wlq.identify(wlq.examples.HEATER_LOG, controls="power", outputs="temperature")
    >>> wlq.check(model, wlq.examples.HEATER_LOG)
    <Check: holds, no change>
    """
    plants = plants_of(solution)
    system = plants[0]
    size = None if window is None else checks.count("window", window)
    rng = checks.generator(seed)
    loop = None
    with explained(system):
        if details(system).innovations:
            loop = loop_log(solution, log, setpoint, progress)
            costs = logged_costs(solution, loop, rng) if isinstance(solution, Solution) else None
            signals = _signals(system, loop)
        else:
            if setpoint is not None or not isinstance(solution, Solution):
                raise bad_argument(
                    "setpoint" if isinstance(solution, Solution) else "solution",
                    "a plant that was given is checked by one solution, on a log of its "
                    "disturbance, which has no set point.",
                )
            table = read_log(log, system.disturbance_labels) if _is_path(log) else log
            samples = as_samples(table, system, None, "log")
            costs = replayed_costs(solution, samples, rng)
            signals = (
                dict(zip(system.disturbance_labels, np.transpose(samples.log), strict=True)),
                {},
            )
        verdict = Verdict(solution, loop, costs)
    edges, means = _windows(costs, size)
    bounds = np.zeros(0)
    if isinstance(solution, Solution):
        confidence = solution.specifications["confidence"] or CONFIDENCE
        bounds = tracked_bounds(means, solution.guaranteed_cost, confidence)
    changes = {f"{X.kind} of {X.signal}": X.time for X in verdict.findings if X.kind != "saturated"}
    return Check(
        holds=verdict.holds,
        cost=verdict.cost,
        sensitivity=verdict.sensitivity,
        findings=verdict.findings,
        costs=means,
        bounds=bounds[:-1],
        next_bound=float(bounds[-1]) if bounds.size else None,
        _table=verdict.sheet(means, bounds),
        _picture=CheckedLog(system.dt, *signals, edges, means, bounds[:-1], changes),
        _subject=solution,
        _source=source_of(log),
    )


def _is_path(log: Any) -> bool:
    return isinstance(log, str | os.PathLike)


def _signals(system: System, loop: LoopLog) -> tuple[dict[str, Array], dict[str, Array]]:
    """Return each logged signal by its name, and then each output's set point."""
    columns = np.vstack([np.hstack([run.y, run.u]) for run in loop.runs]).T
    names = system.output_labels + system.control_labels
    setpoints = dict(zip(names, np.vstack(loop.setpoints).T, strict=False))
    return dict(zip(names, columns, strict=True)), setpoints


def _windows(costs: LogCosts | None, size: int | None) -> tuple[Array, Array]:
    """Return the edges of the whole windows, as rows of the log, and their mean costs."""
    if costs is None:
        return np.zeros(0), np.zeros(0)
    size = size or max(len(costs.stages) // _WINDOWS, 1)
    means = block_means(costs.stages, size)
    starts = np.append(costs.rows, costs.rows[-1] + 1)
    return starts[: size * len(means) + 1 : size], means
