"""Where samples come from: files, the simulator and amplifiers."""
