"""The running streams: their audio on its way in, their events on the way out, and their recovery."""
