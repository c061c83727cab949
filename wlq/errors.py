"""The errors that wlq raises."""

from __future__ import annotations

import re
from typing import TypeVar

from wlq.messages import Message, as_message


class WlqError(Exception):
    """Base class of every error that wlq raises.

    Attributes
    ----------
    argument : str or None
        The name of the argument at fault, or of the first if there are several. It is None if no
        one argument is to blame.
    """

    argument: str | None = None

    @property
    def message(self) -> Message:
        """What it says, as a string."""
        return as_message(self.args[0] if self.args else "")


class InputError(WlqError, ValueError):
    """An argument is not what was expected. The message names it, and what came."""


class ExperimentError(InputError):
    """A test on a rig had to stop. The controls are back at their start."""


class ShapeError(InputError):
    """An `InputError` about an array's shape, which `wlq.dlqr` must tell from the others."""


class NotFiniteError(InputError):
    """An `InputError` about a NaN or an infinity, which may stand for a missing reading."""


class PlaceError(InputError):
    """An `InputError` that begins with a line, a row or a sheet, to follow its file's name."""


class UnknownColumnError(InputError):
    """An `InputError` about a column that a log does not have."""


class PenaltyTooSmallError(WlqError):
    """The penalty is not above the critical one, so the adversary can make the cost infinite.

    Parameters
    ----------
    message : str
        The explanation.
    critical_penalty : float
        The infimum of the admissible penalties, kept as an attribute of the same name.
    """

    argument = "penalty"

    def __init__(self, message: str, critical_penalty: float) -> None:
        super().__init__(message, critical_penalty)
        self.critical_penalty = critical_penalty

    def __str__(self) -> str:
        return str(self.args[0])


class NotStabilizableError(WlqError):
    """No controller can stabilize the plant. The message names the modes and their states."""


class SolverError(WlqError):
    """A result failed its own check, and was withheld."""


class FailedCheck(SolverError):
    """A `SolverError` that gives only its reason, as a clause. The pipeline adds the remedy."""


_Error = TypeVar("_Error", bound=WlqError)


def blaming(argument: str | None, error: _Error) -> _Error:
    """Return an error that carries the argument at fault."""
    error.argument = argument
    return error


def bad_argument(names: str, text: str, kind: type[InputError] = InputError) -> InputError:
    """Return the error that begins with an argument's name, or with several, as in "Q, R"."""
    first = re.split(r"[,\[ ]", names)[0]  # Of `controllers["mine"]`, it is `controllers`.
    return blaming(first, kind(f"{names}: " + text))


def reworded(error: InputError, message: str, argument: str | None = None) -> InputError:
    """Return an error of the same kind that says more. It keeps its argument, if it has one."""
    return blaming(error.argument or argument, type(error)(message))
