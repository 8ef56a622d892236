"""Backyard Brains SpikerBox and SpikerShield, the serial models."""
