"""Logs of controls and outputs."""

from pathlib import Path

HEATER_LOG = Path(__file__).parent / "data" / "heater_simulated.csv"
"""A step test of ``power`` (%) and ``temperature`` (°C), simulated by the tclab package."""

MOTOR_LOG = Path(__file__).parent / "data" / "motor.csv"
"""The measured ``drive`` and ``response`` of a DC motor and generator, which is far from linear."""
