"""The node's state machine. Ticks, messages and deadlines go in; messages come out.

It has no sockets and no clock, so the inline engine and a node process drive the same object.

An update is stage 0, exchange 0, stage 1, and so on, ending in a stage. A stage computes and sends; an
exchange waits for a message from each peer that is not absent, or for its deadline.

    state       on                                      becomes
    any         a tick                                  DECIDING
    DECIDING    the end of exchange `settles_after` − 1  PREPARING, or DONE if that was the last
    PREPARING   the end of the last exchange            DONE

Two facts ride along: `missed`, that a deadline cut this update short, and `diverged`, which is for good.
"""

from collections import Counter
from collections.abc import Iterable
from enum import Enum, auto

import numpy as np

from node_agent import plugins
from node_agent.arrays import Floats
from node_agent.errors import InputError
from node_agent.impairment import Impairment
from node_agent.kinds import build_share
from node_agent.radio import LAYERS
from node_agent.rules.base import StagedRule, Start
from node_agent.rules.envelopes import Envelopes
from node_agent.rules.feasible import Feasible
from node_agent.rules.mail import HUB
from node_agent.setup import NodeSetup

__all__ = ["HUB", "Machine", "Node", "Outgoing", "deadline_s"]

Outgoing = tuple[int, int, int, bytes]  # peer, update, exchange, body

EARLY_LIMIT = 8  # messages kept from a peer that is ahead
DEADLINE = 0.9  # of the period; the rest is for the last stage and the report


class State(Enum):
    DECIDING = auto()  # the values may still change in this update
    PREPARING = auto()  # they stand, and the remaining exchanges serve the next update
    DONE = auto()


DECIDING, PREPARING, DONE = State  # looking a member up in its class is slow


def deadline_s(period_s: float, exchange: int, exchanges: int) -> float:
    """How long after its tick a real-time node stops waiting in an exchange."""
    return DEADLINE * period_s * (exchange + 1) / exchanges


class Machine:
    """Takes a rule through its stages.

    A message is used only by stages after the one that sent our own message of the same exchange, however
    early it comes. So under the lockstep clock the order of arrival cannot change the result.

    `counts` has the messages that were dropped (`malformed`, `stale`), that came after their deadline
    (`late`: the next step uses them), and that a later one from the same peer showed to be `lost`.
    `receipts` has the sender and update of each message that brought powers. Whoever drives it clears that,
    and sets `took_s`: how long the last update took until its values stood.
    `newest` has for each exchange the update of each peer's message in hand.
    `steps` and `has_new_gains` say how much work this update was: the first has each stage's Newton steps.
    """

    def __init__(self, index: int, rule: StagedRule, impairment: Impairment) -> None:
        self.index, self.rule, self.impairment = index, rule, impairment
        self.exchanges = rule.exchanges
        self.peers = tuple(sorted({p for mail in rule.mail for p in (*mail.sends, *mail.receives)} - {index}))
        self.update, self.exchange = -1, self.exchanges
        self.state = DONE
        self.missed = self.diverged = self.has_new_gains = False
        self.steps = [0] * (self.exchanges + 1)
        self.took_s = 0.0
        self.counts: Counter[str] = Counter()
        self.receipts: list[tuple[int, int]] = []
        self._absent: set[int] = set()
        self._waiting: set[int] = set()
        self._early: dict[int, list[tuple[int, int, bytes | None]]] = {}
        self.newest = [dict.fromkeys(mail.receives, -1) for mail in rule.mail]
        self._envelopes = [Envelopes(mail) for mail in rule.mail]

    @property
    def done(self) -> bool:
        return self.state is DONE

    @property
    def settled(self) -> bool:
        return self.state is not DECIDING

    @property
    def behind(self) -> bool:
        """The last update has not ended, or ended without some peer's message."""
        return self.missed or self.state is not DONE

    def values(self) -> Floats:
        return self.rule.y.copy()

    def tick(self, update: int, gains: Floats | None) -> list[Outgoing]:
        """Begin an update, on new gains if given. Update 0 is the opening exchange: nothing moves."""
        if gains is not None:
            self.rule.share.set_gains(gains)
        self.update, self.exchange = update, -1
        self.state, self.missed, self.has_new_gains = DECIDING, False, gains is not None
        return self._advance()

    def receive(self, peer: int, update: int, exchange: int, body: bytes | None) -> list[Outgoing]:
        """Take a peer's message. A body of None says that it was lost, so that lockstep need not wait."""
        if not 0 <= exchange < self.exchanges or peer not in self.newest[exchange] or update < 0:
            self.counts["malformed"] += 1
            return []
        if body is not None and not self._envelopes[exchange].is_sound(peer, body):
            self.counts["malformed"] += 1
            return []
        if body is not None and update and peer in self.rule.mail[exchange].tellers:
            self.receipts.append((peer, update))
        if update > self.update or (update == self.update and exchange > self.exchange):
            early = self._early.setdefault(peer, [])
            early.append((update, exchange, body))
            if len(early) > EARLY_LIMIT:
                del early[0]
                self.counts["stale"] += 1
            return []
        self._accept(peer, update, exchange, body)
        return [] if self._waiting or self.state is DONE else self._advance()

    def deadline(self) -> list[Outgoing]:
        """Stop waiting in this exchange, and go on with the last message from each missing peer."""
        if self.state is DONE:
            return []
        self.missed = True
        return self._advance()

    def set_absent(self, peers: Iterable[int]) -> list[Outgoing]:
        """Do not wait for these peers, until the next call."""
        self._absent = set(peers)
        self._waiting -= self._absent
        return [] if self._waiting or self.state is DONE else self._advance()

    def _accept(self, peer: int, update: int, exchange: int, body: bytes | None) -> None:
        newest = self.newest[exchange][peer]
        if update <= newest:
            self.counts["stale"] += 1
            return
        if update == self.update and exchange == self.exchange:
            self._waiting.discard(peer)
        elif body is not None:
            self.counts["late"] += 1
        if body is not None:
            if update > newest + 1 and newest >= 0:
                self.counts["lost"] += update - newest - 1
            self.newest[exchange][peer] = update
            self._envelopes[exchange].open(peer, body)

    def _advance(self) -> list[Outgoing]:
        """Run stages until one has to wait for a peer, or the update is done."""
        out: list[Outgoing] = []
        while True:
            self.exchange = exchange = self.exchange + 1
            self._compute()
            if exchange >= self.rule.settles_after:
                self.state = PREPARING
            if exchange == self.exchanges:
                self.state = DONE
                self._waiting = set()
                self.diverged = self.diverged or self.rule.has_diverged()
                return out
            messages, sound = self._envelopes[exchange].seal()
            self.diverged = self.diverged or not sound
            self._waiting = self.newest[exchange].keys() - self._absent
            for peer, body in messages:
                if peer == self.index:
                    self._accept(peer, self.update, exchange, body)
                else:
                    out.append((peer, self.update, exchange, body))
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
        if self.diverged or self.exchange >= self.rule.stages:
            return
        try:
            before = self.rule.newton_steps()
            with np.errstate(all="ignore"):
                self.rule.stage(self.exchange, self.update == 0)
            self.steps[self.exchange] = self.rule.newton_steps() - before
        except (ArithmeticError, np.linalg.LinAlgError):
            self.diverged = True
        except Exception as error:
            own = self.rule.rule if isinstance(self.rule, Feasible) else self.rule
            if plugins.is_built_in(type(own)) and not plugins.sources():
                raise
            raise InputError(f"the rule {self.rule.name!r} failed: {plugins.describe(error)}") from error


class Node(Machine):
    """The machine for the setup that the coordinator sends. Its rule is looked up, never loaded."""

    def __init__(self, setup: NodeSetup) -> None:
        kind = plugins.find_same("rule", setup["rule"], setup["module"])
        share = build_share(setup["share"], setup["index"], "feasible" in setup)
        gains = np.array(setup["gains"], dtype=float)
        share.set_gains(gains[: len(share.conditions)])
        rule = kind(share, Start(setup["start"]), setup["options"])
        self._feasible = None
        if spec := setup.get("feasible"):
            layer = LAYERS[setup["share"]["block"]["kind"]]
            self._feasible = Feasible(
                rule, spec, gains, layer.receiver(spec, share.lossy), layer.transmitter(spec)
            )
        super().__init__(setup["index"], self._feasible or rule, Impairment(setup["impairment"]))

    def tick(self, update: int, gains: Floats | None) -> list[Outgoing]:
        if self._feasible:
            gains = self._feasible.begin(update, gains, self.took_s, self.newest)
        return super().tick(update, gains)
