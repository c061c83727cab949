"""What samples show: moments, distances and predictability. Private."""
