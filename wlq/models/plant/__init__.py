"""What a `System` is built from, and what it works out. Private."""
