"""Stages that join one frame's probabilities with those before it."""
