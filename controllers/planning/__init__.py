"""Planning a motion over a horizon, within limits."""
