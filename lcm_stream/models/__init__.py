"""What a model is, and how one is stored and found."""
