"""A text file as blocks of lines, whatever its encoding and its line endings."""

from __future__ import annotations

import codecs
from collections import deque
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from wlq.errors import InputError
from wlq.tables.cells import LineError

_BLOCK = 2**18
_LONGEST_LINE = 2**24
_MARKED_ENCODINGS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class TextFile:
    """Reads the file afresh for each pass, so that it is never in memory whole."""

    def __init__(self, path: Path) -> None:
        self._path = path
        with path.open("rb") as file:
            start = file.read(200)
        marked = [name for mark, name in _MARKED_ENCODINGS if start.startswith(mark)][:1]
        even, odd = start[::2].count(0), start[1::2].count(0)
        if not marked and max(even, odd) > len(start) / 4:
            marked = ["utf-16-be" if even > odd else "utf-16-le"]
        encoding = next(filter(self._decodes, marked or ["utf-8", "cp1252"]), None)
        if encoding is None:
            raise InputError("expected text in UTF-8, UTF-16 or Windows-1252, got something else.")
        self._encoding = encoding

    def _chunks(self, encoding: str) -> Iterator[str]:
        with self._path.open("rb") as file:
            yield from codecs.iterdecode(iter(partial(file.read, _BLOCK), b""), encoding)

    def _decodes(self, encoding: str) -> bool:
        try:
            deque(self._chunks(encoding), maxlen=0)
        except UnicodeError:
            return False
        return True

    def blocks(self, first: int = 1, last: float = float("inf")) -> Iterator[tuple[int, list[str]]]:
        """Yield the lines from `first` to `last`, each block with the number of its first."""
        line = 1
        for text in self._texts():
            if "\0" in text:
                line += text.count("\n", 0, text.index("\0"))
                raise LineError(line, "expected text, got binary data.")
            lines = (text.lstrip("\ufeff") if line == 1 else text).split("\n")
            start, stop = max(first - line, 0), int(min(last - line + 1, len(lines)))
            if start < stop:
                yield line + start, lines if stop - start == len(lines) else lines[start:stop]
            if (line := line + len(lines)) > last:
                return

    def _texts(self) -> Iterator[str]:
        """Yield whole lines, joined by line feeds."""
        rest = ""
        for chunk in self._chunks(self._encoding):
            text, held = rest + chunk, ""
            if "\r" in text:  # One at the very end may be half of a pair.
                held = "\r" * min(len(text) - len(text.rstrip("\r")), 2)
                text = text[: len(text) - len(held)].replace("\r\n", "\n")
                if "\r" in text:
                    text = text.replace("\r\n", "\n").replace("\r", "\n")
            whole, ending, rest = text.rpartition("\n")
            rest += held
            if ending:
                yield whole
            elif len(rest) > _LONGEST_LINE:
                raise InputError("it has a line of over 16 million characters. Write a row a line.")
        if rest := rest.rstrip("\x1a\0\r"):
            yield rest
