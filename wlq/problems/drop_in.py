"""What the drop-ins for python-control share: its errors, and its argument `method`."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from control.exception import ControlArgument, ControlDimension

from wlq.errors import FailedCheck, InputError, NotStabilizableError, ShapeError, SolverError
from wlq.numerics.linalg.dense import EPS, Array
from wlq.numerics.riccati.modes import Modes
from wlq.numerics.riccati.solver import METHODS
from wlq.support import checks


class DimensionError(ShapeError, ControlDimension):
    """An `InputError` that handlers for python-control's catch too."""


class ArgumentError(InputError, ControlArgument):
    """An `InputError` that handlers for python-control's catch too."""


class NoSolutionError(NotStabilizableError, ArithmeticError, np.linalg.LinAlgError):
    """A `NotStabilizableError` that handlers for Slycot's or SciPy's failure catch too."""


class NoResultError(SolverError, ArithmeticError, np.linalg.LinAlgError):
    """A `SolverError` that handlers for Slycot's or SciPy's failure catch too."""


@contextmanager
def as_python_control() -> Iterator[None]:
    """Raise errors that a program's handlers for python-control's catch too."""
    try:
        yield
    except ShapeError as error:
        raise DimensionError(*error.args) from None
    except InputError as error:
        raise ArgumentError(*error.args) from None
    except NotStabilizableError as error:
        raise NoSolutionError(*error.args) from None
    except SolverError as error:
        raise NoResultError(*error.args) from None


def as_method(method: Any) -> str:
    """Check the argument `method`. python-control's own leave the choice to wlq."""
    chosen = checks.choice(
        "method", "auto" if method is None else method, (*METHODS, "slycot", "scipy")
    )
    return chosen if chosen in METHODS else "auto"


def continuous_poles(F: Array, drift: Modes) -> Array:
    """Return a loop's poles, having checked that they are stable if nothing drifts."""
    poles = np.linalg.eigvals(F).astype(complex)
    if not drift.values.size and poles.real.max() > len(F) * EPS * abs(poles).max():
        raise FailedCheck("the solution does not stabilize the loop")
    return poles
