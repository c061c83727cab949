"""Write the example of a historian's export: a simulated heat exchanger under a PLC's PI."""

from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

DT = 10  # In seconds.
GAIN = 0.8  # In kelvin for each per cent of the valve.
LAGS = (240, 60)  # Of the wall and of the outlet, in seconds.
DEAD_ROWS = 3
REST_OUTLET, REST_VALVE = 70.0, 45.0
KP, TI = 0.6, 600  # In per cent of the valve for each kelvin, and in seconds.
SETPOINTS = np.repeat([70, 74, 68, 72, 70], [60, 180, 180, 160, 140])

rng = np.random.default_rng(0)
poles = np.exp(-DT / np.array(LAGS))
wall = outlet = REST_OUTLET
integral = REST_VALVE
valves = [REST_VALVE] * DEAD_ROWS
load = 0.0
lines = ["Timestamp,Tag,Value"]
for row, setpoint in enumerate(SETPOINTS):
    reading = round(rng.normal(outlet, 0.04), 2)
    integral += KP * DT / TI * (setpoint - reading)
    valves.append(round(integral + KP * (setpoint - reading), 2))
    stamp = datetime(2026, 3, 2, 8) + timedelta(seconds=DT * row)
    for tag, value in {"SP": setpoint, "PV": reading, "OP": valves[-1]}.items():
        lines.append(f"{stamp},TIC101.{tag},{value:g}")
    load = rng.normal(0.99 * load, 0.03)  # It wanders slowly, in per cent of the valve.
    outlet += (1 - poles[1]) * (wall - outlet)
    steady = REST_OUTLET + GAIN * (valves.pop(0) + load - REST_VALVE)
    wall += (1 - poles[0]) * (steady - wall)
path = Path(__file__).parents[1] / "wlq/examples/data/historian_simulated.csv"
path.write_text("\n".join(lines) + "\n")
