"""What a preview of 60 rows gains on ramps and holds, on each process of `processes.py`.

Run it with `make rigs`. Each controller is designed from a noisy log, and is run on the true
process with no noise. The figures are with the preview, over those with none.
"""

import warnings

import numpy as np

import wlq

try:
    from processes import BATCH, NOISE, NOISE_GAIN, PEAK
except ModuleNotFoundError:  # The tests import this from the project's root.
    from benchmarks.processes import BATCH, NOISE, NOISE_GAIN, PEAK

ROWS = 60
RAMPS = (30, 100, 300)
HOLD = 200


def profile(ramp):
    """Return a ramp up to 1, one down to 0.4 and one back to 0, between holds."""
    corners = np.cumsum([0, HOLD, ramp, HOLD, ramp, HOLD, ramp, HOLD])
    return np.interp(np.arange(corners[-1]), corners, [0, 0, 1, 1, 0.4, 0.4, 0, 0])


def followed(process, controller, setpoints, rows):
    """Return the integrated absolute error, and the control's peak."""
    A, B, C = process.plant.A, process.plant.B, process.plant.C
    x = np.zeros(len(A))
    state = None
    error = peak = 0.0
    for t, setpoint in enumerate(setpoints):
        y = C @ x
        u, state = controller.step(state, y, setpoint=setpoints[t : t + rows])
        x = A @ x + B @ u
        error += abs(y[0] - setpoint)
        peak = max(peak, abs(u[0]))
    return np.array([error, peak])


def gains(process, seed):
    """Return the ratios of the error and of the peak, in a row for each length of ramp."""
    model = process.model(seed)
    asked = {"max_sensitivity": PEAK, "control_noise": NOISE * NOISE_GAIN, "seed": 0}
    plain = wlq.design(model, **asked).controller
    ahead = wlq.design(model, preview=ROWS * process.dt, **asked).controller
    return np.array(
        [
            followed(process, ahead, profile(ramp), ROWS)
            / followed(process, plain, profile(ramp), 1)
            for ramp in RAMPS
        ]
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    print(f"The worst of three logs: the error on ramps of {RAMPS} rows, and then the peak.")
    for name, process in BATCH.items():
        error, peak = np.max([gains(process, seed) for seed in (100, 101, 102)], axis=0).T
        print(f"{name:20}", *(f"{ratio:6.3f}" for ratio in error), f"{peak.max():8.2f}")
