"""Limits on signals, and the controller that keeps within them. Private."""
