"""Run the README's thermostat on a simulated Arduino Uno, and compare it with Python.

Run it with `make avr`. It exits with an error if the controls differ by 0.1% of their range, or
if the program needs over 1 kB of RAM or 8 kB of flash.
"""

import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import wlq

COMPILE = "avr-gcc -std=c99 -Os -mmcu=atmega328p -Wall -Wextra -Werror -fstack-usage"
HERTZ = 16_000_000


def on_the_chip(controller):
    """Return the rows that avr.c sends, and the whole program's bytes of flash and of RAM."""
    with tempfile.TemporaryDirectory() as folder:

        def run(command):
            options = {"cwd": folder, "text": True, "timeout": 600, "stderr": subprocess.STDOUT}
            return subprocess.check_output(command.split(), **options)

        wlq.export(controller, Path(folder, "heater.c"), target="avr")
        shutil.copy(Path(__file__).with_suffix(".c"), folder)
        run(f"{COMPILE} avr.c heater.c -o loop.elf")
        words = re.findall("x([0-9a-f]{8})", run(f"simavr -m atmega328p -f {HERTZ} loop.elf"))
        code, data, zeroed = map(int, run("avr-size loop.elf").split()[6:9])
        frames = [
            line for path in Path(folder).glob("*.su") for line in path.read_text().splitlines()
        ]
    rows = np.frombuffer(bytes.fromhex("".join(words)), ">f4").astype(float).reshape(-1, 4)
    return rows, code + data, data + zeroed + sum(int(line.split()[-2]) for line in frames)


def miss(controller, rows):
    """Return how far the chip's control is from that of Python's law, clipped."""
    state, applied, misses = None, None, []
    for setpoint, y, theirs, _ in rows:
        ours, state = controller.step(state, y, setpoint=setpoint, applied=applied)
        misses.append(abs(ours[0].clip(0, 100) - (applied := theirs)))
    return max(misses)


if __name__ == "__main__":
    if absent := [tool for tool in ("avr-gcc", "simavr") if not shutil.which(tool)]:
        sys.exit(f"Install {' and '.join(absent)} first; the Makefile names Debian's packages.")
    model = wlq.identify(wlq.examples.HEATER_LOG, controls="power", outputs="temperature")
    failed = False
    for form in ("observer", "PID"):
        solution = wlq.design(model, settling_time=200, form=form, seed=0)
        rows, flash, ram = on_the_chip(solution.with_limits({"power": (0, 100)}))
        worst, time = miss(solution.controller, rows), 1e3 * rows[:, 3].max() / HERTZ
        print(
            f"{form}: flash {flash} bytes; RAM at most {ram}, with the stack; {time:.1f} ms a step."
        )
        print(f"  Over {len(rows)} steps, u differs from Python's by at most {worst:.2g} of 100.")
        failed |= worst > 0.1 or ram > 1024 or flash > 8192 or len(rows) < 1800
    sys.exit(bool(failed))
