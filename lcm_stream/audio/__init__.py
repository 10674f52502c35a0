"""Audio files and samples, turned into the engine's blocks."""
