"""Hasomed's RehaMove3 (ScienceMode3) and P24 (ScienceMode4), in low-level mode."""
