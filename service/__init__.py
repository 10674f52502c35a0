"""The daemon: inputs, streams, publishing and stored state."""
