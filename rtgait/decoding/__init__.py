"""The streaming, compiled path from samples to decisions."""
