"""Ready problems. Each takes ``horizon=None`` for the average cost."""

from wlq.examples._grid import SAMPLE_FILE, ieee39
from wlq.examples._mechanical import cart_pole, double_integrator, quadrotor

__all__ = ["SAMPLE_FILE", "cart_pole", "double_integrator", "ieee39", "quadrotor"]
