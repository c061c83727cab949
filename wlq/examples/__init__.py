"""Ready problems. Those on invented samples take ``horizon=None`` for the average cost."""

from wlq.examples._logs import (
    AUTOTUNE_SKETCH,
    HEATER_LOG,
    HISTORIAN_LOG,
    MOTOR_LOG,
    SOLAR_LOG,
    SOLAR_PLANT,
    solar_battery,
)
from wlq.examples._plants import SAMPLE_FILE, cart_pole, double_integrator, ieee39, quadrotor

__all__ = [
    "AUTOTUNE_SKETCH",
    "HEATER_LOG",
    "HISTORIAN_LOG",
    "MOTOR_LOG",
    "SAMPLE_FILE",
    "SOLAR_LOG",
    "SOLAR_PLANT",
    "cart_pole",
    "double_integrator",
    "ieee39",
    "quadrotor",
    "solar_battery",
]
