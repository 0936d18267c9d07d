"""Builds the numerical core: the source files whose first line is `node_agent.compiled.MARK`."""
