"""Tables for a terminal and for Jupyter. Every cell is text, never markup."""

from __future__ import annotations

import math
from collections.abc import Sequence
from html import escape
from typing import Any, NamedTuple

from wlq.messages import Message, joined
from wlq.warnings import WlqWarning

_MOST_NAMES = 6
"""A longer list of names is cut short, to keep a message readable."""

_TIE = 1e-6
"""Costs this close are equal, to the accuracy that they are checked to."""


class Sheet(NamedTuple):
    """A titled table, whose first column names its rows."""

    title: str
    rows: Sequence[Sequence[str]]
    header: Sequence[str] = ()
    notes: Sequence[str] = ()
    after: Sheet | None = None
    """Another that goes with it."""

    def text(self) -> Message:
        """Lay the table out in columns."""
        rows = [self.header, *self.rows] if self.header else self.rows
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        after = ["", self.after.text()] if self.after else []
        return joined("\n", [self.title, *lines, *self.notes, *after])

    def html(self) -> str:
        """Lay the table out as HTML, which MathJax is told to leave alone."""
        lines = [_row("th", self.header)] if self.header else []
        lines += [_row("td", row) for row in self.rows]
        notes = "".join(f"<p>{escape(note)}</p>" for note in self.notes)
        return (
            '<div class="tex2jax_ignore mathjax_ignore">'
            f"<p><strong>{escape(self.title)}</strong></p><table>{''.join(lines)}</table>{notes}"
            f"</div>{self.after.html() if self.after else ''}"
        )


def _row(tag: str, cells: Sequence[str]) -> str:
    inner = "".join(f'<{tag} style="text-align: left">{escape(cell)}</{tag}>' for cell in cells)
    return f"<tr>{inner}</tr>"


class Tabular:
    """An object that prints as a table, and shows as one in Jupyter."""

    def _sheet(self) -> Sheet:
        raise NotImplementedError

    def __str__(self) -> str:
        return str(self._sheet().text())

    def _repr_html_(self) -> str:
        return self._sheet().html()


class Report(NamedTuple):
    """A page that stands alone."""

    title: str
    parts: list[Any]
    """Tables, and the methods that draw on a `figure`."""


class Reportable(Tabular):
    """An object that `export` can write as such a page."""

    def _report(self) -> Report:
        raise NotImplementedError


def report_of(thing: Reportable) -> Report:
    """Return an object's report."""
    return thing._report()


def sheet_of(thing: Tabular) -> Sheet:
    """Return an object's table."""
    return thing._sheet()


def for_shell(thing: object) -> str:
    """Return what `print` shows, with any option spelt as a flag."""
    return thing._sheet().text().for_shell if isinstance(thing, Tabular) else str(thing)


def warning_notes(warnings: Sequence[WlqWarning]) -> list[str]:
    """Return the lines with which warnings end a table."""
    return ["Warning: " + warning.message for warning in warnings]


def listed(names: Sequence[object]) -> str:
    """Join names, leaving out the middle of a long list."""
    if len(names) > _MOST_NAMES:
        names = [*names[: _MOST_NAMES - 2], "...", names[-1]]
    return ", ".join(map(str, names))


def yes_or_no(fact: bool) -> str:
    """Spell a truth value."""
    return "yes" if fact else "no"


def ranked(cost: float, best: float, digits: int) -> str:
    """Show a cost, and how far it is above the best."""
    if cost == math.inf:
        return "inf (unbounded)"
    shown = f"{cost:#.{digits}g}"
    if cost <= best * (1 + _TIE):
        return f"{shown} (best)"
    if best == 0:
        return shown
    excess = 100 * (cost / best - 1)
    return f"{shown} (+{excess:{'.0f' if 10 <= excess < 1e6 else '.2g'}}%)"


def counted(count: int, noun: str) -> str:
    """Return "1 state" or "2 states"."""
    return f"{count} {noun}{'' if count == 1 else 's'}"


def rounded_up(value: float) -> str:
    """Show a positive number to three digits, and never below itself."""
    if not 0 < value < math.inf:
        return f"{value:g}"
    unit = 10.0 ** (math.floor(math.log10(value)) - 2)
    return f"{math.ceil(value / unit - 1e-6) * unit:.3g}"


def ranked_column(costs: Sequence[float], digits: int) -> list[str]:
    """Show some costs, each beside the least of them."""
    return [ranked(cost, min(costs), digits) for cost in costs]
