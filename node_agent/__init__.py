"""All that one node knows. Imports numpy, pyzmq and msgpack only, so that a node starts light."""

# First of all, since it decides which files the core's modules are loaded from.
from node_agent import compiled as compiled

__version__ = "0.3.0"
