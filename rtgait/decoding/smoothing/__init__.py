"""Stages that join one frame's probabilities with those before it."""

STAGES = {"ForwardFilter": "forward", "StrideFilter": "stride_filter", "Vote": "vote"}
"""The stages that a model file may name, with their modules. Their names and fields are the format."""
