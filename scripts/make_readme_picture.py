"""Draw docs/backtest.png, the README's picture."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import wlq

DAY = 96

if __name__ == "__main__":
    solar = wlq.examples.solar_battery()
    figure = Figure(figsize=(9, 3.3), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=[2, 3])
    left.plot(np.arange(4 * DAY) / DAY, solar.samples[: 4 * DAY], color="#666666", linewidth=0.9)
    left.set(title="The log's first days", xlabel="Day", ylabel="Solar power [kW]")
    wlq.backtest(solar, train=21 * DAY, test=7 * DAY, seed=0).plot(ax=right)
    right.set_title("Each week, designed on the three before it")
    figure.savefig(Path(__file__).parents[1] / "docs" / "backtest.png", dpi=100)
