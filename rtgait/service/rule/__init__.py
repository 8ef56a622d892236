"""A user's own feedback rule, run in a process of its own."""
