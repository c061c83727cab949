"""Write the example of a historian's export: a simulated heat exchanger under a PLC's PI."""

from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

DT, GAIN, LAGS, DEAD_ROWS = 10, 0.8, (240, 60), 3
KP, TI = 0.6, 600  # In per cent of the valve for each kelvin, and in seconds.
SETPOINTS = np.repeat([70, 74, 68, 72, 70], [60, 180, 180, 160, 140])

rng = np.random.default_rng(0)
poles = np.exp(-DT / np.array(LAGS))
wall = outlet = 70.0
integral, load, valves = 45.0, 0.0, [45.0] * DEAD_ROWS
lines = ["Timestamp,Tag,Value"]
for row, setpoint in enumerate(SETPOINTS):
    reading = round(rng.normal(outlet, 0.04), 2)
    integral += KP * DT / TI * (setpoint - reading)
    valves.append(round(integral + KP * (setpoint - reading), 2))
    stamp = datetime(2026, 3, 2, 8) + timedelta(seconds=DT * row)
    for tag, value in {"SP": setpoint, "PV": reading, "OP": valves[-1]}.items():
        lines.append(f"{stamp},TIC101.{tag},{value:g}")
    load = rng.normal(0.99 * load, 0.03)
    outlet += (1 - poles[1]) * (wall - outlet)
    wall += (1 - poles[0]) * (70 + GAIN * (valves.pop(0) + load - 45) - wall)
path = Path(__file__).parents[1] / "wlq/examples/data/historian_simulated.csv"
path.write_text("\n".join(lines) + "\n")
