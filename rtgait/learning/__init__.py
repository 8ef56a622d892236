"""Offline fitting, the presets and the model file."""
