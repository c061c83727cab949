"""Design on one window of a log, test on the next, and move on."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.special

from wlq.analysis.runs import RealizedCost, closed, loop_of, realized_cost
from wlq.errors import bad_argument
from wlq.messages import option
from wlq.numerics.linalg.dense import TINY, Array
from wlq.pipeline.baselines import baselines_of, designed, named_controllers
from wlq.pipeline.evaluation import is_broken
from wlq.pipeline.failures import explained
from wlq.pipeline.plant import AugmentedPlant
from wlq.pipeline.specifications import DEFAULT_CONFIDENCE, DEFAULT_MARGIN
from wlq.plants.data import details
from wlq.plots.costs import plot_backtest
from wlq.problems.problem import Problem, announce, plant_of, trained
from wlq.support import checks
from wlq.support.display import Sheet, Tabular, ranked_column
from wlq.support.frozen import Frozen, freeze
from wlq.support.progress import progress_bar
from wlq.workflows.design import design_for
from wlq.workflows.radius import FEWEST_SAMPLES, as_confidence

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_Window = dict[str, RealizedCost]
MOST_WINDOWS = 5000
"""Each window is a design, so more would take hours."""


class Backtest(Frozen, Tabular):
    """Minimax's guarantee and each controller's realized cost, window by window.

    Get one from `backtest`; the constructor is private. It prints as a table.

    Attributes
    ----------
    promised : (windows,) ndarray
        The guaranteed cost per stage of each window's design.
    held : float
        The fraction of the windows in which minimax's realized cost was no more than that.
    correction_costs : dict
        The name of each `LimitedController`, mapped to what its corrections cost in each window.
    crossed : dict
        The same names, mapped to the fraction of all tested steps in which each limit was passed.
    """

    promised: Array
    held: float
    correction_costs: dict[str, Array]
    crossed: dict[str, dict[str, float]]
    _paid: dict[str, Array]
    _broken: Array
    _edges: Array
    """The first row that each window is tested on, and then the end of the last."""
    _confidence: float
    _notes: tuple[str, ...]

    def __init__(
        self,
        promised: Array,
        windows: list[_Window],
        edges: Array,
        confidence: float,
        notes: list[str],
    ) -> None:
        in_every_window = set.intersection(*map(set, windows))
        names = [name for name in windows[0] if name in in_every_window]
        paid = {}
        for name in names:
            paid[name] = np.array([costs[name].cost for costs in windows])
        broken = is_broken(paid["minimax"], promised)
        self._set(promised=promised, held=float(np.mean(~broken)), _paid=paid, _broken=broken)
        self._set(_edges=edges, _confidence=confidence, _notes=tuple(dict.fromkeys(notes)))
        self._set(correction_costs={}, crossed={})
        for name in names:
            limits = windows[0][name].crossed
            if limits is not None:
                _, corrections, fractions = zip(*(costs[name] for costs in windows), strict=True)
                self.correction_costs[name] = freeze(np.array(corrections))
                self.crossed[name] = {}
                for key in limits:
                    self.crossed[name][key] = float(np.mean([window[key] for window in fractions]))

    @property
    def paid(self) -> dict[str, Array]:
        """Each controller's name, mapped to its mean cost per stage in each window."""
        return {name: freeze(costs) for name, costs in self._paid.items()}

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Plot the guarantees and the realized costs, and mark each broken guarantee.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes drawn on.
        """
        return plot_backtest(self._edges, self.promised, self._paid, self._broken, ax)

    def __repr__(self) -> str:
        return f"<Backtest: {len(self.promised)} windows, the guarantee held in {self.held:.0%}>"

    def _verdict(self) -> list[str]:
        windows = len(self.promised)
        broken = int(self._broken.sum())
        ratio = np.median((self.promised + TINY) / (self._paid["minimax"] + TINY))
        lines = [
            f"The guarantee held in {windows - broken} of {windows} windows, at a median of "
            f"{ratio:.3g} times the realized cost."
        ]
        if self.held < self._confidence:
            chance = scipy.special.bdtrc(broken - 1, windows, 1 - self._confidence)
            odds = f"{chance:.0%}" if chance >= 0.01 else "less than 1%"
            lines.append(
                f"It broke more often than a confidence of {self._confidence:g} allows, as chance "
                f"alone would have it do in {odds} of such tests.\nTrain on more rows, raise the "
                "confidence, or design again more often."
            )
        for name, crossed in self.crossed.items():
            fractions = "".join(
                f", {key} was crossed in {fraction:.2%}" for key, fraction in crossed.items()
            )
            cost = self.correction_costs[name].mean()
            lines.append(f"{name}: corrections cost {cost:.3g}{fractions}.")
        return lines

    def _sheet(self) -> Sheet:
        columns = np.transpose([[costs.mean(), costs.max()] for costs in self._paid.values()])
        train = self._edges[0]
        test = self._edges[1] - self._edges[0]
        cells = [ranked_column(column, 4) for column in columns]
        guarantee = "guarantee", f"{self.promised.mean():#.4g}", f"{self.promised.max():#.4g}"
        return Sheet(
            f"Cost per stage in {len(self.promised)} windows of {test} rows, each designed "
            f"on the {train} before it",
            [*zip(self._paid, *cells, strict=True), guarantee],
            ["Controller", "Mean", "Worst window"],
            [*self._verdict(), *self._notes],
        )


def backtest(
    problem: Problem,
    *,
    train: int,
    test: int,
    confidence: float = DEFAULT_CONFIDENCE,
    margin: float = DEFAULT_MARGIN,
    controllers: Mapping[str, Any] | None = None,
    seed: checks.Seed = None,
    progress: bool = True,
) -> Backtest:
    """Find what a design would have guaranteed, and its realized cost, along a log.

    In each window, minimax is designed as `design` does it, on `train` rows alone. So are LQG
    and, with a memory, LQG with the forecast. Each loop starts at zero, runs through those rows,
    and is tested on the next `test`. The window then moves on by `test`.

    A finite horizon is tested on as many whole runs from x0 as the `test` rows hold. Under output
    feedback, every controller meets the same normal sensor noise. An identified model is fitted
    again in each window, and the loops are run on its residuals.

    Parameters
    ----------
    problem : problem
        Any of wlq's problems, whose samples are one log in the order of time.
    train, test : int
        How many rows to design on, and to test on. The guarantee is for a long-run average, so
        `test` should be long beside the log's swings. There may be up to 5000 windows.
    confidence, margin : float, optional
        As in `design`. On a solution's `problem` they default to what that solution was asked
        for, and its other specifications apply too.
    controllers : mapping, optional
        Your own controllers by name, in any form that `simulate` takes. They are not redesigned.
    seed : int or numpy.random.Generator, optional
        The source of randomness.
    progress : bool, optional
        Whether to show a progress bar in a terminal or a notebook.

    Returns
    -------
    Backtest
        The guarantees and the realized costs, which print as a table.

    Examples
    --------
    >>> result = wlq.backtest(wlq.examples.solar_battery(), train=4000, test=3000, seed=0)
    >>> list(result.paid), result.held
    (['LQG', 'LQG with forecast', 'minimax'], 1.0)
    """
    plant = plant_of(problem)
    noise = checks.generator(seed).spawn(1)[0]
    train = checks.count("train", train, least=FEWEST_SAMPLES)
    test = checks.count("test", test)
    specs = plant.defaults.asking(margin=margin, confidence=confidence)
    confidence = as_confidence(confidence if specs.confidence is None else specs.confidence)
    starts = _starts(plant, train, test)
    samples = plant.samples
    usual = [name for name in baselines_of(plant, specs) if name.startswith("LQG")]
    own = named_controllers(controllers, partial(closed, plant), [*usual, "minimax"])

    promised = []
    paid = []
    notes = []
    warned = False
    with explained(plant.system), progress_bar("Windows", len(starts), progress) as tick:
        for start in starts:
            plant, rows = trained(problem, start, start + train, start + train + test)
            result = design_for(plant, confidence, specs, checks.generator(seed))
            if not warned and (result.shortfalls or result.drift):
                warned = True
                announce(result)
            pay = partial(realized_cost, plant, rows, train, int(noise.integers(2**63)))
            baselines = {name: X for name, X in baselines_of(plant, specs).items() if name in usual}
            loops, excuses = designed(baselines, partial(loop_of, plant))
            loops |= {"minimax": loop_of(plant, result.controller)} | own
            promised.append(result.guarantee)
            paid.append({name: pay(loop) for name, loop in loops.items()})
            notes += excuses
            tick()
    if details(plant.system).innovations:
        notes.append(
            "A log made by another controller cannot be replayed. So each window's model was run\n"
            "on its own residuals, which tests the later ones against the radius."
        )
    if (samples.breaks < starts[-1] + train + test).any():
        notes.append(
            "The log has breaks. The loops ran on across them, so the costs include any jump."
        )
    edges = train + test * np.arange(len(starts) + 1)
    return Backtest(np.array(promised), paid, edges, confidence, notes)


def _starts(plant: AugmentedPlant, train: int, test: int) -> range:
    """Return the first row of each window."""
    if plant.samples.per_stage:
        raise bad_argument(
            "problem",
            "expected one log, with a row for each step, got samples for each stage. "
            "Pass problem.with_samples(log).",
        )
    if test < (plant.horizon or 0):
        raise bad_argument("test", f"expected at least the horizon, {plant.horizon}, got {test}.")
    rows = len(plant.samples.log)
    starts = range(0, rows - train - test + 1, test)
    if not starts:
        raise bad_argument(
            "train, test",
            f"expected at most the log's {rows} rows between them, got {train} and "
            f"{test}. Use shorter windows, or a longer log.",
        )
    if len(starts) > MOST_WINDOWS:
        raise bad_argument(
            "test",
            f"expected at most {MOST_WINDOWS} windows, got {len(starts)}. Use "
            + option("test", math.ceil((rows - train) / MOST_WINDOWS))
            + " or more.",
        )
    return starts
