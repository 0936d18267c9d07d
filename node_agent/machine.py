# cython: infer_types=True, boundscheck=True, wraparound=True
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

from node_agent.arrays import Floats
from node_agent.impairment import Impairment
from node_agent.rules.base import StagedRule
from node_agent.rules.envelopes import Envelopes
from node_agent.rules.feasible import Feasible
from node_agent.rules.stage import run_stage

Outgoing = tuple[int, int, int, bytes]  # peer, update, exchange, body

EARLY_LIMIT = 8  # messages kept from a peer that is ahead
# The values may still change in this update; they stand, and the other exchanges serve the next; it is over.
DECIDING, PREPARING, DONE = range(3)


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

    index: int
    rule: StagedRule
    impairment: Impairment
    exchanges: int
    peers: tuple[int, ...]
    update: int
    exchange: int
    missed: bool
    diverged: bool
    has_new_gains: bool
    steps: list[int]
    took_s: float
    counts: Counter[str]
    receipts: list[tuple[int, int]]
    newest: list[dict[int, int]]
    _feasible: Feasible | None
    _tellers: list[set[int]]
    _settles_after: int
    _stages: float
    _state: int
    _steps_so_far: int
    _absent: set[int]
    _waiting: set[int]
    _early: dict[int, list[tuple[int, int, bytes | None]]]
    _envelopes: list[Envelopes]

    def __init__(self, index: int, rule: StagedRule, impairment: Impairment) -> None:
        self.index, self.rule, self.impairment = index, rule, impairment
        self.exchanges, self._settles_after, self._stages = rule.exchanges, rule.settles_after, rule.stages
        self._feasible = rule if isinstance(rule, Feasible) else None
        self._tellers = [mail.tellers for mail in rule.mail]
        self.peers = tuple(sorted({p for mail in rule.mail for p in (*mail.sends, *mail.receives)} - {index}))
        self.update, self.exchange = -1, self.exchanges
        self._state = DONE
        self.missed = self.diverged = self.has_new_gains = False
        self.steps = [0] * (self.exchanges + 1)
        self.took_s = 0.0
        self.counts, self.receipts, self._steps_so_far = Counter(), [], 0
        self._absent, self._waiting, self._early = set(), set(), {}
        self.newest = [dict.fromkeys(mail.receives, -1) for mail in rule.mail]
        self._envelopes = [Envelopes(mail) for mail in rule.mail]

    @property
    def done(self) -> bool:
        return self._state == DONE

    @property
    def settled(self) -> bool:
        return self._state != DECIDING

    @property
    def behind(self) -> bool:
        """The last update has not ended, or ended without some peer's message."""
        return self.missed or self._state != DONE

    def values(self) -> Floats:
        return self.rule.y.copy()

    def tick(self, update: int, gains: Floats | None) -> list[Outgoing]:
        """Begin an update, on new gains if given. Update 0 is the opening exchange: nothing moves."""
        if self._feasible is not None:
            gains = self._feasible.begin(update, gains, self.took_s, self.newest)
        if gains is not None:
            self.rule.share.set_gains(gains)
        self.update, self.exchange = update, -1
        self._state, self.missed, self.has_new_gains = DECIDING, False, gains is not None
        return self._advance()

    def receive(self, peer: int, update: int, exchange: int, body: bytes | None) -> list[Outgoing]:
        """Take a peer's message. A body of None says that it was lost, so that lockstep need not wait."""
        if not 0 <= exchange < self.exchanges or peer not in self.newest[exchange] or update < 0:
            self.counts["malformed"] += 1
            return []
        envelopes: Envelopes = self._envelopes[exchange]
        if body is not None and not envelopes.is_sound(peer, body):
            self.counts["malformed"] += 1
            return []
        if body is not None and update and peer in self._tellers[exchange]:
            self.receipts.append((peer, update))
        if update > self.update or (update == self.update and exchange > self.exchange):
            early = self._early.setdefault(peer, [])
            early.append((update, exchange, body))
            if len(early) > EARLY_LIMIT:
                del early[0]
                self.counts["stale"] += 1
            return []
        self._accept(peer, update, exchange, body)
        return [] if self._waiting or self._state == DONE else self._advance()

    def deadline(self) -> list[Outgoing]:
        """Stop waiting in this exchange, and go on with the last message from each missing peer."""
        if self._state == DONE:
            return []
        self.missed = True
        return self._advance()

    def set_absent(self, peers: Iterable[int]) -> list[Outgoing]:
        """Do not wait for these peers, until the next call."""
        self._absent = set(peers)
        self._waiting -= self._absent
        return [] if self._waiting or self._state == DONE else self._advance()

    def _accept(self, peer: int, update: int, exchange: int, body: bytes | None) -> None:
        newest: int = self.newest[exchange][peer]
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
            envelopes: Envelopes = self._envelopes[exchange]
            envelopes.open(peer, body)

    def _advance(self) -> list[Outgoing]:
        """Run stages until one has to wait for a peer, or the update is done."""
        out: list[Outgoing] = []
        while True:
            self.exchange = exchange = self.exchange + 1
            self._compute()
            if exchange >= self._settles_after:
                self._state = PREPARING
            if exchange == self.exchanges:
                self._state = DONE
                self._waiting = set()
                self.diverged = self.diverged or self.rule.has_diverged()
                return out
            envelopes: Envelopes = self._envelopes[exchange]
            messages, sound = envelopes.seal()
            self.diverged = self.diverged or not sound
            self._waiting = set(self.newest[exchange])
            if self._absent:
                self._waiting -= self._absent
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
                    self._accept(peer, message[0], message[1], message[2])

    def _compute(self) -> None:
        if self.diverged or self.exchange >= self._stages:
            return
        if not run_stage(self.index, self.rule, self.exchange, self.update == 0):
            self.diverged = True
        steps: int = self.rule.newton_steps
        self.steps[self.exchange], self._steps_so_far = steps - self._steps_so_far, steps
