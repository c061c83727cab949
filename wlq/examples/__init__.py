"""Ready problems. Those on invented samples take ``horizon=None`` for the average cost."""

from wlq.examples._grid import SAMPLE_FILE, ieee39
from wlq.examples._mechanical import cart_pole, double_integrator, quadrotor
from wlq.examples._rigs import HEATER_LOG, MOTOR_LOG
from wlq.examples._solar import SOLAR_LOG, SOLAR_PLANT, solar_battery

__all__ = [
    "HEATER_LOG",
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
