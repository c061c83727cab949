"""The memory that exported C takes on an AVR, and whether an Arduino Uno has it."""

from __future__ import annotations

from typing import NamedTuple

from wlq.controllers.base import BaseController, stepper_of
from wlq.files.matrices import tables_of

_FLOAT = 4

# These are bytes, rounded up from what avr-gcc -Os makes. `make avr` checks them.
_SHARED_CODE = 2600
"""Floating-point arithmetic, and the least of a sketch."""
_LAW_CODE = 1900
_CLIPPING_CODE = 500
_OPTION_CODE = 250
"""For each of a preview, sensors' ranges and a second reading."""
_SCHEDULE_CODE = 900
_FRAMES = 240
"""Return addresses and saved registers, at the deepest call."""
_FLAGS = 12
"""The state's stage, and its flags."""


class Memory(NamedTuple):
    """Bytes of each kind."""

    flash: int
    ram: int

    def __str__(self) -> str:
        return (
            f"On an AVR it needs about {self.flash} bytes of flash, and {self.ram} of RAM with its "
            f"state and stack. An Arduino Uno has {UNO.flash} and {UNO.ram}, for the whole sketch."
        )


UNO = Memory(flash=32_256, ram=2048)
"""The flash is what its bootloader leaves."""


def avr_memory(controller: BaseController) -> Memory:
    """Estimate the memory, a little high. A schedule has the code of each local controller."""
    laws = getattr(controller, "controllers", [controller])
    flash = _SHARED_CODE + (_SCHEDULE_CODE if len(laws) > 1 else 0)
    states = 0
    stack = 0
    for law in laws:
        stepper = stepper_of(law)
        tables = tables_of(law, plans=False)
        options = ["preview" in tables, "sensors" in tables, stepper.p > 1]
        flash += _LAW_CODE + options.count(True) * _OPTION_CODE
        if stepper.range:
            flash += _CLIPPING_CODE
        flash += _FLOAT * sum(table.size for table in tables.values())

        setpoints = stepper.rows * len(stepper.targets.names)
        states += _FLAGS + _FLOAT * (stepper.size + stepper.p + setpoints + stepper.m)
        # What is known, the next state, and what the first state is chosen from.
        stack = max(stack, _FLOAT * (2 * (stepper.size + stepper.p + stepper.m) + setpoints))
    return Memory(flash, states + stack + _FRAMES)
