"""Other programs' files, and labels."""
