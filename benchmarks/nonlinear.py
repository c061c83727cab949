"""One controller and a schedule, on nonlinear simulators from other packages.

Run it with `make rigs`. Each rig is tested at five levels. The middle log gives the single
controller, and all five give the schedule. The noise, the limits and the set points are ours.
"""

import os
import warnings

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import gym_electric_motor
import gymnasium
import numpy as np

import wlq

HOLD = 120


class Pendulum:
    """Gymnasium's pendulum, from torque to the angle from hanging."""

    dt, noise, limits = 0.05, 0.003, (-6, 6)
    levels, sizes, tour = (-3, -1.5, 0, 1.5, 3), [0.2] * 5, (0, 0.8, 1.8, 0.8, -0.5, -1.2, 0)

    def __init__(self, level):
        self.simulator = gymnasium.make("Pendulum-v1").unwrapped
        self.simulator.reset(seed=0)
        self.simulator.max_torque, self.y = 6, np.arcsin(level / 5)
        self.simulator.state = np.array([np.pi + self.y, 0])

    def apply(self, u):
        self.simulator.step([u])
        self.y = self.simulator.state[0] - np.pi


class Motor:
    """gym-electric-motor's series motor, from the duty cycle to the speed."""

    dt, noise, limits = 0.005, 0.3, (0, 1)
    levels, tour = (0.06, 0.13, 0.3, 0.55, 0.85), (132, 200, 280, 132, 70, 25, 70)
    sizes = 0.01, 0.02, 0.05, 0.05, 0.05

    def __init__(self, level):
        options = {"visualization": (), "constraints": (), "tau": self.dt}
        environment = gym_electric_motor.make("Cont-SC-SeriesDc-v0", **options)
        environment.reset(seed=0)
        self.simulator = environment.unwrapped.physical_system
        for _ in range(100):
            self.apply(level)

    def apply(self, u):
        self.y = (self.simulator.simulate(np.array([u])) * self.simulator.limits)[0]


def local_design(kind, level, size, rng):
    rig, rows = kind(level), []
    for u in level + size * (-1.0) ** (rng.random(400) < 0.1).cumsum():
        rows.append((u, rng.normal(rig.y, kind.noise)))
        rig.apply(u)
    model = wlq.identify(
        dict(zip("uy", np.transpose(rows), strict=True)), controls="u", outputs="y", dt=kind.dt
    )
    return wlq.design(model, settling_time=30 * kind.dt, seed=0).with_limits({"u": kind.limits})


def toured(kind, controller, rng):
    """Return the worst overshoot, and the worst error that is left, as fractions of a step."""
    rig, state, errors = kind(kind.levels[2]), None, []
    for setpoint in np.repeat(kind.tour, HOLD):
        applied = kind.levels[2] if state is None else None
        y = rng.normal(rig.y, kind.noise)
        u, state = controller.step(state, y, setpoint=setpoint, applied=applied)
        errors.append(rig.y - setpoint)
        rig.apply(u[0])
    fractions = np.reshape(errors, (-1, HOLD))[1:] / np.diff(kind.tour)[:, None]
    return fractions.max(), abs(fractions[:, -HOLD // 4 :]).mean(axis=1).max()


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(f"{'':28}{'Overshoot':>10}{'Error left':>12}")
    for kind in (Motor, Pendulum):
        rng = np.random.default_rng(0)
        local = [
            local_design(kind, *test, rng) for test in zip(kind.levels, kind.sizes, strict=True)
        ]
        for name, controller in {
            "one controller": local[2],
            "schedule": wlq.schedule(local),
        }.items():
            print(
                "{:28}{:10.1%}{:12.1%}".format(
                    f"{kind.__name__}, {name}", *toured(kind, controller, rng)
                )
            )
