"""Who spoke when, in the formats that other tools use."""
