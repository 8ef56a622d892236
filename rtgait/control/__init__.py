"""One frame, from samples to pulses."""
