"""Speech recognition, as a client of the engine: who said what."""
