"""The node's state machine. Ticks, messages and deadlines go in; messages come out.

It has no sockets and no clock, so the inline engine and a node process drive the same object.
"""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from node_agent import plugins
from node_agent.arrays import Floats
from node_agent.errors import InputError
from node_agent.impairment import Impairment
from node_agent.problem.share import Share
from node_agent.rules.base import Protocol, Start
from node_agent.rules.mail import HUB

__all__ = ["HUB", "Machine", "Node", "Outgoing", "deadline_s"]

Outgoing = tuple[int, int, int, bytes]  # peer, update, exchange, body

WIRE_FLOAT = np.dtype("<f8")
LARGEST_VALUE = 1e12  # in norm; a node beyond it has diverged
LARGEST_MESSAGE = 1e100  # in norm; slopes can be far larger than values
EARLY_LIMIT = 8  # messages kept from a peer that is ahead
DEADLINE = 0.9  # of the period; the rest is for the last stage and the report


def deadline_s(period_s: float, exchange: int, exchanges: int) -> float:
    """How long after its tick a real-time node stops waiting in an exchange."""
    return DEADLINE * period_s * (exchange + 1) / exchanges


class Machine:
    """Takes a rule through its stages.

    A message is used only by stages after the one that sent our own message of the same exchange, however
    early it comes. So under the lockstep clock the order of arrival cannot change the result.

    `counts` has the messages that were dropped (`malformed`, `stale`), that came after their deadline
    (`late`: the next step uses them), and that a later one from the same peer showed to be `lost`.
    """

    def __init__(self, index: int, rule: Protocol, impairment: Impairment) -> None:
        self.index, self.rule, self.impairment = index, rule, impairment
        self.exchanges = rule.exchanges
        self.peers = tuple(sorted({p for mail in rule.mail for p in (*mail.sends, *mail.receives)} - {index}))
        self.update, self.exchange = -1, self.exchanges
        self.done = self.settled = True
        self.missed = self.diverged = False
        self.counts: Counter[str] = Counter()
        self._absent: set[int] = set()
        self._waiting: set[int] = set()
        self._early: dict[int, list[tuple[int, int, Floats | None]]] = {}
        self._newest = [dict.fromkeys(mail.receives, -1) for mail in rule.mail]
        self._sent = [mail.outbox.copy() for mail in rule.mail]
        self._positive = [
            {peer: np.flatnonzero(mail.positive[index]).tolist() for peer, index in mail.receives.items()}
            for mail in rule.mail
        ]

    def values(self) -> Floats:
        return self.rule.y.copy()

    def tick(self, update: int, gains: Floats | None) -> list[Outgoing]:
        """Begin an update, on new gains if given. Update 0 is the opening exchange: nothing moves."""
        if gains is not None:
            self.rule.share.set_gains(gains)
        self.update, self.exchange = update, -1
        self.done = self.settled = self.missed = False
        return self._advance()

    def receive(self, peer: int, update: int, exchange: int, body: bytes | None) -> list[Outgoing]:
        """Take a peer's message. A body of None says that it was lost, so that lockstep need not wait."""
        if not 0 <= exchange < self.exchanges or peer not in self._newest[exchange] or update < 0:
            self.counts["malformed"] += 1
            return []
        numbers = None
        if body is not None and (numbers := self._read(peer, exchange, body)) is None:
            self.counts["malformed"] += 1
            return []
        if update > self.update or (update == self.update and exchange > self.exchange):
            early = self._early.setdefault(peer, [])
            early.append((update, exchange, numbers))
            if len(early) > EARLY_LIMIT:
                del early[0]
                self.counts["stale"] += 1
            return []
        self._accept(peer, update, exchange, numbers)
        return [] if self._waiting or self.done else self._advance()

    def deadline(self) -> list[Outgoing]:
        """Stop waiting in this exchange, and go on with the last message from each missing peer."""
        if self.done:
            return []
        self.missed = True
        return self._advance()

    def set_absent(self, peers: Iterable[int]) -> list[Outgoing]:
        """Do not wait for these peers, until the next call."""
        self._absent = set(peers)
        self._waiting -= self._absent
        return [] if self._waiting or self.done else self._advance()

    def _read(self, peer: int, exchange: int, body: bytes) -> Floats | None:
        if not isinstance(body, bytes) or len(body) != 8 * len(self.rule.mail[exchange].receives[peer]):
            return None
        numbers = np.frombuffer(body, WIRE_FLOAT)
        if not _within(numbers, LARGEST_MESSAGE):
            return None
        for place in self._positive[exchange][peer]:
            if numbers[place] < 1.0 / LARGEST_MESSAGE:
                return None
        return numbers

    def _accept(self, peer: int, update: int, exchange: int, numbers: Floats | None) -> None:
        newest = self._newest[exchange][peer]
        if update <= newest:
            self.counts["stale"] += 1
            return
        if update == self.update and exchange == self.exchange:
            self._waiting.discard(peer)
        elif numbers is not None:
            self.counts["late"] += 1
        if numbers is not None:
            if update > newest + 1 and newest >= 0:
                self.counts["lost"] += update - newest - 1
            self._newest[exchange][peer] = update
            mail = self.rule.mail[exchange]
            mail.inbox[mail.receives[peer]] = numbers

    def _advance(self) -> list[Outgoing]:
        """Run stages until one has to wait for a peer, or the update is done."""
        out: list[Outgoing] = []
        while True:
            self.exchange = exchange = self.exchange + 1
            self._compute()
            self.settled = exchange >= self.rule.settles_after
            if exchange == self.exchanges:
                self.done = True
                self._waiting = set()
                self.diverged = self.diverged or not _within(self.rule.y, LARGEST_VALUE)
                return out
            mail = self.rule.mail[exchange]
            if _within(mail.outbox, LARGEST_MESSAGE):
                self._sent[exchange][:] = mail.outbox
            else:  # peers would refuse it and wait for ever, so they get the last sound one
                self.diverged = True
            sent = self._sent[exchange].astype(WIRE_FLOAT, copy=False)
            self._waiting = mail.receives.keys() - self._absent
            for peer, index in mail.sends.items():
                if peer == self.index:
                    self._accept(peer, self.update, exchange, sent[index])
                else:
                    out.append((peer, self.update, exchange, sent[index].tobytes()))
            if self._early:
                self._release_early()
            if self._waiting:
                return out

    def _release_early(self) -> None:
        now = self.update, self.exchange
        held, self._early = self._early, {}
        for peer, messages in held.items():
            for message in messages:
                if message[:2] > now:
                    self._early.setdefault(peer, []).append(message)
                else:
                    self._accept(peer, *message)

    def _compute(self) -> None:
        if self.diverged:
            return
        try:
            with np.errstate(all="ignore"):
                self.rule.stage(self.exchange, self.update == 0)
        except (ArithmeticError, np.linalg.LinAlgError):
            self.diverged = True
        except Exception as error:
            if plugins.is_built_in(type(self.rule)) and not plugins.sources():
                raise
            raise InputError(f"the rule {self.rule.name!r} failed: {plugins.describe(error)}") from error


def _within(numbers: Floats, norm: float) -> bool:
    """False for NaN and infinities too. Unlike `dot`, `vdot` does not warn of an overflow."""
    return bool(np.vdot(numbers, numbers) < norm * norm)


class Node(Machine):
    """The machine for the setup that the coordinator sends. Its rule is looked up, never loaded."""

    def __init__(self, setup: Mapping[str, Any]) -> None:
        kind = plugins.find_same("rule", setup["rule"], setup["module"])
        share = Share(setup["share"])
        share.set_gains(np.array(setup["gains"], dtype=float))
        rule = kind(share, Start(setup["start"]), setup["options"])
        super().__init__(setup["index"], rule, Impairment(setup["impairment"]))
