"""Blanking, the evoked response, and the watches on leads and fit."""
