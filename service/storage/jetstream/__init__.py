"""The store that several daemons share, in NATS JetStream."""
