"""Recordings: readers, labels and the session file."""
