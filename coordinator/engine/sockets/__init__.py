"""The socket engine: the coordinator's side of a run on real processes.

One thread serves one ROUTER socket. A `Cluster` lives as long as the node processes do, and a `Session` for
one run; the cluster calls the session for each message, each node that joins or is lost, and each beat.

    phases         a run from start to end: gather the nodes, open, run a clock, finish
    clocks         when to tick, and when a slot's reports are all in
    session        what a tick sends, and what a report or a lost node means
    participants   which nodes take part in this run, and what each was told of its peers
    node_clock     when a node's own times were, on our clock
    record_writer  queues what goes into the record, and writes when the clock has time
    centre_link    the coordinator's own machine, under the rule `central`
    cluster        the socket: reads, beats, refuses
    members        who has joined, restarted or is lost
    telemetry      the nodes' counters and logs
    launcher       starts the node processes of `fadenum run`
"""

from coordinator.engine.sockets.cluster import Cluster
from coordinator.engine.sockets.launcher import local_cluster, run_local
from coordinator.engine.sockets.phases import engine_on, run_on

__all__ = ["Cluster", "engine_on", "local_cluster", "run_local", "run_on"]
