"""Reading audio files and pipes."""
