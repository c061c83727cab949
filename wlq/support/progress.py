"""Progress bars, shown only where a person is watching."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec

_QUICK = 1.0
"""Work that is seldom slow shows no bar for so many seconds."""


@contextmanager
def progress_bar(
    description: str, total: int | None, wanted: bool, *, if_slow: bool = False
) -> Iterator[Callable[[], object]]:
    """Yield a function that advances a bar in a terminal or a notebook, and else does nothing."""
    ipython = sys.modules.get("IPython")
    notebook = ipython is not None and hasattr(ipython.get_ipython(), "kernel")
    terminal = getattr(sys.stderr, "isatty", bool)()
    if not (wanted and (notebook or terminal)):
        yield lambda: None
        return
    if notebook and find_spec("ipywidgets"):
        from tqdm.auto import tqdm
    else:
        from tqdm import tqdm
    with tqdm(desc=description, total=total, leave=False, delay=_QUICK * if_slow) as bar:
        yield bar.update
