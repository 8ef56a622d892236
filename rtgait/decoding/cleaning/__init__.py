"""Stages that take hum and movement out of a signal."""

STAGES = {"Detrend": "detrend", "Interference": "interference"}
"""The stages that a model file may name, with their modules. Their names and fields are the format."""
