"""Save and load."""

from __future__ import annotations

import hashlib
import json
import os
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from wlq.controllers.dynamic import DynamicController
from wlq.controllers.limited import LimitedController
from wlq.controllers.scheduled import Local, ScheduledController
from wlq.controllers.static import Controller
from wlq.errors import InputError
from wlq.files import stored_models as models
from wlq.files import stored_solutions as solutions
from wlq.files.record import Record, plain
from wlq.identification.model import Model
from wlq.plants.system import System
from wlq.problems.solution import Solution
from wlq.support import checks
from wlq.support.allocation import require_memory, within_memory
from wlq.support.paths import MIB, as_path, reading, write_whole
from wlq.support.progress import progress_bar

VERSION = 6
"""Of the stored format. Each new field needs a new one; see docs/file-format.md."""

LARGEST = 256 * MIB
"""Of a stored file. It holds the most numbers that may be saved, with all their digits."""

MOST_NUMBERS = 8_000_000
"""JSON takes some hundred bytes of memory for each number, and so many fit in 4 GB."""

_BYTES_PER_ITEM = {b",": 60, b"[": 100, b"{": 300, b":": 100}
"""About what the parser needs for each of these characters."""

_PIECE = 10_000
"""A long list is written so many items at a time, so that its text is never all in memory."""


Storable = System | Model | Local | ScheduledController | Solution[Any]

_KINDS: dict[type, tuple[Callable[[Any], models.Fields], Callable[[Record], Any]]] = {
    System: (models.system_fields, models.system_from),
    Model: (models.model_fields, models.model_from),
    Controller: (models.controller_fields, models.controller_from),
    DynamicController: (models.controller_fields, models.controller_from),
    LimitedController: (models.limited_fields, models.limited_from),
    ScheduledController: (models.schedule_fields, models.schedule_from),
    Solution: (solutions.solution_fields, solutions.solution_from),
}


def save(thing: Storable, path: str | os.PathLike[str]) -> None:
    """Keep a plant, a model, a controller or a solution as JSON, which every later wlq will open.

    A solution takes its whole problem along, the samples included. If the save fails, any file
    that was there is left whole.

    Parameters
    ----------
    thing : System, Model, Solution or any controller
        What to keep.
    path : str or path-like
        The file, which may take up to 256 MiB and hold up to 8 million numbers.
    """
    target = as_path(path)
    describe = next((pair[0] for kind, pair in _KINDS.items() if isinstance(thing, kind)), None)
    if describe is None:
        expected = "a System, a Model, a controller or a Solution"
        raise checks.invalid("thing", expected, thing, "To keep a problem, save its solution.")
    fields = describe(thing)
    size = 0
    if _numbers(fields) <= MOST_NUMBERS:
        with within_memory(), progress_bar("Saving", None, wanted=True, if_slow=True):
            fields = {"format": "wlq", "version": VERSION, **plain(fields)}
            text = _laid_out(fields | {"checksum": _checksum(fields)}, "") + "\n"
        size = len(text)
    if not 0 < size <= LARGEST:
        raise InputError(
            f"{target}: it would pass the limit of {LARGEST // MIB} MiB or of {MOST_NUMBERS:,} "
            "numbers. Save solution.controller, which leaves the samples out, or use a "
            "shorter horizon."
        )
    write_whole({target: text.encode("ascii")})


def load(path: str | os.PathLike[str]) -> Any:
    """Return what `save` kept, with every number exactly as it was. No code in the file is run.

    Parameters
    ----------
    path : str or path-like
        The file.

    Returns
    -------
    System, Model, Solution or any controller
        Whichever it holds.

    Raises
    ------
    InputError
        If the file is damaged, foreign, too large, or from a newer wlq.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     wlq.save(wlq.System.from_matrices(0.1, 1.0), pathlib.Path(folder, "plant.json"))
    ...     wlq.load(pathlib.Path(folder, "plant.json")).A
    array([[0.1]])
    """
    source = as_path(path)
    with reading(source, LARGEST):
        fields = _parsed(source.read_bytes())
        record = Record(fields)
        kinds = {kind.__name__: pair[1] for kind, pair in _KINDS.items()}
        version = record.version
        if version > VERSION:
            raise InputError(
                f"it is in format version {version}, from a newer wlq; this one reads up to "
                f"version {VERSION}. Upgrade wlq."
            )
        try:
            with np.errstate(all="ignore"):
                thing = kinds[record.choice("kind", list(kinds))](record)
            intact = "checksum" not in fields or fields.pop("checksum") == _checksum(fields)
        except InputError as error:
            raise InputError(f"it is damaged: {error}") from None
        except (ArithmeticError, RecursionError, np.linalg.LinAlgError):
            raise InputError("it is damaged: its numbers do not make a design.") from None
        if not intact:
            raise InputError(
                "it is damaged, or was changed after it was saved, so any guarantee may be wrong. "
                'Save it again or, if you meant the change, delete its "checksum".'
            )
    return thing


def _parsed(content: bytes) -> dict[str, Any]:
    need = sum(size * content.count(mark) for mark, size in _BYTES_PER_ITEM.items())
    require_memory((need + 3 * len(content)) / 8, "its content")
    try:
        fields = json.loads(content, parse_int=float)
    except json.JSONDecodeError as error:
        raise InputError(
            f"it is damaged, cut short or not JSON ({error.msg}, at line {error.lineno}). Expected "
            "a file from wlq.save."
        ) from None
    except (UnicodeError, RecursionError):
        fields = None
    if not (isinstance(fields, dict) and fields.get("format") == "wlq"):
        raise InputError('it is not a file from wlq.save, which is JSON with "format": "wlq".')
    return fields


def _numbers(value: Any) -> int:
    if isinstance(value, dict | list | tuple):
        return sum(map(_numbers, value.values() if isinstance(value, dict) else value))
    return int(np.size(value))


def _in_pieces(items: list[Any], as_json: Callable[[list[Any]], str]) -> Iterator[str]:
    """Yield a long list's JSON bit by bit, as one call would copy it all and hold Ctrl-C off."""
    for i in range(0, len(items), _PIECE):
        yield ("," if i else "[") + as_json(items[i : i + _PIECE])[1:-1]
    yield "]"


def _checksum(value: Any) -> str:
    """Return a digest of the content, which no change of layout or of key order alters."""
    digest = hashlib.sha256()

    def floats(item: Any) -> Any:
        if isinstance(item, dict):
            return {key: floats(part) for key, part in item.items()}
        if isinstance(item, list):
            return [floats(part) for part in item]
        return float(item) + 0.0 if type(item) in (int, float) else item

    def take(item: Any) -> None:
        """Digest the compact JSON of an item, piece by piece, so that no whole copy is made."""
        if isinstance(item, dict):
            for i, key in enumerate(sorted(item)):
                digest.update(f"{',' if i else '{'}{json.dumps(key)}:".encode("ascii"))
                take(item[key])
            digest.update(b"}" if item else b"{}")
        elif isinstance(item, list) and len(item) > _PIECE:
            for text in _in_pieces(item, lambda piece: compact(floats(piece))):
                digest.update(text.encode("ascii"))
        else:
            digest.update(compact(floats(item)).encode("ascii"))

    compact = partial(json.dumps, sort_keys=True, separators=(",", ":"))
    take(value)
    return digest.hexdigest()


def _laid_out(value: Any, indent: str) -> str:
    """Return JSON with a line for each key."""
    if isinstance(value, list) and len(value) > _PIECE:
        return "".join(_in_pieces(value, partial(_laid_out, indent="")))
    if not isinstance(value, dict):
        return json.dumps(value, allow_nan=False, separators=(",", ":"))
    inner = indent + "  "
    lines = [f'{inner}"{key}": {_laid_out(item, inner)}' for key, item in value.items()]
    return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
