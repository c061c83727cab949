"""The names of signals, and sampling times."""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import control

from wlq.errors import bad_argument
from wlq.support.checks import positions, positive
from wlq.support.display import listed

_DEFAULT = re.compile(r"[a-z]\[\d+\]")


@lru_cache(maxsize=32)
def _numbered(name: str, size: int) -> tuple[str, ...]:
    return tuple(f"{name}[{i}]" for i in range(size))


def numbered(name: str, size: int) -> list[str]:
    """Return python-control's default labels."""
    return list(_numbered(name, size))


def ports(labels: Sequence[str]) -> list[str]:
    """Return labels as inputs or outputs of python-control, which allows a dot only in a state."""
    names = list(labels)
    for i, label in enumerate(labels):
        if "." in label:
            name = label.replace(".", "_")
            while name in names:
                name += "_"
            names[i] = name
    return names


def named_system(
    matrices: Sequence[Any], dt: float, inputs: Sequence[str], outputs: Sequence[str], **more: Any
) -> control.StateSpace:
    """Return the `StateSpace` of A, B, C and D, with named signals and every state kept."""
    names = {"inputs": ports(inputs), "outputs": ports(outputs)}
    return control.ss(*matrices, dt, remove_useless_states=False, **names, **more)


def matched(name: str, given: Sequence[str], wanted: Sequence[str]) -> list[int]:
    """Return where each wanted signal is: by name if all are there, and else in its own place."""
    given = ports(given)
    wanted = ports(wanted)
    if set(given) == set(wanted):
        return [given.index(label) for label in wanted]
    moved = (label for label, own in zip(wanted, given, strict=True) if label != own)
    misplaced = [label for label in moved if label in given and not _DEFAULT.fullmatch(label)]
    if misplaced:
        raise bad_argument(
            name,
            f"expected the signals {listed(wanted)}, got {listed(given)}. The names match "
            f"only in part, and {listed(misplaced)} is in another place. Use the plant's names.",
        )
    return list(range(len(wanted)))


def require_distinct(outputs: Sequence[str], inputs: Sequence[str]) -> None:
    """Refuse a name that `control.interconnect` would take for a wire from the plant to itself."""
    shared = [label for label in ports(outputs) if label in inputs]
    if shared:
        raise bad_argument(
            "system",
            f"expected different names for what goes in and what comes out, got "
            f"{listed(shared)} for both, which control.interconnect would join. Rename one.",
        )


def split_inputs(labels: Sequence[str], disturbances: Any) -> tuple[list[int], list[int]]:
    """Return the indices of the controls, and of the inputs that are named as disturbances."""
    chosen = positions("disturbances", disturbances, labels)
    rest = [i for i in range(len(labels)) if i not in chosen]
    if not rest:
        raise bad_argument("disturbances", "expected some input left as a control, got none.")
    return rest, chosen


def same_timebase(first: float | None, second: float | None) -> bool:
    """Tell whether two discrete sampling times agree. An unspecified one agrees with any."""
    if first is None or second is None or first is True or second is True:
        return True
    return abs(first - second) <= 1e-9 * first


def require_timebase(own: float, dt: float | None, name: str = "controller") -> None:
    """Refuse a controller or an adversary that does not tick with the plant."""
    if dt == 0 or not same_timebase(own, dt):
        got = "a continuous-time system. Sample it with control.c2d" if dt == 0 else f"dt={dt}"
        raise bad_argument(name, f"expected the plant's sampling time, dt={own}, got {got}.")


def sampling_time(own: float | None, dt: Any) -> float:
    """Return the sampling time of a plant whose own is `own`, when the user asked for `dt`."""
    if dt is None or dt is True:
        if own == 0:
            raise bad_argument(
                "dt",
                f"expected a sampling time for a continuous plant, got {dt}. "
                "Pass one, as in wlq.System(sys, dt=0.1).",
            )
        return True if own is None else own
    dt = positive("dt", dt)
    if own is None:
        raise bad_argument(
            "sys",
            "expected a continuous or a discrete model, got one with dt=None, which could be "
            f"either. Build it with dt=0 to have it sampled, or with dt={dt:g} if it is discrete.",
        )
    if own != 0 and not same_timebase(own, dt):
        raise bad_argument(
            "dt", f"expected the discrete plant's own sampling time, {own}, got {dt}."
        )
    return dt


def step_at(t: float, dt: float, horizon: int | None) -> int:
    """Return the stage at a time of python-control's, or 0 if there are no stages."""
    if horizon is None:
        return 0
    step = round(t / dt)
    if dt is True and not (abs(t - step) < 1e-6 and 0 <= step <= horizon):
        raise bad_argument(
            "t",
            f"expected a whole step from 0 to {horizon}, got {t:g}, as the plant has no "
            "sampling time. Give the plant its dt, as in wlq.System.from_matrices(A, B, dt=0.1).",
        )
    if not 0 <= step <= horizon:
        end = horizon * dt
        raise bad_argument(
            "t", f"expected a time within the horizon, from 0 to {end:g}, got {t:g}."
        )
    # python-control asks for an output at the final time too, where it moves nothing.
    return min(step, horizon - 1)
