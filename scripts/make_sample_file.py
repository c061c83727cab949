"""Write wlq/examples/data/synthetic_grid_samples.csv, a made-up log for `wlq demo --samples`."""

from pathlib import Path

import numpy as np

ROWS, GENERATORS = 60, 10

if __name__ == "__main__":
    path = Path(__file__).parents[1] / "wlq" / "examples" / "data" / "synthetic_grid_samples.csv"
    samples = np.random.default_rng(39).normal(0.02, 0.01, (ROWS, GENERATORS))
    names = ",".join(f"w{i + 1}" for i in range(GENERATORS))
    np.savetxt(
        path,
        np.column_stack([0.1 * np.arange(ROWS), samples]),
        ["%.1f"] + ["%.5f"] * GENERATORS,
        ",",
        header=f"time,{names}",
        comments="",
    )
