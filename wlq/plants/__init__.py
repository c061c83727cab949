"""Plants, whether given or identified. Private."""
