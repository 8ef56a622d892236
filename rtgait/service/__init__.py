"""Configuration, and the daemon around the loop."""
