"""The models that turn audio into speech and embeddings, and how one is found."""
