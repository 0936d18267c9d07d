"""The operating-system process that drives a node's state machine with sockets and a clock."""
