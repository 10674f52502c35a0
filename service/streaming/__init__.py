"""The running streams: requests about them, their workers, their events, and their recovery."""
