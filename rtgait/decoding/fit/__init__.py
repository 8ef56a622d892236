"""Whether a signal is like the one that a model was trained on."""
