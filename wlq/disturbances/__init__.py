"""Samples, forecasts and other sources of disturbances. Private."""
