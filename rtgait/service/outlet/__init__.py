"""Decisions, pulses and events as LSL streams, sent from a process of their own."""
