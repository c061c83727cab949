"""The controllers that minimax is set beside: the usual ones, and the user's own."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from wlq.controllers.given import AnyController
from wlq.errors import InputError
from wlq.numerics.game.penalty import FAILURES
from wlq.support import checks

_T = TypeVar("_T")


def designed(
    baselines: Mapping[str, Callable[[], AnyController]], judge: Callable[[AnyController], _T]
) -> tuple[dict[str, _T], list[str]]:
    """Design and judge each baseline, and say why any that does not exist is left out."""
    verdicts, notes = {}, []
    for name, design in baselines.items():
        try:
            verdicts[name] = judge(design())
        except FAILURES as failure:
            reason = str(failure).rstrip(".") or "no design passed its checks"
            notes.append(f"{name} is left out: {reason}.")
    return verdicts, notes


def named_controllers(
    controllers: Any, check: Callable[[Any], _T], taken: list[str]
) -> dict[str, _T]:
    """Check the argument `controllers`."""
    if not isinstance(controllers, Mapping | None):
        raise InputError(
            f"controllers: expected a dict of named controllers, got {checks.brief(controllers)}."
        )
    checked = {}
    for name, controller in (controllers or {}).items():
        if not isinstance(name, str) or name in taken:
            raise InputError(
                f"controllers: expected names that are text, other than {', '.join(taken)}, "
                f"got {checks.brief(name)}."
            )
        try:
            checked[name] = check(controller)
        except InputError as error:
            raise InputError(f"controllers[{name!r}]: {error}") from None
    return checked
