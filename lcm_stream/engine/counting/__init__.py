"""Who exists: how many people there are, for streams and for whole recordings."""
