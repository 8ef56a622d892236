"""What every decoder runs on: compiled kernels, and the chain that feeds them clean samples."""
