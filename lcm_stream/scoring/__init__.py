"""Error rates: diarization and verification."""
