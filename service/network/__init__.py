"""The daemon's sockets, who may connect, and the answers to requests."""
