"""Training a model from labelled speech."""
