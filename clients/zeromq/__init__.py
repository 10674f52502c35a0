"""Clients of a daemon, over ZeroMQ."""
