"""Distributed network utility maximisation over fading channels, on real processes and sockets."""
