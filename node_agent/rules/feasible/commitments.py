# cython: infer_types=True
"""A node's three parts in keeping an allocation feasible: as a receiver, as a transmitter and as a source."""

import math

import numpy as np

from node_agent.arrays import Floats, Ints
from node_agent.numerics.views import INFINITY, Index, Table, Vector, index, vector, view
from node_agent.problem.commitments import Receiver, Transmitter
from node_agent.problem.share import Share
from node_agent.problem.specs import FeasibleSpec
from node_agent.rules.feasible.margins import AdaptiveMargin, Margin
from node_agent.rules.mail import Mail

RATE, KEEP, GRANT = range(3)  # the numbers of a grant, and how many they are
OVERLAP = 0.3  # in real time no two nodes commit at one instant, so even a new grant has this age


class Commitments:
    """`offers` and `grants` each have the peer of every number that it sends, and of each that it gets."""

    offers: tuple[Ints, Ints]
    grants: tuple[Ints, Ints]
    size: int  # of the node's values
    _share: Share
    _receiver: Receiver
    _transmitter: Transmitter
    _margin: Margin
    _senders: list[int]  # of the grants that it gets
    _granted: Index  # the place in `shared` of each
    _overlap: float
    _sent_offers: Vector
    _heard_offers: Vector
    _sent_grants: Table
    _heard_grants: Table
    _keep: Vector
    _rates: Vector
    # Each of these is kept as an array and as its view.
    _told_array: Floats
    _told: Vector
    _planned_array: Floats
    _planned: Vector
    _planned_gains: Vector
    _values_array: Floats
    _values: Vector

    def __init__(
        self, share: Share, spec: FeasibleSpec, told: Floats, receiver: Receiver, transmitter: Transmitter
    ) -> None:
        self._share, self._receiver, self._transmitter = share, receiver, transmitter
        sources = np.array([source for _, flows in spec["grants"] for source in flows], dtype=np.intp)
        senders, granted = np.array(spec["granted"], dtype=np.intp).reshape(-1, 2).T
        self.offers, self.grants = (
            (receiver.peers, transmitter.peers),
            (sources.repeat(GRANT), senders.repeat(GRANT)),
        )
        self._senders, self._granted = senders.tolist(), index(granted)
        self._overlap, self._margin = OVERLAP if spec["margin"]["slot_s"] else 0.0, Margin(spec["margin"])
        if (target := spec["margin"]["target"]) and receiver.links:
            self._margin = AdaptiveMargin(
                spec["margin"], target, share.gains, receiver.links, receiver.flows, share.lossy
            )
        self.size = share.size - receiver.replaced + len(transmitter.committed)
        self._keep, self._rates = vector(receiver.links), vector(len(share.shared))
        self._told_array, self._planned_array, self._values_array = (
            told.copy(),
            share.conditions.copy(),
            np.zeros(self.size),
        )
        self._told, self._planned, self._values = (
            view(self._told_array),
            view(self._planned_array),
            view(self._values_array),
        )
        self._planned_gains = view(self._planned_array[: len(share.gains)])

    def use(self, offers: Mail, grants: Mail) -> None:
        """The mails whose boxes end with its numbers."""
        self._sent_offers, self._heard_offers = map(view, offers.ends(*map(len, self.offers)))
        self._sent_grants, self._heard_grants = [
            view(end.reshape(-1, GRANT)) for end in grants.ends(*map(len, self.grants))
        ]

    def plan(self, update: int, told: Floats | None, took_s: float, age: int) -> Floats:
        """The conditions that the rule is to plan for, valid until the next call. See `Margin.plan`."""
        if told is not None:
            self._told_array[:] = told
        for switch in range(len(self._planned_gains), len(self._planned)):
            self._planned[switch] = self._told[switch]
        self._margin.plan(update, self._told, took_s, age, self._planned_gains)
        return self._planned_array

    def offer(self, values: Vector, copies: Vector) -> None:
        receiver = self._receiver
        receiver.fit(values, self._share.gains, self._sent_offers)
        self._margin.find_keep(receiver.capacity, receiver.before, self._keep)
        receiver.offer(copies, self._keep, self._sent_offers)

    def grant(self, newest: dict[int, int]) -> None:
        self._transmitter.grant(self._heard_offers, newest, self._sent_grants)

    def commit(self, values: Vector, update: int, newest: dict[int, int]) -> Floats:
        """The node's values, from the rule's. A source sends at its least grant, cut by that one's age."""
        rates, grants, committed = self._rates, self._heard_grants, self._transmitter.committed
        first_shared, replaced = self._share.block.size, self._receiver.replaced
        for place in range(len(rates)):
            rates[place] = values[first_shared + place]
        for row in range(len(grants)):
            rates[self._granted[row]] = INFINITY
        for row in range(len(grants)):
            heard: int = newest[self._senders[row]]
            kept = math.pow(min(max(grants[row, KEEP], 0.0), 1.0), update - heard + self._overlap)
            rates[self._granted[row]] = min(rates[self._granted[row]], max(grants[row, RATE], 0.0) * kept)
        self._share.silence(rates)
        for i in range(replaced, len(values)):
            self._values[i - replaced] = values[i] if i < first_shared else rates[i - first_shared]
        for i in range(len(committed)):
            self._values[len(values) - replaced + i] = committed[i]
        return self._values_array.copy()
