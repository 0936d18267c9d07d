"""A node's part in one run: it ties the state machine to the coordinator's ticks and to the peers."""

from _thread import LockType
from collections import Counter
from collections.abc import Callable
from time import monotonic
from typing import cast

import numpy as np

from node_agent.node import CENTRE, Node
from node_agent.process.driver import Driver, Traffic
from node_agent.process.mesh import Mesh
from node_agent.process.meter import Meter
from node_agent.process.outbox import Outbox
from node_agent.process.probes import Probes
from node_agent.setup import NodeSetup
from node_agent.wire import codec
from node_agent.wire.codec import BadMessage
from node_agent.wire.messages import Again, Data, PeerMessage, Ping, Pong, Report, Setup, Stamp, Tick

MOST_READS = 256  # of waiting messages before a tick or a deadline, so that a flood cannot put those off
GRACE_S = 1.0  # a peer that has died should be declared lost by the coordinator before we give up on it
FRESH_S = 1.0  # a peer unheard for longer is not probed: the answer would time its absence, not the link


class Participant:
    def __init__(
        self,
        setup: Setup,
        mesh: Mesh,
        to_coordinator: Callable[[bytes], None],
        counts: Counter[str],
        traffic: Traffic,
        sockets: LockType,
    ) -> None:
        self.stamp = Stamp(setup.run, setup.number, setup.incarnation)
        self._setup, self._mesh, self._to_coordinator, self._counts = setup, mesh, to_coordinator, counts
        share = cast(NodeSetup, setup.share)  # the coordinator is trusted, and a fault in it ends the node
        sockets.release()
        try:
            self.node = Node(share)
        finally:
            sockets.acquire()
        self._gains = codec.pack_floats(np.array(share["gains"], dtype=float))
        self.realtime = setup.realtime
        self._absent: set[int] = set()
        self._tick: tuple[Tick, float] | None = None
        self.cut: list[int] = []  # live peers that we no longer wait for
        self.outbox = Outbox(self._send)
        self.meter: Meter | None = None
        self._probed = self.node.peers
        self.probes = Probes(self.stamp, self.outbox, self.node.impairment, setup.probe_s)
        self._probing = False
        period_s = setup.period_s if setup.realtime else None
        self.driver = Driver(self.node, self.stamp, period_s, self.outbox, traffic, self._report, sockets)

    def measure(self) -> None:
        """Time the work, and probe the way that the ticks take too."""
        if self.meter is None:
            self.meter = self.driver.meter = Meter()
            self.probes.measure(self.meter, self.driver.since_tick_s, CENTRE in self.node.peers)
            self._probed = tuple(sorted({*self.node.peers, CENTRE}))

    def _send(self, peer: int, frame: bytes) -> None:
        if peer == CENTRE:
            self._to_coordinator(frame)
        else:
            self._mesh.send(peer, frame)

    def next_event(self) -> float:
        """When to call `keep_time` at the latest, on the monotonic clock."""
        return 0.0 if self._tick else min(self.outbox.due, self.driver.deadline)

    def keep_time(self, unread_ticks: bool, unread_mail: bool) -> None:
        """What may have arrived is read first: a newer tick, or a message in time for the deadline.

        A node that is behind also reads all mail before a tick. Else that would pile up, and grow ever older.
        """
        now = monotonic()
        if self.outbox.due <= now:
            self.outbox.release(now)
        if self.driver.deadline <= now and not unread_mail:
            self.driver.cut_short()
        if self._tick is not None and not unread_ticks and not (unread_mail and self.node.behind):
            self._begin(*self._tick)
        if self.probes.due <= now:
            self.probes.probe_next(self._fresh_peers())

    def take_tick(self, tick: Tick, arrived: float) -> None:
        """Hold a tick for `keep_time`, so that a node which wakes to many starts only on the newest."""
        if self.meter:
            self.meter.reads += 1
        if tick.update == self.node.update:  # sent again after a reconnection
            self.driver.report_again()
            return
        if tick.update < (self._tick[0].update if self._tick else self.node.update):
            raise BadMessage("stale")
        if tick.gains is not None and tick.gains != self._gains:
            gains = codec.unpack_floats(tick.gains, len(self._gains) // 8)
            if not np.isfinite(gains).all():
                raise BadMessage("non_finite")
        if self._tick is not None:
            self._counts["skipped_ticks"] += 1
        self._tick = tick, arrived

    def _begin(self, tick: Tick, arrived: float) -> None:
        self._tick = gains = None
        if self.meter and self.node.update <= 0:
            self.meter.start()
        if tick.gains is not None and tick.gains != self._gains:
            self._gains = tick.gains
            gains = np.frombuffer(tick.gains, codec.FLOAT64)
        self.driver.tick(tick.update, gains, arrived)

    def receive(self, message: PeerMessage) -> None:
        if type(message) is Data:
            self.driver.receive(message)
        elif type(message) is Ping:
            self.probes.answer(message)
        elif type(message) is Pong:
            self.probes.complete(message)
        elif type(message) is Again:
            self.driver.send_again(message)

    def review_peers(self) -> None:
        """Wait neither for lost peers nor for those behind a partition. Only the opening waits for those."""
        self.cut = self._mesh.unheard(self._setup.lost_after_s + GRACE_S)
        absent = {*self._mesh.lost(), *(self.cut if self.node.update > 0 else ())}
        if absent != self._absent:
            self._absent = absent
            self.driver.set_absent(absent)

    def _fresh_peers(self) -> list[int]:
        skipped = {*self._mesh.lost(), *self._mesh.unheard(FRESH_S)}
        return [peer for peer in self._probed if peer not in skipped]

    def _report(self, report: Report) -> None:
        self._to_coordinator(codec.encode(report))
        if not self._probing and report.update > 0:
            self._probing = True
            self.probes.start(self._fresh_peers())
