"""The loop, the ramps and the safety gate."""
