"""Run the autotuning sketch on a simulated Uno, and build the manual's thermostat from its log.

Run it with `make avr`. It needs arduino-core-avr, gcc-avr and simavr. The heater is the two lags in
the sketch itself, whose gain is 0.6.
"""

import re
import subprocess
import tempfile
from pathlib import Path

import wlq

ARDUINO = Path("/usr/share/arduino/hardware/arduino/avr")
MANUAL = Path(__file__).parents[1] / "docs" / "task-arduino.md"
CORE = ARDUINO / "cores/arduino"
FLAGS = [
    "-mmcu=atmega328p",
    "-DF_CPU=16000000L",
    "-Os",
    "-w",
    "-ffunction-sections",
    "-fdata-sections",
]
FLAGS += [
    f"-I{CORE}",
    f"-I{ARDUINO}/variants/standard",
    "-DDECIMAL_DIG=9",
    "-fno-threadsafe-statics",
    "-std=gnu++11",
    "-Wl,--gc-sections",
]


def built(folder, exported, *more):
    sources = ["sketch.cpp", exported, *CORE.glob("*.c"), *CORE.glob("*.cpp"), *CORE.glob("*.S")]
    subprocess.run(["avr-gcc", *FLAGS, *more, *sources, "-o", "sketch"], cwd=folder, check=True)
    sizes = subprocess.check_output(["avr-size", "sketch"], cwd=folder, text=True).split()
    code, data, zeroed = map(int, sizes[6:9])
    return code + data, data + zeroed


def printed(folder):
    """Return the lines of the serial port, up to the one that says why the test ended."""
    command = ["simavr", "-m", "atmega328p", "-f", "16000000", "sketch"]
    lines = []
    with subprocess.Popen(command, cwd=folder, stderr=subprocess.PIPE, text=True) as board:
        for line in board.stderr:
            lines.append(re.sub(r"\x1b\[\d+m", "", line).strip().removesuffix(".."))
            if lines[-1].startswith("#"):
                board.kill()
                break
    return lines


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        test = wlq.Experiment({"power": (0, 100)}, {"temperature": (40, 50)}, dt=1, start=0, seed=0)
        wlq.export(test, folder / "test.c", target="avr")
        sketch = wlq.examples.AUTOTUNE_SKETCH.read_text()
        (folder / "sketch.cpp").write_text("#include <Arduino.h>\n" + sketch)
        print("The sketch takes {} bytes of flash, and {} of RAM.".format(*built(folder, "test.c")))
        built(folder, "test.c", "-DSIMULATED")
        lines = printed(folder)
        (folder / "log.csv").write_text("\n".join(lines))
        model = wlq.identify(folder / "log.csv", controls="power", outputs="temperature")
        print(f"{len(lines) - 2} rows, a gain of {model.statespace.dcgain():.3f}. {lines[-1]}")

        solution = wlq.design(model, settling_time=200, seed=0)
        limited = solution.with_limits({"power": (0, 100)}, sensors={"temperature": (0, 125)})
        wlq.export(limited, folder / "thermostat.c", target="avr")
        (sketch,) = re.findall("```cpp\n(.*?)```", MANUAL.read_text(), re.DOTALL)
        (folder / "sketch.cpp").write_text("#include <Arduino.h>\n" + sketch)
        sizes = built(folder, "thermostat.c")
        print("The thermostat takes {} bytes of flash, and {} of RAM.".format(*sizes))
