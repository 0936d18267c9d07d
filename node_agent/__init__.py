"""All that one node knows. Imports numpy, pyzmq and msgpack only, so that a node starts light."""

__version__ = "0.1.0"
