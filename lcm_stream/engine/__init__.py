"""Diarization of streams and of whole recordings, and the naming of enrolled voices."""
