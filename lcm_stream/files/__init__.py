"""Reading and writing audio, labels and transcripts."""
