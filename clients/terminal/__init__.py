"""Labels shown in a terminal."""
