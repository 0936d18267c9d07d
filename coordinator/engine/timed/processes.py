"""The loops of a node's process and of the coordinator's, as threads in virtual time.

They keep the order of `node_agent.process` and of the real-time clock: what is read first, when a deadline
ends a wait, and which ticks are skipped. A change there belongs here too.
"""

import heapq
import math
from collections import deque
from collections.abc import Callable
from random import Random
from typing import NamedTuple, Protocol

from coordinator.engine.timed.cores import Agenda, Body, Cores, Thread
from coordinator.measurement import Work
from node_agent.arrays import Floats
from node_agent.node import CENTRE, Machine, Outgoing, deadline_s
from node_agent.process.participant import MOST_READS


class Tick(NamedTuple):
    update: int
    gains: Floats


class Data(NamedTuple):
    sender: int
    update: int
    exchange: int
    body: bytes


class Report(NamedTuple):
    """Its instants are on the agenda's clock."""

    node: int
    update: int
    values: Floats
    arrived: float
    settled: float
    done: float
    compute_s: float
    missed: bool
    diverged: bool
    receipts: list[tuple[int, int, float]]


Message = Tick | Data | Report


class Surroundings(Protocol):
    agenda: Agenda
    random: Random
    period_s: float

    def carry(self, sender: int, receiver: int, message: Message) -> None: ...
    def count(self, sender: int, peer: int, body: bytes) -> None: ...
    def finished(self, report: Report) -> None: ...


class Process:
    """Its main thread drives a machine, if it has one. Every message also passes its transport thread."""

    def __init__(
        self, number: int, machine: Machine | None, work: Work, cores: Cores, around: Surroundings
    ) -> None:
        self.number, self.machine, self._work, self._around = number, machine, work, around
        self._agenda, self._loop_s = around.agenda, work.loop_ms / 1e3
        self.main, self._transport = Thread(cores, self._loop()), Thread(cores, self._pass_on())
        self._passing: deque[tuple[int, Message]] = deque()
        self._ticks: deque[Tick] = deque()
        self._mail: deque[Data | Report] = deque()
        self._held: list[tuple[float, int, int, Data]] = []  # by an impairment
        self.receipts: list[tuple[int, int, float]] = []
        self._deadline = self._alarm = math.inf
        self._arrived = self._compute_s = 0.0
        self._settled: float | None = None
        self._exchange = -1
        self._open = False

    def arrive(self, message: Message) -> None:
        self._passing.append((self.number, message))
        self._transport.wake()

    def _pass_on(self) -> Body:
        seconds = self._work.transport_ms / 1e3
        while True:
            while self._passing:
                yield seconds
                receiver, message = self._passing.popleft()
                if receiver != self.number:
                    self._around.carry(self.number, receiver, message)
                    continue
                if isinstance(message, Tick):
                    self._ticks.append(message)
                else:
                    self._mail.append(message)
                self.main.wake()
            yield None

    def _loop(self) -> Body:
        raise NotImplementedError

    def _send(self, receiver: int, message: Message) -> Body:
        yield self._loop_s
        self._passing.append((receiver, message))
        self._transport.wake()

    def _read_mail(self) -> Body:
        yield self._loop_s
        message = self._mail.popleft()
        if isinstance(message, Report):
            self._around.finished(message)
        elif self.machine:
            yield from self._step(self.machine, self.machine.receive, *message)

    def _keep_time(self, unread_mail: bool) -> Body:
        while self._held and self._held[0][0] <= self._agenda.now:
            yield from self._send(*heapq.heappop(self._held)[2:])
        if self.machine and self._deadline <= self._agenda.now and not unread_mail:
            yield from self._step(self.machine, self.machine.deadline)

    def _sleep(self, until: float = math.inf) -> Body:
        until = min(until, self._deadline, self._held[0][0] if self._held else math.inf)
        if not (self._ticks or self._mail) and until > self._agenda.now:
            if until not in (math.inf, self._alarm):
                self._agenda.at(until, self.main.wake, None)
                self._alarm = until
            yield None

    def _begin(self, machine: Machine, update: int, gains: Floats | None, arrived: float) -> Body:
        while self._deadline < math.inf:
            yield from self._step(machine, machine.deadline)
        self._arrived, self._compute_s, self._settled = arrived, 0.0, None
        self._open, self._exchange = True, -1
        yield from self._step(machine, machine.tick, update, gains)

    def _step(self, machine: Machine, event: Callable[..., list[Outgoing]], *args: object) -> Body:
        """The machine computes at once, since its Newton steps decide the cost. Nothing leaves until then."""
        agenda, began = self._agenda, self._agenda.now
        outgoing = event(*args)
        if machine.receipts:
            self.receipts.append((*machine.receipts.pop(), began))
        if not self._open or machine.exchange == self._exchange:
            return
        first, self._exchange = self._exchange + 1, machine.exchange
        mean_ms = self._work.mean_ms(
            first, machine.steps[first : machine.exchange + 1], machine.has_new_gains
        )
        yield mean_ms * self._around.random.choice(self._work.spread) / 1e3
        now = agenda.now
        self._compute_s += now - began
        if self._settled is None and machine.settled:
            self._settled, machine.took_s = now, now - self._arrived
        for peer, update, exchange, body in outgoing:
            self._around.count(self.number, peer, body)
            lost, delay_s = machine.impairment.draw(peer, update, exchange)
            message = Data(self.number, update, exchange, body)
            if delay_s and not lost:
                heapq.heappush(self._held, (agenda.now + delay_s, next(agenda.order), peer, message))
            elif not lost:
                yield from self._send(peer, message)
        if not machine.done:
            period_s = self._around.period_s
            self._deadline = self._arrived + deadline_s(period_s, machine.exchange, machine.exchanges)
            return
        self._open, self._deadline = False, math.inf
        receipts, self.receipts = self.receipts, []
        times = self._arrived, now if self._settled is None else self._settled, now, self._compute_s
        flags = machine.missed, machine.diverged
        report = Report(self.number, machine.update, machine.values(), *times, *flags, receipts)
        if self.number == CENTRE:
            self._around.finished(report)
        else:
            yield from self._send(CENTRE, report)


class NodeProcess(Process):
    gains = b""  # those that its machine has

    def _loop(self) -> Body:
        assert self.machine
        held: tuple[Tick, float] | None = None
        reads = 0
        while True:
            ticks, mail = bool(self._ticks), bool(self._mail)
            if ticks:
                yield self._loop_s
                self.machine.counts["skipped_ticks"] += held is not None
                held = self._ticks.popleft(), self._agenda.now
            if mail:
                yield from self._read_mail()
            reads = reads + 1 if ticks or mail else 0
            backlog = reads % MOST_READS > 0
            if self._held or self._deadline <= self._agenda.now:
                yield from self._keep_time(backlog)
            if held and not (backlog and (ticks or self.machine.behind)):
                (update, gains), arrived = held
                new, self.gains, held = gains.tobytes() != self.gains, gains.tobytes(), None
                yield from self._begin(self.machine, update, gains if new else None, arrived)
            if not held:
                yield from self._sleep()


class CoordinatorProcess(Process):
    updates = 0  # of the run
    update = 0  # the last that it has ticked
    gains_of: Callable[[int], list[Floats]]  # each node's, in an update

    def _loop(self) -> Body:
        period_s = self._around.period_s
        while True:
            due = self.update * period_s if self.update < self.updates else math.inf
            if due <= self._agenda.now:
                # After a stall the channel has moved on, and so do we.
                self.update = min(self.updates, max(self.update + 1, 1 + int(self._agenda.now / period_s)))
                gains = self.gains_of(self.update)
                for node, own in enumerate(gains):
                    yield from self._send(node, Tick(self.update, own))
                if self.machine:
                    yield from self._begin(self.machine, self.update, None, self._agenda.now)
                for _ in range(min(len(self._mail), 1 + 4 * len(gains))):
                    yield from self._read_mail()
                continue
            if self._mail:
                yield from self._read_mail()
            yield from self._keep_time(unread_mail=False)
            yield from self._sleep(due)
