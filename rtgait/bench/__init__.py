"""Measurements of the loop, the decoders, the daemon and training."""
