"""Draw docs/overview.png, the README's picture."""

from pathlib import Path

from matplotlib.figure import Figure

import wlq

if __name__ == "__main__":
    grid = wlq.examples.ieee39()
    table = wlq.compare(grid, radius=0.5)
    figure = Figure(figsize=(9, 3), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=[3, 2])
    for name in ("LQG", "minimax"):
        worst = grid.worst_case(table[name].controller, radius=0.5)
        runs = wlq.simulate(grid, worst.controller, worst.adversary, seed=0)
        runs.plot("omega10", ax=left, label=name)
    left.set(title="Each against its own worst adversary", ylabel="Frequency error [rad/s]")
    table.plot(ax=right).set_title("What the guarantee costs")
    figure.savefig(Path(__file__).parents[1] / "docs" / "overview.png", dpi=100)
