"""Diarization and verification of whole recordings."""
