"""Finding a channel's threshold and saturation. It reaches the daemon only through messages, and sets nothing."""
