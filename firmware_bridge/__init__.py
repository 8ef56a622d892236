"""Protocols, drivers and emulators of devices. Nothing here imports rtgait."""
