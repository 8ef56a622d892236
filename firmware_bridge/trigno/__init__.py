"""Delsys Trigno, through the TCP server of the Trigno Control Utility."""
