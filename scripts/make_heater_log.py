"""Write the heater's example log, from the simulator in the tclab package."""

import random
from pathlib import Path

import numpy as np
import tclab

POWERS = np.repeat([0, 70, 20, 100, 40, 0, 60, 30], [20, 120, 100, 80, 120, 80, 100, 80])

random.seed(0)
board = tclab.TCLabModel(synced=False)
lines = ["# Simulated, by TCLabModel of the tclab package.", "time (s),power,temperature"]
for t, power in enumerate(POWERS):
    board.update(t)
    lines.append(f"{t},{power},{board.T1:.4f}")
    board.Q1(power)
path = Path(__file__).parents[1] / "wlq/examples/data/heater_simulated.csv"
path.write_text("\n".join(lines) + "\n")
