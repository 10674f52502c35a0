"""What a daemon and its clients agree on: encodings, requests, addresses and keys. No sockets."""
