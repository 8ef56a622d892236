"""The path from the loop to the session file."""
