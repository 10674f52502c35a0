"""From the LCM's posteriors to turns."""
