"""Labels shown in a browser."""
