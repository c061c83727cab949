"""The Bellman step, and its checked fixed point in good coordinates. Private."""
