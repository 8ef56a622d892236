"""The live page, served from its own process."""
