"""What travels between processes, and how: messages, addresses, keys and sockets (see docs/wire.md)."""
