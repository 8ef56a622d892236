"""What the parts tell each other: commands, events, the status and pulses."""
