"""Text for the user, worded both for Python and for the command line.

A remedy names an option, which is `dt=0.5` in Python and `--dt 0.5` in a shell. Both wordings are
built side by side, so nothing ever searches a finished message, which may hold a user's own text.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

_NO_VALUE: Any = object()


class Message(str):
    """A string that also knows its wording for the command line. Join the parts with `+`."""

    for_shell: str
    options: frozenset[str]
    """The names of the options that it suggests."""

    def __new__(
        cls, text: str, for_shell: str | None = None, options: frozenset[str] = frozenset()
    ) -> Message:
        """Take the wording for Python, and that for the command line if it differs."""
        message = super().__new__(cls, text)
        message.for_shell = str(text) if for_shell is None else for_shell
        message.options = options
        return message

    def __add__(self, other: str) -> Message:
        after = as_message(other)
        text = "".join([self, after])
        return Message(text, self.for_shell + after.for_shell, self.options | after.options)

    def __radd__(self, other: str) -> Message:
        return as_message(other) + self


def as_message(text: object) -> Message:
    """Return any text as a `Message`. Plain text reads the same everywhere."""
    return text if isinstance(text, Message) else Message(str(text))


def option(name: str, value: Any = _NO_VALUE) -> Message:
    """Spell an option that has a flag, with any value to give it, which is shown in full."""
    flag = "--" + name.replace("_", "-")
    if value is _NO_VALUE:
        return Message(f"{name}=", flag, frozenset([name]))
    for_shell = f"{flag} {_as_words(value)}".rstrip()
    return Message(f"{name}={_as_literal(value)}", for_shell, frozenset([name]))


def _as_literal(value: Any) -> str:
    if isinstance(value, float):
        return repr(float(value)).removesuffix(".0")
    if isinstance(value, list):
        return f"[{', '.join(map(_as_literal, value))}]"
    return repr(value)


def _as_words(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list | tuple):
        return " ".join(_as_words(item) for item in value if item is not None)
    return _as_literal(value)


def joined(separator: str, parts: Iterable[str]) -> Message:
    """Join texts as `str.join` does, and keep both wordings."""
    messages = [as_message(part) for part in parts]
    for_shell = separator.join(message.for_shell for message in messages)
    options = frozenset().union(*(message.options for message in messages))
    return Message(separator.join(messages), for_shell, options)


def rounded_option(name: str, value: float, digits: int = 6) -> Message:
    """Spell an option with a number that was computed."""
    return option(name, float(f"{value:.{digits}g}"))
