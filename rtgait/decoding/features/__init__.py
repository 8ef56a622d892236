"""Stages that turn a window of samples into features."""

STAGES = {
    "Covariances": "covariances",
    "Envelope": "envelope",
    "ForceScale": "forces",
    "FuzzyRules": "forces",
    "Packets": "packets",
    "Powers": "powers",
    "Spans": "spans",
    "TimeFeatures": "time_features",
}
"""The stages that a model file may name, with their modules. Their names and fields are the format."""
