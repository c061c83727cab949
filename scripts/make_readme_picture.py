"""Draw the two pictures in docs/ that are kept as files. Both are of simulated plants."""

import sys
from itertools import pairwise
from pathlib import Path

import control
import numpy as np
from matplotlib.figure import Figure

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT))

import wlq
from benchmarks.processes import BATCH, designed

DT = 5
"""The tank's step, in seconds."""


class Tank:
    """A heated tank: two lags and a dead time. It keeps all its readings."""

    def __init__(self):
        self.gain = 0.5
        self.wall = self.water = 45.0  # It is at rest at 45 °C, under 50% of power.
        self.pipe = [50.0] * 4  # The powers that the dead time still holds back.
        self.rng = np.random.default_rng(0)
        self.readings = [self.water]
        self.setpoints = [np.nan]

    def __call__(self, u, setpoint=np.nan):
        self.pipe.append(u[0])
        self.wall += 0.06 * (45 + self.gain * (self.pipe.pop(0) - 50) - self.wall)
        self.water += 0.3 * (self.wall - self.water)
        self.readings.append(self.rng.normal(self.water, 0.05))
        self.setpoints.append(setpoint)
        return self.readings[-1:]

    def run(self, solution, setpoints, later_gain):
        """Run a design, with another gain from half way, and return the log."""
        controller = solution.with_limits({"power": (0, 100)})
        state, rows = None, []
        for t, setpoint in enumerate(setpoints):
            if t >= len(setpoints) / 2:
                self.gain = later_gain
            y = self.readings[-1]
            applied = self.pipe[-1] if state is None else None
            u, state = controller.step(state, y, setpoint=setpoint, applied=applied)
            rows.append((u[0], y, setpoint))
            self(u, setpoint)
        return dict(zip(("power", "heat", "wanted"), np.transpose(rows), strict=True))


def life():
    """Draw one loop from its test to its retuning."""
    tank = Tank()
    log = wlq.Experiment({"power": (0, 100)}, {"heat": (41, 49)}, dt=DT, start=50, seed=0).run(tank)
    tested = len(tank.readings)
    solution = wlq.design(wlq.identify(log, controls="power", outputs="heat"), seed=0)
    later = tank.run(solution, np.repeat([46, 44] * 3, 100), later_gain=1.1)
    checked = len(tank.readings)
    finding = wlq.check(solution, later, setpoint="wanted").findings[0]
    new = wlq.retune(solution, later, setpoint="wanted", seed=0)
    tank.run(new, np.repeat([46, 44, 46], 100), later_gain=1.1)
    changed = (tested + checked) / 2
    edges = np.array([0, tested, changed, checked, len(tank.readings)]) * DT / 60

    figure = Figure(figsize=(9, 3), layout="constrained")
    panel = figure.subplots()
    minutes = np.arange(len(tank.readings)) * DT / 60
    panel.plot(minutes, tank.setpoints, "k--", linewidth=0.8, label="set point")
    panel.plot(minutes, tank.readings, color="#0072B2", linewidth=1, label="temperature")
    titles = [
        "Test, then identify\nand design",
        "Run",
        f"Check: the {finding.kind} is now\n{finding.size:.1f} times as large",
        "Retune",
    ]
    for title, (start, end) in zip(titles, pairwise(edges), strict=True):
        panel.axvline(start, color="0.6", linewidth=0.8)
        panel.text(
            (start + end) / 2, 1.03, title, ha="center", transform=panel.get_xaxis_transform()
        )
    panel.set(xlabel="Time [min], on a simulated tank", ylabel="°C", xlim=(0, edges[-1]))
    panel.legend(loc="lower right", bbox_to_anchor=(0.75, 0), ncols=2, frameon=False)
    figure.savefig(ROOT / "docs" / "life.png", dpi=100)


def beside_pid():
    """Draw two loops' responses to a load, on the true process."""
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


if __name__ == "__main__":
    life()
    beside_pid()
