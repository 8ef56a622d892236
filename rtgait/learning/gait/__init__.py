"""rtgait's own gait presets, `eng` and `emg-gait`."""
