"""Runs a state machine against the clock: impairs and sends its messages, keeps its deadlines, times it."""

import math
from _thread import LockType
from collections import defaultdict, deque
from collections.abc import Callable
from time import monotonic, thread_time
from typing import TypeAlias

from node_agent.arrays import Floats
from node_agent.node import Machine, Outgoing, deadline_s
from node_agent.process.meter import Meter
from node_agent.process.outbox import Outbox
from node_agent.wire import codec
from node_agent.wire.messages import Again, Data, Receipt, Report, Stamp

OVERDUE_S = 0.5  # a lockstep message that takes longer may have gone down with a connection
MOST_RECEIPTS = 50_000  # that wait for a report

Traffic: TypeAlias = defaultdict[int, list[int]]  # peer: [messages, bytes]


def no_traffic() -> Traffic:
    return defaultdict(lambda: [0, 0])


class Driver:
    """One run of one machine: a node's, or under `central` the coordinator's own.

    `period_s` is None under the lockstep clock. `on_done` gets the report of each update, and the lock
    `sockets` is let go while the machine computes (see `BackgroundBeat`).
    """

    def __init__(
        self,
        machine: Machine,
        stamp: Stamp,
        period_s: float | None,
        outbox: Outbox,
        traffic: Traffic,
        on_done: Callable[[Report], None],
        sockets: LockType,
    ) -> None:
        self.machine, self.stamp, self._period_s = machine, stamp, period_s
        self._outbox, self._traffic, self._on_done, self._sockets = outbox, traffic, on_done, sockets
        self.deadline = math.inf  # when to call `cut_short`, on the monotonic clock
        self.meter: Meter | None = None
        self._arrived = self._compute_s = 0.0
        self._settled_s: float | None = None
        self._report: Report | None = None
        self._exchange = -1  # the machine's, when it last moved on
        self._open = False  # an update has begun and is not yet reported
        self._sent: list[tuple[int, bytes, float]] = []  # in this update: peer, frame, when it left
        self._origin = monotonic()
        self._receipts: deque[Receipt] = deque(maxlen=MOST_RECEIPTS)

    def tick(self, update: int, gains: Floats | None, arrived: float) -> None:
        while self.deadline < math.inf:
            self.cut_short()
        self._arrived, self._compute_s, self._settled_s, self._report = arrived, 0.0, None, None
        self._open = True
        self._sent.clear()
        self._exchange = -1
        self._step(self.machine.tick, update, gains)

    def receive(self, data: Data) -> None:
        _, sender, _, update, exchange, body = data
        if self.meter:
            self.meter.reads += 1
        self._step(self.machine.receive, sender, update, exchange, body)

    def cut_short(self) -> None:
        self._step(self.machine.deadline)

    def set_absent(self, peers: set[int]) -> None:
        self._step(self.machine.set_absent, peers)

    def ask_again(self) -> None:
        """Call at every beat. Without deadlines, one message that a connection lost would stop the run."""
        if self._open and self.deadline == math.inf and monotonic() - self._arrived > OVERDUE_S:
            frame = codec.encode(Again(*self.stamp, self.machine.update))
            for peer in self.machine.peers:
                self._outbox.post(peer, frame)

    def send_again(self, again: Again) -> None:
        if again.update == self.machine.update:
            for peer, frame, left in self._sent:
                if peer == again.sender and monotonic() - left > OVERDUE_S:
                    self._outbox.post(peer, frame)

    def report_again(self) -> None:
        if self._report is not None:
            self._on_done(self._report._replace(held_s=monotonic() - self._arrived))

    def since_tick_s(self) -> float:
        return monotonic() - self._arrived

    def take_receipts(self) -> list[Receipt]:
        taken = list(self._receipts)
        self._receipts.clear()
        return taken

    def _step(self, event: Callable[..., list[Outgoing]], *args: object) -> None:
        machine = self.machine
        began, cpu_s = monotonic(), thread_time() if self.meter else 0.0
        self._sockets.release()
        try:
            outgoing = event(*args)
        finally:
            self._sockets.acquire()
        now = monotonic()
        self._compute_s += now - began
        if machine.receipts:
            self._receipts.append((*machine.receipts.pop(), began - self._origin))
        if not self._open or machine.exchange == self._exchange:
            return
        if self.meter and machine.update > 0:
            self.meter.step(machine, self._exchange + 1, thread_time() - cpu_s)
        self._exchange = machine.exchange
        elapsed_s = now - self._arrived
        if self._settled_s is None and machine.settled:
            self._settled_s = machine.took_s = elapsed_s
        if outgoing:
            self._post(outgoing, now)
        if machine.done:
            self._open, self.deadline = False, math.inf
            self._report = Report(
                self.stamp.run,
                machine.update,
                codec.pack_floats(machine.values()),
                elapsed_s if self._settled_s is None else self._settled_s,
                self._compute_s,
                elapsed_s,
                monotonic() - self._arrived,
                machine.missed,
                machine.diverged,
                self._arrived - self._origin,
                self.take_receipts(),
            )
            self._on_done(self._report)
        elif self._period_s is not None and machine.update > 0:
            self.deadline = self._arrived + deadline_s(self._period_s, machine.exchange, machine.exchanges)

    def _post(self, outgoing: list[Outgoing], now: float) -> None:
        impairment = self.machine.impairment
        run, sender, incarnation = self.stamp
        for peer, update, exchange, body in outgoing:
            if update > 0:
                totals = self._traffic[peer]
                totals[0] += 1
                totals[1] += len(body)
            lost, delay_s = impairment.draw(peer, update, exchange) if impairment.active else (False, 0.0)
            if lost and self._period_s is not None:
                continue
            frame = codec.encode(Data(run, sender, incarnation, update, exchange, None if lost else body))
            self._outbox.post(peer, frame, delay_s)
            self._sent.append((peer, frame, now + delay_s))
