"""A module for each method: its `Options`, and `fit(preset, corpus, options)`."""
