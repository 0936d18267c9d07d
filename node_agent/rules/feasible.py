"""Keeps any rule's iterate, which may be infeasible, apart from what the radios commit.

1. A receiver fits c into its region at its own P, and shares each link's c among its flows. It *offers* the
   transmitter P, c and those shares. This rides on the exchange in which the rule sends its powers.
2. A transmitter scales all its offers by one factor, at most 1, so that the powers meet its budget. It
   commits that P and c, and *grants* each source its share, in the next exchange.
3. A source sends at the least grant on its path.

Step 2 needs no word with other transmitters: log(1 + x) is concave and 0 at 0, so each link's P and c may be
scaled down on their own.

An offer and a grant also carry the link's keep (see `margins`). One that is used after its own update is
multiplied by that, once for each update of its age.
"""

from typing import TypedDict

import numpy as np

from node_agent.arrays import Floats, Ints
from node_agent.problem import region
from node_agent.problem.linear import add_at
from node_agent.problem.scales import TINY
from node_agent.rules.base import StagedRule
from node_agent.rules.mail import Mail, by_peer
from node_agent.rules.margins import AdaptiveMargin, Margin, MarginSpec

LEAST_SHARE = 1e-3  # of an even one: a flow whose copy is at 0 for a moment is not shut off
EXCHANGES = 2
REPEAT_AGE = (
    0.75  # of an offer for each use after its first. Its sources must cut more, if they miss that cut
)
OVERLAP = 0.3  # in real time no two nodes commit at one instant, so even a new grant has this age


class FeasibleSpec(TypedDict):
    """Flows are in the scenario's order. docs/wire.md explains each key."""

    subbands: int
    backoff: float
    units: list[float]
    offers: list[tuple[int, list[int]]]  # for each incoming link: its transmitter, and its flows' copies
    budget: float
    grants: list[tuple[int, list[int]]]  # for each outgoing link: its receiver, and its flows' sources
    granted: list[tuple[int, int]]  # in the order of each sender's grants: the sender, a place in `shared`
    margin: MarginSpec


class Feasible(StagedRule):
    """Its values are the rule's prices, with the committed rates, and then P and c of the outgoing links."""

    def __init__(self, rule: StagedRule, spec: FeasibleSpec, told: Floats) -> None:
        self.name, self.share, self.rule, self._spec = rule.name, rule.share, rule, spec
        self._offer_in = rule.powers_in
        self.settles_after = self._offer_in + EXCHANGES
        self.exchanges = max(rule.exchanges, self.settles_after)
        cells = 2 * spec["subbands"]
        offered, heard = (
            np.array(
                [peer for peer, flows in spec[key] for _ in range(cells + len(flows) + 1)], dtype=np.intp
            )
            for key in ("offers", "grants")
        )
        sources = np.array([source for _, flows in spec["grants"] for source in flows], dtype=np.intp)
        senders, self._granted = np.array(spec["granted"], dtype=np.intp).reshape(-1, 2).T
        ours = {self._offer_in: (offered, heard), self._offer_in + 1: (sources.repeat(2), senders.repeat(2))}
        nobody = np.empty(0, dtype=np.intp)
        self._theirs = [*rule.mail, *(Mail(0, {}, 0, {}) for _ in range(self.exchanges - rule.exchanges))]
        self.mail = [_joined(mail, *ours.get(at, (nobody, nobody))) for at, mail in enumerate(self._theirs)]
        self.mail[self._offer_in].tellers = {peer for peer, _ in spec["grants"]}
        self._offers, self._heard_offers = self._our_part(self._offer_in)
        self._grants, self._heard_grants = (
            part.reshape(-1, 2) for part in self._our_part(self._offer_in + 1)
        )
        self._receivers, self._transmitters = [peer for peer, _ in spec["grants"]], senders.tolist()

        self._copies = np.array([copy for _, flows in spec["offers"] for copy in flows], dtype=np.intp)
        counts = [len(flows) for _, flows in spec["offers"]]
        self._link, self._crowd = np.repeat(np.arange(len(counts)), counts), np.repeat(counts, counts)
        self._units = np.array(spec["units"])[:, None]
        self._offer_places = _places(spec["offers"], spec["subbands"])
        self._heard_places = _places(spec["grants"], spec["subbands"])
        self._heard_link = np.arange(len(spec["grants"])).repeat(
            [cells + len(flows) + 1 for _, flows in spec["grants"]]
        )
        self._committed = np.zeros(len(heard))
        self._followed, self._repeats = [-1] * len(self._receivers), np.zeros(len(self._receivers))
        self._told, self._update = told, 0
        self._ages: list[int] = []  # of the messages that this update has used
        self._newest: list[dict[int, int]] = []
        self._overlap = OVERLAP if spec["margin"]["slot_s"] else 0.0
        self._margin = Margin(spec["margin"])
        if (target := spec["margin"]["target"]) and counts:
            gains = self.share.gains.reshape(len(counts), -1)
            self._margin = AdaptiveMargin(spec["margin"], target, gains, len(self._copies), self.share.lossy)
        self.y = np.zeros(len(rule.y) - cells * len(counts) + cells * len(spec["grants"]))

    def _our_part(self, exchange: int) -> tuple[Floats, Floats]:
        mail, theirs = self.mail[exchange], self._theirs[exchange]
        return mail.outbox[len(theirs.outbox) :], mail.inbox[len(theirs.inbox) :]

    def has_diverged(self) -> bool:
        return self.rule.has_diverged()

    def begin(self, update: int, told: Floats | None, took_s: float, newest: list[dict[int, int]]) -> Floats:
        """From a tick's numbers, if they have changed, the conditions that the rule is to plan for."""
        self._told = self._told if told is None else told
        self._update, self._newest = update, newest
        cells, conditions = len(self.share.gains), len(self.share.conditions)
        gains, switches, feedback = self._told[:cells], self._told[cells:conditions], self._told[conditions:]
        ages, self._ages = sorted(self._ages), []
        if len(gains):
            age = ages[len(ages) // 2] if ages else 0  # the median, since a lost peer has no bearing
            gains = self._margin.plan(update, gains.reshape(len(self._units), -1), feedback, took_s, age)
        return np.concatenate((gains.ravel(), switches))

    def stage(self, number: int, opening: bool) -> None:
        if number:
            self._ages += [self._update - heard for heard in self._newest[number - 1].values() if heard >= 0]
        if number <= self.rule.exchanges and number < self.rule.stages:
            self._rule_stage(number, opening)
        if number == self._offer_in and self._spec["offers"]:
            self._offer()
        elif number == self._offer_in + 1 and self._spec["grants"]:
            self._grant()
        elif number == self.settles_after:
            self._commit()

    def _rule_stage(self, number: int, opening: bool) -> None:
        for mail, theirs in zip(self.mail, self._theirs, strict=True):
            theirs.inbox[:] = mail.inbox[: len(theirs.inbox)]
        self.rule.stage(number, opening)
        for mail, theirs in zip(self.mail, self._theirs, strict=True):
            mail.inbox[: len(theirs.inbox)], mail.outbox[: len(theirs.outbox)] = theirs.inbox, theirs.outbox

    def _offer(self) -> None:
        links, (power_at, capacity_at, shares_at, keep_at) = len(self._units), self._offer_places
        power, capacity = self.rule.y[: 2 * len(power_at)].reshape(2, links, -1)
        offers, gains = self._offers, self.share.gains.reshape(links, -1) * self._units
        before = offers.copy()
        capacity = capacity * region.fit((gains * power).T, capacity.T).T
        if links > 1 and (self._overlap or self.share.lossy):
            old_power, old_capacity = (
                before[power_at].reshape(links, -1),
                before[capacity_at].reshape(links, -1),
            )
            if not self._overlap:
                old_capacity = old_capacity * before[keep_at, None] ** REPEAT_AGE
            old, new = np.array((gains * old_power, old_capacity)), np.array((gains * power, capacity))
            capacity = region.beside_old(new.swapaxes(1, 2), old.swapaxes(1, 2)).T
        carried = np.maximum(capacity.sum(axis=1) - self._spec["backoff"], 0.0)
        wanted = self.rule.copies()[self._copies]
        wanted = (
            np.maximum(wanted, LEAST_SHARE * add_at(self._link, wanted, links)[self._link] / self._crowd)
            + TINY
        )
        offers[power_at], offers[capacity_at] = power.ravel(), capacity.ravel()
        offers[shares_at] = wanted / add_at(self._link, wanted, links)[self._link] * carried[self._link]
        offers[keep_at] = self._margin.keep(carried)

    def _grant(self) -> None:
        """The newest offer of each link counts, however old, so the budget holds whatever is late or lost."""
        offers, (power_at, _, shares_at, keep_at) = np.maximum(self._heard_offers, 0.0), self._heard_places
        budget = self._spec["budget"]
        keep = np.minimum(offers[keep_at], 1.0)
        heard = [self._newest[self._offer_in][peer] for peer in self._receivers]
        self._repeats = (self._repeats + 1.0) * np.equal(heard, self._followed)
        self._followed, kept = heard, (keep ** (REPEAT_AGE * self._repeats))[self._heard_link]
        kept[power_at] = 1.0  # the receiver's other links count on it
        self._committed = offers * kept * (budget / max(offers[power_at].sum(), budget))
        self._grants[:, 0], self._grants[:, 1] = self._committed[shares_at], keep[self._heard_link[shares_at]]

    def _commit(self) -> None:
        share, (power_at, capacity_at, *_) = self.share, self._heard_places
        shared = self.rule.y[share.block.size :].copy()
        shared[self._granted] = np.inf
        grants, keep = np.maximum(self._heard_grants, 0.0).T
        heard = self._newest[self._offer_in + 1]
        ages = np.array([self._update - heard[peer] + self._overlap for peer in self._transmitters])
        np.minimum.at(shared, self._granted, grants * np.minimum(keep, 1.0) ** ages)
        share.silence(shared)
        prices = self.rule.y[2 * len(self._offer_places[0]) : share.block.size]
        self.y = np.concatenate((prices, shared, self._committed[power_at], self._committed[capacity_at]))


def _places(links: list[tuple[int, list[int]]], subbands: int) -> list[Ints]:
    """Where the P, the c, the shares and the keeps are, in these links' offers end to end."""
    parts = [part for _, flows in links for part in [0] * subbands + [1] * subbands + [2] * len(flows) + [3]]
    return [np.flatnonzero(np.array(parts) == part) for part in range(4)]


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
