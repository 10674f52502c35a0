"""The default model: i-vectors on the bottleneck features and alignments of a small causal network."""
