"""A second computer that holds a relay between stimulator and subject closed only while the host proves itself."""
