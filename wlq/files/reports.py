"""A report to hand to someone: one HTML file, with no outside links."""

from __future__ import annotations

import base64
import datetime
from collections.abc import Callable
from functools import partial
from html import escape
from importlib.metadata import version
from typing import Any

from wlq.plots.style import rendered
from wlq.support.display import Report, Sheet

_STYLE = """body { font: 15px/1.4 sans-serif; max-width: 60em; margin: 2em auto; padding: 0 1em; }
td, th { padding: 0.1em 1.5em 0.1em 0; vertical-align: top; white-space: pre-wrap; }
div { margin: 1.5em 0; } div p { margin: 0.3em 0; } img { max-width: 100%; }"""


def html_file(report: Report) -> bytes:
    """Return the page. Its pictures are inside it, and a user's text stays text."""
    parts = []
    for part in report.parts:
        if isinstance(part, Sheet):
            parts.append(part.html())
        else:
            picture = rendered(partial(_draw, part), "png")
            data = base64.b64encode(picture).decode()
            parts.append(
                f'<img alt="A plot of the table above" src="data:image/png;base64,{data}">'
            )
    title = escape(report.title)
    made = f"Made by wlq {version('wlq')} on {datetime.date.today().isoformat()}."
    head = f'<meta charset="utf-8"><title>{title}</title><style>{_STYLE}</style>'
    body = "\n".join([f"<h1>{title}</h1>", f"<p>{made}</p>", *parts])
    page = f'<!DOCTYPE html>\n<html lang="en"><head>{head}</head><body>\n{body}\n</body></html>\n'
    return page.encode(errors="backslashreplace")


def _draw(plot: Callable[..., object], figure: Any) -> None:
    plot(figure=figure)
