"""Stages that take hum and movement out of a signal."""
