"""Say in the user's terms why the numerics gave no result."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import numpy as np

from wlq.errors import (
    FailedCheck,
    NotStabilizableError,
    PenaltyTooSmallError,
    SolverError,
)
from wlq.numerics.riccati.data import Inadmissible
from wlq.numerics.riccati.modes import Modes, unstabilizable_modes
from wlq.numerics.riccati.solver import Unstabilizable
from wlq.plants.system import System
from wlq.support.allocation import out_of_memory
from wlq.warnings import DriftWarning, warn

_REMEDY = (
    "Look for a mode that is barely controllable or barely weighted, for weights of wildly "
    "different sizes, or for a penalty very close to the critical one."
)


@contextmanager
def explained(system: System | None = None) -> Iterator[None]:
    """Turn every numerical failure inside into one of wlq's errors."""
    try:
        with np.errstate(all="ignore"):
            yield
    except MemoryError:  # As `within_memory` does, but sparing each solve a second context.
        raise out_of_memory() from None
    except Unstabilizable:
        stuck = None
        if system is None:
            raise not_stabilizable(None, []) from None
        with np.errstate(all="ignore"), suppress(ArithmeticError, np.linalg.LinAlgError):
            stuck = unstabilizable_modes(system.A, system.B)
        raise not_stabilizable(stuck, system.state_labels) from None
    except FailedCheck as failure:
        raise SolverError(f"No result passed its checks: {failure}. {_REMEDY}") from None
    except (ArithmeticError, Inadmissible, np.linalg.LinAlgError):
        raise SolverError(
            "The cost passed the range of floating point. Rescale the plant and the weights or, "
            "if the loop is unstable, shorten the horizon."
        ) from None


def require_above(penalty: float, find: Callable[[], float], owner: str = "problem") -> None:
    """Refuse a finite penalty that is not above the critical one, which is found only if needed."""
    if penalty == np.inf:
        return
    critical = find()
    if penalty <= critical:
        digits = 6 if f"{penalty:.6g}" != f"{critical:.6g}" or penalty == critical else 12
        raise PenaltyTooSmallError(
            f"penalty={penalty:.{digits}g} is not above this {owner}'s critical penalty, "
            f"{critical:.{digits}g}, so the adversary can make the cost infinite. Use a larger "
            "penalty, or pass radius= to have it chosen.",
            critical,
        ) from None


def not_stabilizable(
    stuck: Modes | None, labels: list[str], plane: str = "z"
) -> NotStabilizableError:
    """Return the error that names the modes which no control moves."""
    modes = stuck.describe(labels, plane) if stuck and stuck.values.size else "an unstable mode"
    return NotStabilizableError(
        f"The plant cannot be stabilized: the control cannot move {modes}. Add an actuator "
        "that reaches those states, check B, or use a finite horizon."
    )


def warn_of_drift(modes: str) -> None:
    """Warn of marginally stable modes that the cost does not see."""
    text = (
        f"The cost does not see {modes}, so those states may drift. The guarantee "
        "holds all the same. Weight one of them in Q to hold them in place."
    )
    warn(DriftWarning(text))
