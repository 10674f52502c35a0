"""Programs that talk to a daemon."""
