"""The gate and its limits. Nothing here reads a clock or a port."""
