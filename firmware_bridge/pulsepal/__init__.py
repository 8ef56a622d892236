"""Sanworks Pulse Pal 2."""
