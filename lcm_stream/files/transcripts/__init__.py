"""Other programs' transcripts, and the speakers that are attached to them."""
