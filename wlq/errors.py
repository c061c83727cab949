"""The errors and warnings that wlq raises."""

from __future__ import annotations

import inspect
import os
import warnings


class WlqError(Exception):
    """Base class of every error that wlq raises."""


class InputError(WlqError, ValueError):
    """An argument is not what was expected. The message names it, and what came."""


class ShapeError(InputError):
    """An `InputError` about an array's shape, which `wlq.dlqr` must tell from the others."""


class PenaltyTooSmallError(WlqError):
    """The penalty is not above the critical one, so the adversary can make the cost infinite.

    Parameters
    ----------
    message : str
        The explanation.
    critical_penalty : float
        The infimum of the admissible penalties, kept as an attribute of the same name.
    """

    def __init__(self, message: str, critical_penalty: float) -> None:
        super().__init__(message, critical_penalty)
        self.critical_penalty = critical_penalty

    def __str__(self) -> str:
        return str(self.args[0])


class NotStabilizableError(WlqError):
    """No controller can stabilize the plant. The message names the modes and their states."""


class SolverError(WlqError):
    """A result failed its own check, and was withheld."""


class DriftWarning(UserWarning):
    """The cost does not see a mode on the unit circle, so some states may drift."""


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the line of the user's program that called into wlq."""
    package = os.path.dirname(__file__) + os.sep
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
