"""What every model gives the engine: a front end, constants, and a space to compare voices in."""
