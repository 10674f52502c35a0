"""lcm-stream says who is speaking, live."""
