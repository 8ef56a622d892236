"""The path from `rtgait ctl` to the loop."""
