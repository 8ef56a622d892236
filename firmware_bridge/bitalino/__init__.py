"""PLUX BITalino (r)evolution."""
