"""Stages that turn a window of samples into features."""
