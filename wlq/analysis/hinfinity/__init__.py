"""The check against Slycot. Private."""
