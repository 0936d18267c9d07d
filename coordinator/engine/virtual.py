# cython: infer_types=True, boundscheck=True, wraparound=True
"""All nodes in one process, and the messages in flight between them, in virtual time."""

import heapq
from collections.abc import Sequence

import numpy as np

from coordinator.engine.centre import make_centre
from coordinator.model import Model
from node_agent.arrays import Floats
from node_agent.machine import Machine, Outgoing
from node_agent.node import Node, deadline_s
from node_agent.numerics.views import INFINITY


class VirtualNetwork:
    """It makes the opening exchange when it is built. Ticks and computing take no time.

    settled_s, done_s: for each machine, how long after the last tick its values stood, and its update ended.
    receipts: the powers that came since the tick before ended, as (transmitter, sender, update, when). That
    too counts from the last tick, so it is negative for those that came between the two.
    """

    machines: list[Machine]
    update: int
    settled_s: list[float]
    done_s: list[float]
    receipts: list[tuple[int, int, int, float]]
    _model: Model
    _period_s: float
    _tick_s: float
    _realtime: bool
    _hops: list[dict[int, int]]
    _flight: list[tuple[float, int, int, int, int, bytes | None]]
    _sent: int
    _bytes: int
    _hop_count: int

    def __init__(self, model: Model, y: Floats, gains: Floats) -> None:
        self._model, self._period_s = model, model.scenario.run.period_s
        nodes = [Node(model.setup(node, y, gains)) for node in range(len(model.nodes))]
        centre = make_centre(model, y)
        # CENTRE is -1, so a peer's number is its place in this list.
        self.machines = [*nodes, centre] if centre else [*nodes]
        self._hops = [{peer: model.hops(m.index, peer) for peer in m.peers} for m in self.machines]
        # Messages that are due together are taken receiver by receiver, which keeps each in the CPU's cache.
        self._flight = []
        self._sent = self._bytes = self._hop_count = 0
        self._realtime = False  # the opening exchange waits for all
        self.update = -1
        self.tick()
        self.take_traffic()
        self._realtime = model.scenario.run.clock == "realtime"

    @property
    def nodes(self) -> list[Machine]:
        return self.machines[: len(self._model.nodes)]

    def tick(self, gains: Sequence[Floats] = ()) -> None:
        """Run the next update to its end, on each node's new gains if they are given."""
        machine: Machine
        self.update += 1
        period, machines = self._period_s, self.machines
        self._tick_s = now = self.update * period if self._realtime else 0.0
        self.settled_s, self.done_s = [0.0] * len(machines), [0.0] * len(machines)
        self.receipts = []
        if self._realtime:
            self._deliver(now)
        for number, machine in enumerate(machines):
            self._post(
                machine, machine.tick(self.update, gains[number] if number < len(gains) else None), now
            )
        if not self._realtime:
            self._deliver(INFINITY)
            return
        for exchange in range(machines[0].exchanges):
            due = now + deadline_s(period, exchange, machines[0].exchanges)
            self._deliver(due)
            for machine in machines:
                if machine.exchange == exchange:
                    self._time(machine, due)
                    self._post(machine, machine.deadline(), due)

    def run_out(self) -> None:
        """Let the rest of the last period pass, for the receipts in it."""
        self.receipts = []
        self._deliver(self._tick_s + self._period_s)

    def values(self) -> Floats:
        y = np.empty(self._model.size)
        for node, places in zip(self.nodes, self._model.owned, strict=True):
            y[places] = node.values()
        return y

    def diverged(self) -> bool:
        return any([machine.diverged for machine in self.machines])  # noqa: C419  (C functions have no generators)

    def take_traffic(self) -> tuple[int, int, int]:
        """Messages, bytes and hops since the last call."""
        traffic = self._sent, self._bytes, self._hop_count
        self._sent = self._bytes = self._hop_count = 0
        return traffic

    def _deliver(self, until: float) -> None:
        flight = self._flight
        while flight and flight[0][0] <= until:
            now, exchange, receiver, sender, update, body = heapq.heappop(flight)
            machine: Machine = self.machines[receiver]
            self._time(machine, now)
            self._post(machine, machine.receive(sender, update, exchange, body), now)
            if machine.receipts:
                self.receipts.append((receiver, *machine.receipts.pop(), now - self._tick_s))

    def _time(self, machine: Machine, now: float) -> None:
        """Before an event, which may be the one that settles or ends its update."""
        if not machine.done:
            self.done_s[machine.index] = now - self._tick_s
            if not machine.settled:
                self.settled_s[machine.index] = machine.took_s = now - self._tick_s

    def _post(self, machine: Machine, messages: list[Outgoing], now: float) -> None:
        sender, impairment = machine.index, machine.impairment
        for peer, update, exchange, body in messages:
            self._sent += 1
            self._bytes += len(body)
            self._hop_count += self._hops[sender][peer]
            lost, delay = impairment.draw(peer, update, exchange) if impairment.active else (False, 0.0)
            if not (lost and self._realtime):
                message = (now + delay, exchange, peer, sender, update, None if lost else body)
                heapq.heappush(self._flight, message)
