"""The operating-system process that drives a node's state machine with sockets and a clock.

One thread runs the loop of `agent.Agent`. It waits on two sockets, the coordinator's and its own port, until
the next instant that the run needs: a deadline, a delayed message or a probe.

    control      the link to the coordinator: dials, redials, and gives up
    mesh         the links to the peers: who may speak, who is silent
    participant  one run: takes ticks, and says which peers not to wait for
    driver       one machine against the clock: sends its messages, keeps its deadlines, times it
    outbox       holds back the messages that an impairment delays
    probes       round trips
    meter        CPU times, if the coordinator asks for them
    heartbeat    speaks for the process while the loop is busy computing, and ends it if that hangs
    echo         answers the coordinator while a rule holds the GIL
    hangs        says where a rule hangs; the fuse for one that holds the GIL

Four times a second the loop beats: it checks every link, and sends the coordinator its status.
"""
