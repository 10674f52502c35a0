"""Samples, the ring buffer and blocks. Nothing here reads a file."""
