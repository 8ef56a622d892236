"""The presets that are calibrated from a few unlabelled steps: `switch` and `imu-gait`."""
