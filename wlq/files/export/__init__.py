"""Controllers for other programs, and for hardware. Private."""
