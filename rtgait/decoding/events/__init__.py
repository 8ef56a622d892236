"""Stages that find heel strike and toe off by rule, in the signal of a foot switch or an IMU."""

STAGES = {"FootContact": "contact", "LegMotion": "leg_motion", "LegSwing": "swing", "Loads": "loads", "Pace": "pace"}
"""The stages that a model file may name, with their modules. Their names and fields are the format."""
