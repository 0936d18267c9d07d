"""One run on a cluster: sends the ticks, takes the reports, and follows nodes as they go and come back.

phase      on                           becomes
OPENING    a node joins or is lost      ABANDONED: a new session opens in its place
OPENING    `start`                      RUNNING: the clock ticks; nodes may go and come back
RUNNING    `finish`                     FINISHING: it waits for each node's last status
"""

import math
import secrets
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from enum import Enum, auto
from time import monotonic

import numpy as np

from coordinator.engine.centre import make_centre
from coordinator.engine.sockets.centre_link import CentreLink
from coordinator.engine.sockets.cluster import Cluster
from coordinator.engine.sockets.members import Member
from coordinator.engine.sockets.node_clock import NodeClock
from coordinator.engine.sockets.participants import Participants
from coordinator.engine.sockets.record_writer import RecordWriter, log
from coordinator.model import Model
from coordinator.record.status import EventKind, Timing
from node_agent.errors import ClusterError
from node_agent.node import CENTRE
from node_agent.process.hangs import VERDICT_S, hang_text
from node_agent.text import printable
from node_agent.wire import codec
from node_agent.wire import messages as wire
from node_agent.wire.codec import BadMessage

ALL_LOST_S = 20.0  # how long a run waits with no node left
COMPUTING_S = 0.7  # with only signs of life for this long, a node is in one computation


class Phase(Enum):
    OPENING = auto()
    ABANDONED = auto()
    RUNNING = auto()
    FINISHING = auto()


@dataclass
class Round:
    """An update for which reports are outstanding."""

    due: float
    sent: dict[int, float]  # when the tick left, for each node that has yet to report


class Session:
    def __init__(
        self, cluster: Cluster, model: Model, writer: RecordWriter, interrupted: Callable[[], int]
    ) -> None:
        self.cluster, self.model, self.writer, self.interrupted = cluster, model, writer, interrupted
        settings = model.scenario.run
        self.realtime = settings.clock == "realtime"
        self.slot_s, self.period_s = settings.slot_s, settings.period_s
        self.run = 1 + secrets.randbelow(2**31 - 1)
        centre = make_centre(model, writer.start)
        self.participants = Participants(
            cluster, model, writer, self.run, distributed=centre is None or model.feasible
        )
        period_s = self.period_s if self.realtime else None
        self._sizes = [len(owned) for owned in model.owned]
        self.centre = (
            None if centre is None else CentreLink(centre, cluster, writer, self.run, period_s, self._sizes)
        )
        self.update = -1
        self.rounds: dict[int, Round] = {}
        self.origin = 0.0  # the start of slot 0 on the monotonic clock
        self.diverged_at: int | None = None  # an update
        self.phase = Phase.OPENING
        self.unfinished: set[int] = set()  # once the run is over, the nodes that owe a last status
        self._reported = [-1] * len(model.nodes)
        self._admitted = [1] * len(model.nodes)  # the update from which each node has taken part
        self._clocks = [NodeClock() for _ in model.nodes]
        self._gains = writer.feed.local
        self._unconfirmed: dict[int, int] = {}  # nodes whose gains changed, and in which update
        self._last_active = cluster.clock.now
        self._owing_since = [cluster.clock.now] * len(model.nodes)
        self.round_trips_s: dict[int, float] = {}  # the shortest to each node

    def slot_of(self, update: int) -> int:
        return max(0, update - 1) * self.model.scenario.run.update_period

    def serve(self, until: float | None = None) -> bool:
        """As `Cluster.serve`, keeping the centre's time too."""
        if self.centre is None or self.centre.due == math.inf:
            return self.cluster.serve(until)
        came = self.cluster.serve(min(self.centre.due, math.inf if until is None else until))
        self.centre.keep_time()
        return came

    def start(self) -> None:
        """The opening is over, and slot 0 begins."""
        self.phase, self.origin = Phase.RUNNING, monotonic()
        self.participants.forget_cuts()  # slow links that were still being made
        if self.cluster.meter:
            self.cluster.meter.start()

    def computing(self, numbers: Iterable[int], for_s: float = COMPUTING_S) -> list[int]:
        """Those of these nodes that owe an answer, and have long given only signs of life."""
        members, since = self.cluster.members, self.cluster.clock.now - for_s
        return [n for n in numbers if max(members[n].spoke, self._owing_since[n]) < since]

    def tick(self, update: int, due: float) -> None:
        self.update = update
        self.writer.feed.move_to(self.slot_of(update))
        if self.participants.returning:
            self._readmit()
        if (gains := self.writer.feed.local) is not self._gains:
            for number, (old, new) in enumerate(zip(self._gains, gains, strict=True)):
                if old.tobytes() != new.tobytes():
                    self._unconfirmed[number] = update
            self._gains = gains
        sent: dict[int, float] = {}
        self.rounds[update] = Round(due, sent)
        plain = codec.encode(wire.Tick(self.run, update, None))
        members, send = self.cluster.members, self.cluster.send
        for number in self.participants.active:
            # Gains go with every tick until a report shows that they arrived, so any tick may be skipped.
            frame = self._tick_with_gains(number) if number in self._unconfirmed else plain
            sent[number] = monotonic()
            send(members[number], frame)
        if self.centre is not None:
            self.centre.driver.tick(update, None, monotonic())

    def finish(self) -> None:
        """Ask every node for its last status."""
        self.phase, self.unfinished = Phase.FINISHING, set(self.participants.active)
        if self.cluster.meter:
            self.writer.costs(CENTRE, self.cluster.meter.costs(self.run, self.cluster.machine))
        for member in self.cluster.members:
            self.cluster.send(member, codec.encode(wire.Finish(self.run)))

    def commit(self, slots: int, elapsed_s: float) -> None:
        if self.centre is not None:
            self.centre.flush_totals()
        self.writer.commit(slots, elapsed_s)

    def _tick_with_gains(self, number: int) -> bytes:
        return codec.encode(wire.Tick(self.run, self.update, codec.pack_floats(self._gains[number])))

    def _readmit(self) -> None:
        for number in self.participants.admit_returning():
            member = self.cluster.members[number]
            self._unconfirmed[number], self._reported[number] = self.update, self.update - 1
            self._admitted[number] = self.update
            self.writer.event(self.slot_of(self.update), number, "back", f"at {member.address}")
        if self.centre is not None:
            self.centre.set_active(self.participants.active)

    def _slot_now(self) -> int:
        slot = int((monotonic() - self.origin) / self.slot_s) if self.realtime else self.slot_of(self.update)
        return min(slot, self.model.scenario.run.slots - 1)

    # What the cluster calls.

    def on_message(self, member: Member, message: wire.Message) -> None:
        match message:
            case wire.Report() if message.run == self.run:
                self._take_report(member.number, message)
            case wire.Receipts() if message.run == self.run:
                self._take_receipts(member.number, message.receipts)
            case wire.Status():
                if message.run == self.run:
                    self._take_status(member.number, message)
            case wire.Ready() if message.run == self.run:
                self.participants.confirm(member)
            case wire.Data() | wire.Again() | wire.Ping() if (
                self.centre is not None and message.run == self.run
            ):
                if message.sender != member.number:
                    raise BadMessage("impostor")
                self.centre.receive(message)
            case wire.Ping() if message.run == self.run:  # of a node that measures
                self.cluster.send(member, codec.encode(wire.Pong(self.run, CENTRE, 1, message.number)))
            case wire.Costs() if message.run == self.run:
                self.writer.costs(member.number, message)
            case wire.Failed():
                failure = f"node {member.id!r} failed: {printable(message.reason)}"
                if member.number in self.participants.active:
                    raise ClusterError(failure)
                log.warning("%s", failure)
            case wire.Hung():
                self._give_up(member, printable(message.reason))
            case _:
                raise BadMessage("malformed" if getattr(message, "run", self.run) == self.run else "stale")

    def on_joined(self, member: Member) -> None:
        number = member.number
        if self.phase is Phase.FINISHING:
            self.cluster.send(member, codec.encode(wire.Finish(self.run)))
        elif self.phase is not Phase.RUNNING and number not in self.participants.active:
            self.phase = Phase.ABANDONED
        else:
            self.participants.send_setup(member)
            if number in self.participants.active:  # a new connection, and perhaps a new address
                self.participants.update_peers_of(number)
                if (current := self.rounds.get(self.update)) and number in current.sent:
                    self.cluster.send(member, self._tick_with_gains(number))

    def on_lost(self, member: Member, why: str) -> None:
        number = member.number
        self.unfinished.discard(number)
        was_active = number in self.participants.active
        self.participants.drop(number)
        for outstanding in self.rounds.values():
            outstanding.sent.pop(number, None)
        if self.phase in (Phase.OPENING, Phase.ABANDONED):
            self.phase = Phase.ABANDONED
        elif was_active and not self.interrupted():  # Ctrl-C reaches the nodes too
            first_unanswered = self.slot_of(self._reported[number] + 1)
            self.writer.event(min(first_unanswered, self._slot_now()), number, "lost", why)
            if self.centre is not None:
                self.centre.set_active(self.participants.active)

    def on_busy(self, member: Member) -> None:
        if self.cluster.clock.now - member.spoke > COMPUTING_S:  # or an excuse would hide a cut
            self.participants.excuse(member.number)

    def on_beat(self) -> None:
        self._find_hangs()
        if self.centre is not None:
            self.centre.driver.ask_again()
        if self.participants.active or self.participants.returning:
            self._last_active = self.cluster.clock.now
        elif self.cluster.clock.now - self._last_active > ALL_LOST_S:
            raise ClusterError(f"every node is lost, and none came back within {ALL_LOST_S:g} s")

    def _find_hangs(self) -> None:
        """For the nodes that cannot say so themselves: under protocol 1, or with the GIL held."""
        members, limit_s = self.cluster.members, self.model.scenario.run.hung_after_s
        for number, reported in enumerate(self._reported):
            if reported >= max(self.update, 0) and number not in self.unfinished:
                self._owing_since[number] = self.cluster.clock.now
        for number in self.computing(self.participants.active, limit_s + VERDICT_S):
            if members[number].heard - members[number].spoke > limit_s:  # else it is frozen, or cut off
                self._give_up(members[number], hang_text(limit_s))

    def _give_up(self, member: Member, why: str) -> None:
        if self.phase is Phase.OPENING:
            raise ClusterError(f"node {member.id!r} failed: {why}")
        if not member.speaks_protocol_1:
            self.cluster.send(member, codec.encode(wire.Abort(f"the run went on without this node: {why}")))
        self.cluster.dismiss(member, why)

    def _take_report(self, number: int, report: wire.Report) -> None:
        arrived, update = monotonic(), report.update
        if self.cluster.meter:
            self.cluster.meter.reads += 1
        if number not in self.participants.active or not self._reported[number] < update <= self.update:
            raise BadMessage("stale")
        if not self.realtime and update != self.update:
            raise BadMessage("stale")
        values = codec.unpack_floats(report.values, self._sizes[number])
        if report.diverged or (self.centre is not None and self.centre.driver.machine.diverged):
            self.diverged_at = min(update, self.diverged_at or update)
        elif not math.isfinite(np.vdot(values, values)):
            raise BadMessage("non_finite")
        self._reported[number] = update
        if self._unconfirmed.get(number, math.inf) <= update:
            del self._unconfirmed[number]
        slot = self.slot_of(update)
        if (outstanding := self.rounds.get(update)) and number in outstanding.sent:
            due, sent = outstanding.due, outstanding.sent.pop(number)
        else:  # so late that the clock has stopped waiting for it
            due = sent = self.origin + slot * self.slot_s
        round_trip_s = max(0.0, arrived - sent - report.held_s)
        self.round_trips_s[number] = min(round_trip_s, self.round_trips_s.get(number, math.inf))
        if self.cluster.members[number].speaks_protocol_1:
            self.writer.note_protocol_1(number)
            delivery_s = sent - due + round_trip_s / 2  # it tells no time, so this is all we have
        else:
            clock = self._clocks[number]
            clock.observe(sent, report.clock_s, report.clock_s + report.held_s, arrived)
            delivery_s = max(0.0, report.clock_s + clock.offset - due)
        if update == 0 or report.diverged:
            return
        self._take_receipts(number, report.receipts)
        missed, late = report.missed, 0.0
        if self.realtime:
            late = (delivery_s + report.settled_s) / self.slot_s
            missed = missed or delivery_s + report.done_s > self.period_s
        timing = Timing(delivery_s, report.compute_s, max(0.0, report.done_s - report.compute_s), missed)
        self.writer.report(number, update, slot + late, values, timing)

    def _take_receipts(self, number: int, receipts: list[wire.Receipt]) -> None:
        for sender, update, clock_s in receipts:
            if self._admitted[number] <= update <= self.update:
                slot: float = self.slot_of(self.update)
                if self.realtime:
                    slot = (clock_s + self._clocks[number].offset - self.origin) / self.slot_s
                self.writer.receipt(number, sender, update, max(slot, self.slot_of(update)))

    def _take_status(self, number: int, status: wire.Status) -> None:
        self.writer.round_trips(number, status.round_trips)
        if status.final:
            self.unfinished.discard(number)
        if number in self.participants.active and self.phase is not Phase.FINISHING:
            for peer, cut in self.participants.note_unheard(number, status.unheard):
                if self.phase is Phase.RUNNING:
                    kind: EventKind = "cut" if cut else "healed"
                    state = "hears nothing from" if cut else "again hears"
                    self.writer.event(
                        self._slot_now(), number, kind, f"{state} node {self.model.nodes[peer]!r}"
                    )
