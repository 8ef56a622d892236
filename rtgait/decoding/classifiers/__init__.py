"""Stages that turn features into scores and probabilities."""

STAGES = {
    "Affine": "affine",
    "Scale": "affine",
    "Evidence": "evidence",
    "Mixtures": "mixtures",
    "Network": "network",
    "Sugeno": "nonlinear",
    "Tanh": "nonlinear",
    "Trees": "nonlinear",
    "Regressors": "regressors",
    "Supervisor": "regressors",
    "Softmax": "softmax",
}
"""The stages that a model file may name, with their modules. Their names and fields are the format."""
