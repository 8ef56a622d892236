"""The session file: writing it, reading it and exporting it."""
