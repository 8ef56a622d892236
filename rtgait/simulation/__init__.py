"""Simulated subjects: a rat on a treadmill, and limbs that respond to stimulation. Nothing here is a recording."""
