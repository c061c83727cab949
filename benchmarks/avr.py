"""Run the README's thermostat on a simulated Arduino Uno, and compare it with Python.

Run it with `make avr`. It exits with an error if the controls differ by 0.1% of their range, or
if the program needs over 1 kB of RAM or 8 kB of flash. It also does if a header understates the
memory, or overstates it by a fifth.
"""

import re
import shutil
import subprocess
import sys
import tempfile
import warnings
from itertools import product
from pathlib import Path

import numpy as np

import wlq

COMPILE = "avr-gcc -std=c99 -Os -mmcu=atmega328p -Wall -Wextra -Werror -fstack-usage"
HERTZ = 16_000_000


def on_the_chip(controller):
    """Return the rows that avr.c sends, the program's bytes of flash and RAM, and the header's."""
    with tempfile.TemporaryDirectory() as folder:

        def run(command):
            options = {"cwd": folder, "text": True, "timeout": 600, "stderr": subprocess.STDOUT}
            return subprocess.check_output(command.split(), **options)

        wlq.export(controller, Path(folder, "heater.c"), target="avr")
        shutil.copy(Path(__file__).with_suffix(".c"), folder)
        run(f"{COMPILE} avr.c heater.c -o loop.elf")
        words = re.findall("x([0-9a-f]{8})", run(f"simavr -m atmega328p -f {HERTZ} loop.elf"))
        code, data, zeroed = map(int, run("avr-size loop.elf").split()[6:9])
        header = Path(folder, "heater.h").read_text().replace("\n * ", " ")
        stated = re.search(r"about (\d+) bytes of flash, and (\d+)", header).groups()
        frames = [
            line for path in Path(folder).glob("*.su") for line in path.read_text().splitlines()
        ]
    rows = np.frombuffer(bytes.fromhex("".join(words)), ">f4").astype(float).reshape(-1, 4)
    # Only one of a schedule's controllers runs at a time, so the others add no stack.
    stack = sum(int(line.split()[-2]) for line in frames if not re.search("heater_[1-9]", line))
    return rows, (code + data, data + zeroed + stack), tuple(map(int, stated))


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
    warnings.simplefilter("ignore", wlq.WlqWarning)
    failed = False
    for form in ("observer", "PID"):
        solution = wlq.design(model, settling_time=200, form=form, seed=0)
        rows, (flash, ram), _ = on_the_chip(solution.with_limits({"power": (0, 100)}))
        worst, time = miss(solution.controller, rows), 1e3 * rows[:, 3].max() / HERTZ
        print(
            f"{form}: flash {flash} bytes; RAM at most {ram}, with the stack; {time:.1f} ms a step."
        )
        print(f"  Over {len(rows)} steps, u differs from Python's by at most {worst:.2g} of 100.")
        failed |= worst > 0.1 or ram > 1024 or flash > 8192 or len(rows) < 1800

    for form, preview, count in product(("observer", "PID"), (0, 60), (1, 4)):
        solution = wlq.design(model, settling_time=200, form=form, preview=preview, seed=0)
        sensors = {"temperature": (-10, 150)} if preview else None
        controller = solution.with_limits({"power": (0, 100)}, sensors=sensors)
        if count > 1:
            controller = wlq.schedule([controller] * count, at=30 + 10 * np.arange(count))
        _, real, stated = on_the_chip(controller)
        print(f"{count} of {form}, preview {preview}: flash and RAM {real}, stated as {stated}")
        failed |= not all(
            used <= said < 1.2 * used for used, said in zip(real, stated, strict=True)
        )
    sys.exit(bool(failed))
