"""The replay: a real-time run in virtual time, with a measured cluster's delays, CPU times and cores.

A run is a function of its scenario and the measurement. Its record is like the socket engine's.

    cores      virtual time, and threads that share cores
    processes  the loops of a node and of the coordinator
    cluster    the ways between them, and the record
"""

from coordinator.engine.timed.cluster import run_timed

__all__ = ["run_timed"]
