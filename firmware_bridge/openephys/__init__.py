"""Open Ephys, through its ZMQ Interface plugin."""
