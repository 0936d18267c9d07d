"""The inline engine: the same node objects in one process, with impairments in virtual time.

Computing and ticks take no virtual time, so a run is a function of its scenario alone.
"""

import gc
import heapq
import signal
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from coordinator.channel import open_channel
from coordinator.engine.hub import make_hub
from coordinator.engine.interrupts import deferred_interrupts
from coordinator.model import Model
from coordinator.record import Recorder
from node_agent.arrays import Floats
from node_agent.node import HUB, Machine, Node, Outgoing, deadline_s

Progress = Callable[[int, dict[str, float]], None]

COMMIT_S = 0.25
BLOCK_NUMBERS = 50_000  # gains drawn at once
PROBES = 32


def run_inline(model: Model, recorder: Recorder, progress: Progress) -> str:
    run = model.scenario.run
    updates = _update_gains(model, recorder)
    gains = next(updates)
    y = model.start(gains)
    recorder.start(y)
    cluster = _Cluster(model, y, gains)
    status, done = "complete", 0
    with deferred_interrupts() as interrupted:
        began = committed = time.perf_counter()
        for update, slot in enumerate(range(0, run.slots, run.update_period), 1):
            with _no_collection():
                cluster.tick(update, next(updates) if update > 1 else gains)
            if cluster.diverged():
                status = "diverged"
                break
            cluster.report(recorder, update, slot)
            done = min(slot + run.update_period, run.slots)
            if interrupted():
                status = "terminated" if interrupted() == signal.SIGTERM else "interrupted"
                break
            if (now := time.perf_counter()) - committed > COMMIT_S:
                recorder.commit(done, now - began)
                progress(done, {"updates/s": update / (now - began)})
                committed = now
        elapsed = time.perf_counter() - began
        if status == "complete":
            next(updates, None)  # records the slots after the last update
        cluster.note(recorder)
        recorder.commit(done, elapsed)
    progress(done, {"updates/s": update / elapsed})
    return status


@contextmanager
def _no_collection() -> Iterator[None]:
    """Thousands of messages in flight would set off garbage collections that scan every node, in vain."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def _update_gains(model: Model, recorder: Recorder) -> Iterator[Floats]:
    """The gains in each update's slot: the same object while they do not change. Records every slot's."""
    scenario = model.scenario
    channel, slots, period = open_channel(scenario), scenario.run.slots, scenario.run.update_period
    block = max(1, BLOCK_NUMBERS // (len(scenario.links) * scenario.subbands))
    last, last_bytes = None, b""
    for first in range(0, slots, block):
        gains = channel.take(min(block, slots - first))
        recorder.channel(first, gains)
        for row in gains[-first % period :: period]:
            if last is None or row.tobytes() != last_bytes:
                last, last_bytes = row, row.tobytes()
            yield last


class _Cluster:
    """The machines, and the messages in flight between them."""

    def __init__(self, model: Model, y: Floats, gains: Floats) -> None:
        self._model, self._gains = model, gains
        self._nodes = [Node(model.setup(node, y, gains)) for node in range(len(model.nodes))]
        hub = make_hub(model, y)
        # HUB is -1, so a peer's number is its place in this list.
        self._machines: list[Machine] = [*self._nodes, hub] if hub else [*self._nodes]
        self._hops = [{peer: model.hops(m.index, peer) for peer in m.peers} for m in self._machines]
        # Messages that are due together are taken receiver by receiver, which keeps each in the CPU's cache.
        self._flight: list[tuple[float, int, int, int, int, bytes | None]] = []
        self._sent = self._bytes = self._hop_count = 0
        self._realtime = False  # the opening exchange waits for all
        self.tick(0, gains)
        self._sent = self._bytes = self._hop_count = 0
        self._realtime = model.scenario.run.clock == "realtime"

    def tick(self, update: int, gains: Floats) -> None:
        """Run one update to its end."""
        run, machines = self._model.scenario.run, self._machines
        period = run.update_period * run.slot_ms / 1e3
        self._tick_s = now = update * period if self._realtime else 0.0
        self._ready, self._done = [0.0] * len(machines), [0.0] * len(machines)
        local: list[Floats | None] = [None] * len(machines)
        if gains is not self._gains:
            local[: len(self._nodes)], self._gains = self._model.local_gains(gains), gains
        if self._realtime:
            self._deliver(now)
        for machine, own in zip(machines, local, strict=True):
            self._post(machine, machine.tick(update, own), now)
        if not self._realtime:
            self._deliver(float("inf"))
            return
        for exchange in range(machines[0].exchanges):
            due = now + deadline_s(period, exchange, machines[0].exchanges)
            self._deliver(due)
            for machine in machines:
                if machine.exchange == exchange:
                    self._handle(machine, machine.deadline, due)

    def _deliver(self, until: float) -> None:
        flight = self._flight
        while flight and flight[0][0] <= until:
            now, exchange, receiver, sender, update, body = heapq.heappop(flight)
            machine = self._machines[receiver]
            self._handle(machine, machine.receive, now, sender, update, exchange, body)

    def _handle(
        self, machine: Machine, event: Callable[..., list[Outgoing]], now: float, *args: object
    ) -> None:
        if not machine.done:
            self._done[machine.index] = now - self._tick_s
            if not machine.settled:
                self._ready[machine.index] = now - self._tick_s
        if messages := event(*args):
            self._post(machine, messages, now)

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

    def diverged(self) -> bool:
        return any(machine.diverged for machine in self._machines)

    def report(self, recorder: Recorder, update: int, slot: int) -> None:
        slots_per_s = 1e3 / self._model.scenario.run.slot_ms if self._realtime else 0.0
        for node, ready, done in zip(self._nodes, self._ready, self._done, strict=False):
            late = int(ready * slots_per_s + 1e-6)  # a delay of exactly one slot must not round down
            recorder.report(node.index, update, slot + late, node.values(), (0.0, 0.0, done, node.missed))
        recorder.traffic(self._sent, self._bytes, self._hop_count)
        self._sent = self._bytes = self._hop_count = 0

    def note(self, recorder: Recorder) -> None:
        """What the socket engine measures on the side: dropped messages, and round trips."""
        for machine in self._machines:
            a, there = machine.index, machine.impairment
            if machine.counts:
                recorder.note("counts", node=a, counts=dict(machine.counts))
            for b in machine.peers:
                if b == HUB or 0 <= a < b:
                    back, probes = self._machines[b].impairment, range(PROBES if there.active else 1)
                    seconds = [there.probe_delay(b, n) + back.probe_delay(a, n) for n in probes]
                    recorder.note("round_trips", a=a, b=b, seconds=seconds)
