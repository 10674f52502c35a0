"""What the daemon keeps: events, journals and checkpoints."""
