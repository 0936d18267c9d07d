"""Which nodes take part in a run, and what each has been told about the others."""

from coordinator.engine.sockets.cluster import Cluster
from coordinator.engine.sockets.members import Member
from coordinator.engine.sockets.record_writer import RecordWriter
from coordinator.model import Model
from node_agent.errors import ClusterError
from node_agent.wire import codec
from node_agent.wire.messages import VERSION, Busy, Measure, Peers, Setup

PROBE_S = 0.05  # between two probes of one node, in a small network
PROBES_PER_S = 200  # of all nodes together, in a large one
LOCKSTEP_PROBE_FACTOR = 4  # lockstep has no idle time, so each probe slows it


class Participants:
    """A node is *active* if it gets ticks and its peers wait for it.

    One that returns becomes active only between two updates. Sooner, its peers would wait for its messages
    of an update that it was never asked to make.
    """

    def __init__(
        self, cluster: Cluster, model: Model, writer: RecordWriter, run: int, distributed: bool
    ) -> None:
        self._cluster, self._model, self._writer, self._run = cluster, model, writer, run
        self.active = {member.number for member in cluster.members if member.present}
        self.returning: set[int] = set()
        self._ready: dict[int, int] = {}  # the incarnation of each node that has its share
        self._cuts: dict[int, set[int]] = {}  # the peers that each node does not hear
        self._peers = model.peers if distributed else [()] * len(model.nodes)

    def is_ready(self, member: Member) -> bool:
        return self._ready.get(member.number) == member.incarnation

    def send_setup(self, member: Member) -> None:
        """Send a node whatever it lacks: after it has joined, restarted or reconnected."""
        if not self.is_ready(member):
            if member.speaks_protocol_1 and (task := self._beyond_protocol_1(member.number)):
                raise ClusterError(f"node {member.id!r} speaks protocol 1, and so cannot {task}; upgrade it")
            run, writer = self._model.scenario.run, self._writer
            setup = Setup(
                self._run,
                member.number,
                member.incarnation,
                realtime=run.clock == "realtime",
                period_s=run.period_s,
                lost_after_s=run.lost_after_s,
                probe_s=max(PROBE_S, len(self._peers) / PROBES_PER_S)
                * (1 if run.clock == "realtime" else LOCKSTEP_PROBE_FACTOR),
                share=dict(self._model.setup(member.number, writer.latest(), writer.feed.told)),
                hung_after_s=run.hung_after_s,
            )
            self._cluster.send(member, codec.encode(setup, 1 if member.speaks_protocol_1 else VERSION))
            if self._cluster.meter and not member.speaks_protocol_1:
                self._cluster.send(member, codec.encode(Measure(self._run)))
        elif member.number not in self.active:
            self.returning.add(member.number)
        self._send_peers(member.number)

    def _beyond_protocol_1(self, number: int) -> str:
        part = self._model.parts[number]
        if self._model.feasible:
            return "run with algorithm.feasible"
        return "stop and start its flows" if part.switched else "be a hub" if "hubs" in part.block else ""

    def confirm(self, member: Member) -> None:
        self._ready[member.number] = member.incarnation
        if member.number not in self.active:
            self.returning.add(member.number)

    def drop(self, number: int) -> None:
        self.active.discard(number)
        self.returning.discard(number)
        self.update_peers_of(number)

    def admit_returning(self) -> list[int]:
        admitted = sorted(self.returning)
        self.active |= self.returning
        self.returning.clear()
        for number in admitted:
            self._send_peers(number)
            self.update_peers_of(number)
        return admitted

    def update_peers_of(self, number: int) -> None:
        for peer in self._peers[number]:
            if peer in self.active:
                self._send_peers(peer)

    def excuse(self, number: int) -> None:
        """Tell a node's peers to keep waiting for it."""
        for peer in self.active.intersection(self._peers[number]):
            if not (member := self._cluster.members[peer]).speaks_protocol_1:
                self._cluster.send(member, codec.encode(Busy(self._run, number)))

    def forget_cuts(self) -> None:
        self._cuts.clear()

    def note_unheard(self, number: int, unheard: list[int]) -> list[tuple[int, bool]]:
        """The peers whose link with this node has just been cut (True) or has healed, both ways (False).

        A cut outlasts the loss of a node. A loss is dated back, so it may seem to come before the cut.
        """
        before = self._cuts.get(number, set())
        now = set(unheard).intersection(self._peers[number], self.active) | (before - self.active)
        changed = now ^ before
        self._cuts[number] = now
        return [(peer, peer in now) for peer in sorted(changed) if number not in self._cuts.get(peer, ())]

    def cuts(self) -> list[tuple[Member, Member]]:
        """Each node that does not hear a peer, with that peer."""
        members = self._cluster.members
        return [
            (members[a], members[b]) for a, unheard in sorted(self._cuts.items()) for b in sorted(unheard)
        ]

    def _send_peers(self, number: int) -> None:
        members = self._cluster.members
        reachable = self.active if number in self.active else set()
        entries = [
            (
                peer,
                members[peer].id,
                members[peer].incarnation,
                members[peer].address if peer in reachable else "",
            )
            for peer in self._peers[number]
        ]
        self._cluster.send(members[number], codec.encode(Peers(self._run, entries)))
