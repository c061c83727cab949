"""Run the heater's C on an emulated Cortex-M4, in single precision, and compare it with Python.

Run it with `make cortex`. It exits with an error if the controls differ by 0.1% of their range.
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from heater import thermostat

import wlq

COMPILE = "arm-none-eabi-gcc -std=c99 -Os -mcpu=cortex-m4 -mthumb -mfloat-abi=hard"
COMPILE += " -mfpu=fpv4-sp-d16"
LINK = "--specs=rdimon.specs -Wl,--section-start=.vectors=0"
EMULATE = "qemu-system-arm -M mps2-an386 -nographic -monitor none -serial none -nic none"
EMULATE += " -semihosting-config enable=on,target=native -kernel"


def on_the_chip(controller):
    """Return the rows that cortex.c prints, and the bytes of flash, of state and of stack."""
    with tempfile.TemporaryDirectory() as folder:

        def run(command):
            return subprocess.check_output(command.split(), cwd=folder, text=True, timeout=300)

        wlq.export(controller, Path(folder, "heater.c"), precision="single")
        shutil.copy(Path(__file__).with_suffix(".c"), folder)
        run(f"{COMPILE} -Wall -Wextra -Wdouble-promotion -Werror -fstack-usage -c heater.c")
        run(f"{COMPILE} {LINK} cortex.c heater.o -o loop.elf")
        state, *rows = run(f"{EMULATE} loop.elf").splitlines()
        flash = int(run("arm-none-eabi-size heater.o").split()[6])
        frames = Path(folder, "heater.su").read_text().splitlines()
        return np.loadtxt(rows), flash, int(state), sum(int(line.split()[-2]) for line in frames)


if __name__ == "__main__":
    if absent := [
        line.split()[0] for line in (COMPILE, EMULATE) if not shutil.which(line.split()[0])
    ]:
        sys.exit(f"Install {' and '.join(absent)} first; the Makefile names Debian's packages.")
    controller = thermostat(wlq.examples.HEATER_LOG, "power", "temperature")
    rows, flash, own, stack = on_the_chip(controller)
    state, applied, misses = None, None, []
    for setpoint, y, theirs, _ in rows:
        ours, state = controller.step(state, y, setpoint=setpoint, applied=applied)
        misses.append(abs(ours[0] - (applied := theirs)))
    print(f"Flash {flash} bytes; RAM {own} bytes of state, and at most {stack} of stack.")
    print(f"Over {len(rows)} steps, u differs from Python's by at most {max(misses):.2g} of 100.")
    print(f"The first peak is {rows[:600, 1].max():.2f}, with a noise of 0.16.")
    sys.exit(max(misses) > 0.1 or bool(rows[:, 3].any()))
