"""A simulated rat on a treadmill. Nothing here is a recording."""
