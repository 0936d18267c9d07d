"""All that sees the whole network."""

import node_agent.compiled  # noqa: F401  (it decides which files the core's modules here are loaded from)
