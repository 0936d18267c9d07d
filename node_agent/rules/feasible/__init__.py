"""Keeps any rule's iterate, which may be infeasible, apart from what the radios commit.

1. A receiver fits c into its region at its own P, and shares each link's c among its flows. It *offers* the
   transmitter P, c and those shares. This rides on the exchange in which the rule sends its powers.
2. A transmitter scales all its offers by one factor, at most 1, so that the powers meet its budget. It
   commits that P and c, and *grants* each source its share, in the next exchange.
3. A source sends at the least grant on its path.

Step 2 needs no word with other transmitters: log(1 + x) is concave and 0 at 0, so each link's P and c may be
scaled down on their own.

An offer and a grant also carry the link's keep (see `margins`), by which they are cut as they grow old.
"""

import numpy as np

from node_agent.arrays import Floats, Ints
from node_agent.rules.base import StagedRule
from node_agent.rules.feasible.layout import FeasibleSpec
from node_agent.rules.feasible.receiver import Receiver
from node_agent.rules.feasible.transmitter import Transmitter
from node_agent.rules.mail import Mail, by_peer

EXCHANGES = 2
GRANT = 2  # numbers: the rate, and its keep
OVERLAP = 0.3  # in real time no two nodes commit at one instant, so even a new grant has this age


class Feasible(StagedRule):
    """Its values are the rule's prices, with the committed rates, and then P and c of the outgoing links."""

    def __init__(self, rule: StagedRule, spec: FeasibleSpec, told: Floats) -> None:
        self.name, self.share, self.rule = rule.name, rule.share, rule
        self._offer_in = offer_in = rule.powers_in
        self.settles_after = offer_in + EXCHANGES
        self.exchanges = max(rule.exchanges, self.settles_after)
        self._receiver, self._transmitter = Receiver(rule.share, spec), Transmitter(spec)
        sources = np.array([source for _, flows in spec["grants"] for source in flows], dtype=np.intp)
        senders, self._granted = np.array(spec["granted"], dtype=np.intp).reshape(-1, 2).T
        ours = {
            offer_in: (self._receiver.places.peer, self._transmitter.places.peer),
            offer_in + 1: (sources.repeat(GRANT), senders.repeat(GRANT)),
        }
        nobody = np.empty(0, dtype=np.intp)
        self._theirs = [*rule.mail, *(Mail(0, {}, 0, {}) for _ in range(self.exchanges - rule.exchanges))]
        self.mail = [_joined(mail, *ours.get(at, (nobody, nobody))) for at, mail in enumerate(self._theirs)]
        self.mail[offer_in].tellers = set(self._transmitter.receivers)
        self._offers, self._heard_offers = self._our_part(offer_in)
        self._grants, self._heard_grants = (part.reshape(-1, GRANT) for part in self._our_part(offer_in + 1))
        self._senders, self._overlap = senders.tolist(), OVERLAP if spec["margin"]["slot_s"] else 0.0
        self._prices_from = 2 * len(self._receiver.places.power)
        self._told, self._update = told, 0
        self._newest: list[dict[int, int]] = []
        self._ages: list[int] = []  # of the messages that this update has used
        self.y = np.zeros(len(rule.y) - self._prices_from + len(self._transmitter.committed))

    def _our_part(self, exchange: int) -> tuple[Floats, Floats]:
        mail, theirs = self.mail[exchange], self._theirs[exchange]
        return mail.outbox[len(theirs.outbox) :], mail.inbox[len(theirs.inbox) :]

    def has_diverged(self) -> bool:
        return self.rule.has_diverged()

    def newton_steps(self) -> int:
        return self.rule.newton_steps()

    def begin(self, update: int, told: Floats | None, took_s: float, newest: list[dict[int, int]]) -> Floats:
        """The conditions that the rule is to plan for. `told` has the tick's numbers, if they have changed.

        The last two are the `Machine`'s.
        """
        self._told = self._told if told is None else told
        self._update, self._newest = update, newest
        cells, conditions = len(self.share.gains), len(self.share.conditions)
        gains, switches, feedback = self._told[:cells], self._told[cells:conditions], self._told[conditions:]
        ages, self._ages = sorted(self._ages), []
        if links := self._receiver.links:
            age = ages[len(ages) // 2] if ages else 0  # the median, since a lost peer has no bearing
            gains = self._receiver.margin.plan(update, gains.reshape(links, -1), feedback, took_s, age)
        return np.concatenate((gains.ravel(), switches))

    def stage(self, number: int, opening: bool) -> None:
        if number:
            self._ages += [self._update - heard for heard in self._newest[number - 1].values() if heard >= 0]
        if number <= self.rule.exchanges and number < self.rule.stages:
            self._rule_stage(number, opening)
        if number == self._offer_in and self._receiver.links:
            self._receiver.offer(self._offers, self.rule.y, self.rule.copies())
        elif number == self._offer_in + 1 and self._transmitter.receivers:
            self._transmitter.grant(self._grants, self._heard_offers, self._newest[self._offer_in])
        elif number == self.settles_after:
            self._commit()

    def _rule_stage(self, number: int, opening: bool) -> None:
        for mail, theirs in zip(self.mail, self._theirs, strict=True):
            theirs.inbox[:] = mail.inbox[: len(theirs.inbox)]
        self.rule.stage(number, opening)
        for mail, theirs in zip(self.mail, self._theirs, strict=True):
            mail.inbox[: len(theirs.inbox)], mail.outbox[: len(theirs.outbox)] = theirs.inbox, theirs.outbox

    def _commit(self) -> None:
        block, heard = self.share.block.size, self._newest[self._offer_in + 1]
        grants, keep = np.maximum(self._heard_grants, 0.0).T
        ages = np.array([self._update - heard[peer] + self._overlap for peer in self._senders])
        shared = self.rule.y[block:].copy()
        shared[self._granted] = np.inf
        np.minimum.at(shared, self._granted, grants * np.minimum(keep, 1.0) ** ages)
        self.share.silence(shared)
        self.y = np.concatenate((self.rule.y[self._prices_from : block], shared, self._transmitter.committed))


def _joined(mail: Mail, to: Ints, of: Ints) -> Mail:
    """The mail with more numbers at the end of its messages. Each is given by its peer."""

    def longer(places: dict[int, Ints], first: int, peers: Ints) -> dict[int, Ints]:
        more = {peer: np.append(places.get(peer, at[:0]), first + at) for peer, at in by_peer(peers).items()}
        return dict(sorted((places | more).items()))

    sent, received = len(mail.outbox), len(mail.inbox)
    joined = Mail(
        sent + len(to), longer(mail.sends, sent, to), received + len(of), longer(mail.receives, received, of)
    )
    joined.inbox[:received], joined.positive[:received] = mail.inbox, mail.positive
    return joined
