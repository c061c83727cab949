"""The result of a back-test."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import scipy.special

from wlq.analysis.realized_cost import RealizedCost
from wlq.numerics.linalg.dense import TINY, Array
from wlq.pipeline.evaluation import is_broken
from wlq.plots.costs import plot_backtest
from wlq.support.display import Sheet, Tabular, ranked
from wlq.support.frozen import Frozen, freeze

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Backtest(Frozen, Tabular):
    """Minimax's guarantee and each controller's realized cost, window by window.

    Get one from `backtest`; the constructor is private. It prints as a table.

    Attributes
    ----------
    promised : (windows,) ndarray
        The guaranteed cost per stage of each window's design.
    held : float
        The share of the windows in which minimax's realized cost was no more than that.
    correction_costs : dict
        The name of each `LimitedController`, mapped to what its corrections cost in each window.
    crossed : dict
        The same names, mapped to the share of all tested steps in which each limit was passed.
    """

    promised: Array
    held: float
    correction_costs: dict[str, Array]
    crossed: dict[str, dict[str, float]]
    _paid: dict[str, Array]
    _broken: Array
    _rows: Array
    """The first row that each window is tested on."""
    _length: int
    _confidence: float
    _notes: tuple[str, ...]

    def __init__(
        self,
        promised: Array,
        windows: list[dict[str, RealizedCost]],
        rows: Array,
        length: int,
        confidence: float,
        notes: list[str],
    ) -> None:
        names = [name for name in windows[0] if all(name in costs for costs in windows)]
        paid = {name: np.array([costs[name].cost for costs in windows]) for name in names}
        broken = is_broken(paid["minimax"], promised)
        self._set(promised=promised, held=float(np.mean(~broken)), _paid=paid, _broken=broken)
        self._set(
            _rows=rows, _length=length, _confidence=confidence, _notes=tuple(dict.fromkeys(notes))
        )
        self._set(correction_costs={}, crossed={})
        for name in names:
            if (limits := windows[0][name].crossed) is not None:
                _, corrections, crossed = zip(*(costs[name] for costs in windows), strict=True)
                self.correction_costs[name] = freeze(np.array(corrections))
                self.crossed[name] = {
                    key: float(np.mean([c[key] for c in crossed])) for key in limits
                }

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
        edges = np.append(self._rows, self._rows[-1] + self._length)
        return plot_backtest(edges, self.promised, self._paid, self._broken, ax)

    def __repr__(self) -> str:
        return f"<Backtest: {len(self.promised)} windows, the guarantee held in {self.held:.0%}>"

    def _verdict(self) -> list[str]:
        windows, broken = len(self.promised), int(self._broken.sum())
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
            shares = "".join(
                f", {key} was crossed in {share:.2%}" for key, share in crossed.items()
            )
            lines.append(
                f"{name}: corrections cost {self.correction_costs[name].mean():.3g}{shares}."
            )
        return lines

    def _sheet(self) -> Sheet:
        columns = [
            [float(summary(costs)) for costs in self._paid.values()]
            for summary in (np.mean, np.max)
        ]
        cells = [[ranked(cost, min(column), 4) for cost in column] for column in columns]
        guarantee = "guarantee", f"{self.promised.mean():#.4g}", f"{self.promised.max():#.4g}"
        return Sheet(
            f"Cost per stage in {len(self.promised)} windows of {self._length} rows, each designed "
            f"on the {self._rows[0]} before it",
            [*zip(self._paid, *cells, strict=True), guarantee],
            ["Controller", "Mean", "Dearest window"],
            [*self._verdict(), *self._notes],
        )
