"""Round trips to a node's peers, timed on the node's own clock over the links that carry its messages."""

import itertools
import math
import random
from collections.abc import Callable
from time import monotonic

from node_agent.impairment import Impairment
from node_agent.node import CENTRE
from node_agent.process.meter import Meter
from node_agent.process.outbox import Outbox
from node_agent.wire import codec
from node_agent.wire.codec import BadMessage
from node_agent.wire.messages import Ping, Pong, Stamp

MOST_UNANSWERED = 512


class Probes:
    """Pings one peer after another, every `interval_s` on average."""

    def __init__(self, stamp: Stamp, outbox: Outbox, impairment: Impairment, interval_s: float) -> None:
        self._stamp, self._outbox, self._impairment, self._interval_s = stamp, outbox, impairment, interval_s
        self._numbers = itertools.count()
        self._unanswered: dict[tuple[int, int], tuple[float, float]] = {}  # when, and how long after a tick
        self._round_trips: list[tuple[int, float]] = []
        self._meter: Meter | None = None
        self._since_tick_s: Callable[[], float] = lambda: 0.0
        self._centre_is_peer = True
        self.due = math.inf  # when to call `probe_next`, on the monotonic clock

    def measure(self, meter: Meter, since_tick_s: Callable[[], float], centre_is_peer: bool) -> None:
        """The meter gets each round trip, and it alone those to a coordinator that is no peer."""
        self._meter, self._since_tick_s, self._centre_is_peer = meter, since_tick_s, centre_is_peer

    def start(self, peers: list[int]) -> None:
        """Begin with every peer at once, so that even a short run has a figure for each pair."""
        for peer in peers:
            self._ping(peer, next(self._numbers))
        self._schedule()

    def probe_next(self, peers: list[int]) -> None:
        if peers:
            number = next(self._numbers)
            self._ping(peers[number % len(peers)], number)
        self._schedule()

    def answer(self, ping: Ping) -> None:
        frame = codec.encode(Pong(*self._stamp, ping.number))
        self._outbox.post(ping.sender, frame, self._impairment.probe_delay(ping.sender, ping.number))

    def complete(self, pong: Pong) -> None:
        if (pong.sender, pong.number) not in self._unanswered:
            raise BadMessage("stale")
        sent, after_s = self._unanswered.pop((pong.sender, pong.number))
        seconds = monotonic() - sent
        if pong.sender != CENTRE or self._centre_is_peer:
            self._round_trips.append((pong.sender, seconds))
        if self._meter:
            self._meter.probe((pong.sender, pong.number, after_s, seconds))

    def take_round_trips(self) -> list[tuple[int, float]]:
        taken, self._round_trips = self._round_trips, []
        return taken

    def _ping(self, peer: int, number: int) -> None:
        if len(self._unanswered) >= MOST_UNANSWERED:
            del self._unanswered[next(iter(self._unanswered))]
        frame = codec.encode(Ping(*self._stamp, number))
        delay_s = self._impairment.probe_delay(peer, number)
        self._unanswered[peer, number] = monotonic(), self._since_tick_s()
        self._outbox.post(peer, frame, delay_s)

    def _schedule(self) -> None:
        # At random, or the probes would always meet the same phase of an update.
        self.due = monotonic() + self._interval_s * random.uniform(0.5, 1.5)
