"""The i-vector model: background mixture, total variability, and its front end."""
