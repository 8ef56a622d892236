"""One frame: blanking, decoding, timing within the stride, and ramps."""
