"""Stages that turn features into scores and probabilities."""
