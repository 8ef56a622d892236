"""A module for each kind of `[stimulator]`."""
