"""Under the rule `central`, the coordinator's own state machine, on the links that carry the ticks."""

import time

from coordinator.engine.sockets.cluster import Cluster
from coordinator.engine.sockets.record_writer import RecordWriter
from node_agent.node import CENTRE, Machine
from node_agent.process.driver import Driver, no_traffic
from node_agent.process.heartbeat import acquired_lock
from node_agent.process.outbox import Outbox
from node_agent.process.probes import Probes
from node_agent.wire import codec
from node_agent.wire.messages import Again, Data, Ping, Report, Stamp


class CentreLink:
    def __init__(
        self,
        centre: Machine,
        cluster: Cluster,
        writer: RecordWriter,
        run: int,
        period_s: float | None,
        sizes: list[int],
    ) -> None:
        self._cluster, self._writer, self._sizes = cluster, writer, sizes
        self._outbox = Outbox(self._send)
        self._traffic = no_traffic()
        stamp = Stamp(run, CENTRE, incarnation=1)
        self._probes = Probes(stamp, self._outbox, centre.impairment, interval_s=0.0)  # it only answers
        self.driver = Driver(
            centre, stamp, period_s, self._outbox, self._traffic, self._done, acquired_lock()
        )
        self.driver.meter = cluster.meter

    @property
    def due(self) -> float:
        """When to call `keep_time`."""
        return min(self._outbox.due, self.driver.deadline)

    def keep_time(self) -> None:
        now = time.monotonic()
        self._outbox.release(now)
        if self.driver.deadline <= now:
            self.driver.cut_short()

    def receive(self, message: Data | Again | Ping) -> None:
        if isinstance(message, Data):
            self.driver.receive(message)
        elif isinstance(message, Again):
            self.driver.send_again(message)
        else:
            self._probes.answer(message)

    def set_active(self, active: set[int]) -> None:
        self.driver.set_absent(set(self.driver.machine.peers) - active)

    def _send(self, peer: int, frame: bytes) -> None:
        member = self._cluster.members[peer]
        if member.speaks_protocol_1 and isinstance(data := codec.decode(frame), Data) and data.body:
            values = data.body[: self._sizes[peer] * codec.FLOAT64.itemsize]  # it expects no powers
            frame = codec.encode(data._replace(body=values))
        if member.present:
            self._cluster.send(member, frame)

    def _done(self, report: Report) -> None:
        if report.update > 0:
            self._writer.centre_times.append(report.compute_s)
            self._writer.centre_values(report.update, self.driver.machine.values())

    def flush_totals(self) -> None:
        """Add what the centre has sent and dropped to the cluster's totals."""
        self._cluster.telemetry.traffic += [
            (CENTRE, peer, n, size) for peer, (n, size) in self._traffic.items()
        ]
        self._traffic.clear()
        self._cluster.counts += self.driver.machine.counts
        self.driver.machine.counts.clear()
