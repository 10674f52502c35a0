"""Recording from microphones and from the computer's output."""
