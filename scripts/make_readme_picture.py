"""Draw docs/beside-pid.png, the README's picture: two loops on the true, simulated process."""

import sys
from pathlib import Path

import control
import numpy as np
from matplotlib.figure import Figure

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT))

from benchmarks.processes import BATCH, designed

if __name__ == "__main__":
    process, figure = BATCH["four lags"], Figure(figsize=(9, 3), layout="constrained")
    plant, model = control.tf(process.b, process.a, process.dt), process.model(0)
    left, right = figure.subplots(1, 2)
    time = np.arange(0, 30, process.dt)
    for name, form, colour in ("PID", "PID", "#CC79A7"), ("minimax", "observer", "#0072B2"):
        law = designed(model, form).controller.statespace
        y = control.forced_response(
            control.feedback(control.ss(plant), -law), time, 1.0 * (time >= 2)
        ).outputs
        left.plot(time, y, color=colour, label=name)
        right.plot(time, control.forced_response(law, time, y).outputs, color=colour)
    left.set(xlabel="Time [s]", ylabel="Error in the output")
    right.set(xlabel="Time [s]", ylabel="Control")
    left.legend()
    figure.suptitle("A step in the load, at equal peak sensitivity and noise (simulated)")
    figure.savefig(ROOT / "docs" / "beside-pid.png", dpi=100)
