"""One frame: acquisition, blanking, decoding and ramps."""
