"""Progress bars, shown only where a person is watching."""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec

_QUICK = 1.0
"""Work that is seldom slow shows no bar for so many seconds."""


@contextmanager
def progress_bar(
    description: str, total: int | None, wanted: bool, *, if_slow: bool = False
) -> Iterator[Callable[..., object]]:
    """Yield a function that advances a bar in a terminal or a notebook, and else does nothing.

    It may be given a `status` to show beside the bar, or a `farewell` that stays once that is gone.
    """
    ipython = sys.modules.get("IPython") if wanted else None
    notebook = ipython is not None and hasattr(ipython.get_ipython(), "kernel")
    if not (notebook or (wanted and getattr(sys.stderr, "isatty", bool)())):
        yield lambda **_texts: None
        return
    if notebook and find_spec("ipywidgets"):
        from tqdm.auto import tqdm
    else:
        from tqdm import tqdm
    done = threading.Event()
    options = {"leave": False, "miniters": 0, "delay": _QUICK * if_slow}
    with tqdm(desc=description, total=total, **options) as bar:

        def keep_time() -> None:
            """Show the bar, and move its clock on, even in the middle of one long step."""
            while not done.wait(_QUICK):
                bar.update(0)

        def tick(status: str = "", farewell: str = "") -> None:
            if status:
                bar.set_postfix_str(status, refresh=False)
            if farewell:
                bar.write(farewell, file=sys.stderr)
            bar.update()

        clock = threading.Thread(target=keep_time, daemon=True)
        clock.start()
        try:
            yield tick
        finally:
            done.set()
            clock.join()
