"""The latent class model: one loop for streams and whole recordings."""
