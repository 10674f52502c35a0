"""The paper's i-vector model, on PLP features: background mixture, total variability, and its front end."""
