"""The daemon's sockets, and who may connect to them."""
