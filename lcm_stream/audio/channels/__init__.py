"""Several channels: which layout they have, and the signals that the front ends get from them."""
