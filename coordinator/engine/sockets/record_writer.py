"""The socket engine's way into the record. While nodes work it only queues; it writes when the clock says."""

import logging
import math
from collections import Counter, defaultdict

from coordinator.engine.feed import Feed
from coordinator.engine.progress import Progress
from coordinator.engine.sockets.cluster import Cluster
from coordinator.model import Model
from coordinator.record import Recorder
from coordinator.record.frames import MOST_COUNTED
from coordinator.record.status import EventKind, Timing
from node_agent.arrays import Floats
from node_agent.node import CENTRE
from node_agent.wire.messages import Costs
from node_agent.wire.release import release, same_code

log = logging.getLogger("fadenum")


class RecordWriter:
    def __init__(self, cluster: Cluster, model: Model, recorder: Recorder, progress: Progress) -> None:
        self._cluster, self._model, self._recorder, self._progress = cluster, model, recorder, progress
        self.feed = Feed(model, recorder)
        self.start = model.start(self.feed.gains)
        recorder.start(self.start)
        self.committed = 0  # slots
        self.degraded = False
        self._floor = [0.0] * len(model.nodes)  # the slot of each node's last report
        self._present: list[int] = []
        self._old_nodes: set[int] = set()
        self._releases: set[tuple[int, str]] = set()
        self._misses: Counter[bool] = Counter()
        self._round_trips: defaultdict[tuple[int, int], list[float]] = defaultdict(list)
        self.tick_lateness: list[float] = []
        self.centre_times: list[float] = []
        self.skipped_ticks = 0

    def report(self, node: int, update: int, slot: float, values: Floats, timing: Timing) -> None:
        """A report that comes after its slot was written counts from the first slot that is still open."""
        self._floor[node] = slot = max(slot, self.committed, self._floor[node])
        self._misses[timing.missed] += 1
        self.feed.report(node, update, slot, values, timing)

    def receipt(self, node: int, sender: int, update: int, slot: float) -> None:
        self.feed.receipt(node, sender, update, slot)

    def centre_values(self, update: int, y: Floats) -> None:
        self._recorder.centre_values(update, y)

    def note_present(self) -> None:
        """Before the start: which nodes have joined."""
        present = [member.number for member in self._cluster.members if member.present]
        if present != self._present:
            self._present = present
            self._recorder.note("present", nodes=present)
            self._recorder.flush()

    def note_protocol_1(self, node: int) -> None:
        if node not in self._old_nodes:
            self._old_nodes.add(node)
            self._recorder.note("protocol_1", node=node)

    def costs(self, node: int, costs: Costs) -> None:
        self._recorder.note("costs", node=node, costs=list(costs))

    def latest(self) -> Floats:
        return self._recorder.latest()

    def event(self, slot: int, node: int, kind: EventKind, detail: str) -> None:
        self.degraded = True
        if kind == "lost" and self.feed.reception:
            self.feed.reception.lose(node)
        self._recorder.event(slot, self._model.nodes[node], kind, detail)
        log.warning("Slot %d: node %r %s: %s", slot, self._model.nodes[node], kind, detail)

    def round_trips(self, node: int, samples: list[tuple[int, float]]) -> None:
        for peer, seconds in samples:
            if peer == CENTRE or peer in self._model.peers[node]:
                self._round_trips[node, peer].append(float(seconds))

    def commit(self, slots: int, elapsed_s: float) -> None:
        self.committed = max(self.committed, slots)
        self.feed.cover(self.committed)
        self._write_notes()
        self._recorder.commit(self.committed, elapsed_s)
        run = self._model.scenario.run
        metrics = {"updates/s": math.ceil(self.committed / run.update_period) / max(elapsed_s, 1e-9)}
        if run.clock == "realtime":
            metrics["late reports %"] = 100 * self._misses[True] / max(1, self._misses.total())
        self._progress(self.committed, metrics)

    def _note_releases(self) -> None:
        for member in self._cluster.members:
            if member.release and (member.number, member.release) not in self._releases:
                self._releases.add((member.number, member.release))
                self._recorder.note("release", node=member.number, release=member.release, ours=release())
                if not same_code(member.release, release()):
                    log.warning("Node %r runs version %s, not %s", member.id, member.release, release())

    def _write_notes(self) -> None:
        self._note_releases()
        recorder, telemetry = self._recorder, self._cluster.telemetry
        for (a, b), seconds in self._round_trips.items():
            recorder.note("round_trips", a=a, b=b, seconds=seconds)
        self._round_trips.clear()
        for node, counts in [*telemetry.counts.items(), (CENTRE, +self._cluster.counts)]:
            if counts:
                recorder.note(
                    "counts", node=node, counts={name: min(n, MOST_COUNTED) for name, n in counts.items()}
                )
        telemetry.counts.clear()
        self._cluster.counts.clear()
        for node, peer, messages, size in telemetry.traffic:
            if peer < len(self._model.nodes):
                recorder.traffic(messages, size, messages * self._model.hops(node, peer))
        telemetry.traffic.clear()
        if self.tick_lateness:
            recorder.note(
                "ticks", late_s=self.tick_lateness, hub_s=self.centre_times, skipped=self.skipped_ticks
            )
        self.tick_lateness, self.centre_times, self.skipped_ticks = [], [], 0
