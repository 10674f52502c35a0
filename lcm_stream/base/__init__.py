"""What every layer uses: array types, the time grid, limits, saved state, and safe reading and writing."""
